#include "cli/command.h"
#include "cli/secret.h"

static enum status run(struct invocation *invocation, struct error *error)
{
    struct call *call = &invocation->call;
    const char *path;
    TRY(session_directory(invocation->session, &path, error));
    /* Without a new password the operation only checks, so nobody types one in vain. */
    TRY(session_call(invocation->session, "password", call, error));

    g_autofree char *password = NULL;
    TRY(secret_get_new(&password, arguments_text(call, "new_password_file"), "HARROW_NEW_PASSWORD",
                       call->observer, error));
    value_set_text(call->arguments, "new_password", password);
    return session_call(invocation->session, "password", call, error);
}

static void render(GString *out, json_t *result)
{
    (void)result;
    g_string_append(out, "Changed the password.\n");
}

const struct command cmd_password = {
    .name = "password",
    .summary = "Change the password of an encrypted repository",
    .description =
        "Wraps the master key under the new password and removes the old wrapping from every disk. "
        "No data is rewritten, and the master key stays the same: whoever has the old password and "
        "an old copy of a disk can still read everything.\n\n"
        "The new password comes from --new-password-file, HARROW_NEW_PASSWORD, the file named in "
        "HARROW_NEW_PASSWORD_FILE, or a prompt.",
    .examples = EXAMPLES({"Be asked for the old and the new password", "harrow password"},
                         {"From files", "harrow password --password-file old.txt "
                                        "--new-password-file new.txt"}),
    .run = run,
    .render = render,
};
