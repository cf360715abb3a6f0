#include "cli/secret.h"

#include "base/crypto/password.h"
#include "cli/output/console.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

static enum status read_line(char **out, int terminal, struct error *error)
{
    /* A blocking read would miss a Ctrl-C that came just before it. */
    while (poll(&(struct pollfd){.fd = terminal, .events = POLLIN}, 1, 100) <= 0)
        TRY(console_check(error));
    char line[PASSWORD_MAX + 1];
    ssize_t size = read(terminal, line, sizeof line);
    if (size < 0)
        return error_system(error, errno, "reading the password");
    if (size < 2 || line[size - 1] != '\n')
        return error_set(error, STATUS_DENIED, "a password has 1 to %d bytes", PASSWORD_MAX);
    *out = g_strndup(line, (size_t)size - 1);
    return STATUS_OK;
}

static enum status ask(char **out, int terminal, const char *prompt, struct error *error)
{
    struct termios normal;
    if (tcgetattr(terminal, &normal) != 0)
        return error_system(error, errno, "asking for the password");
    struct termios hidden = normal;
    hidden.c_lflag = (hidden.c_lflag & ~(tcflag_t)ECHO) | ECHONL | ICANON;
    tcsetattr(terminal, TCSANOW, &hidden);
    g_autofree char *words = g_strndup(prompt, strcspn(prompt, ":"));
    g_autofree char *text = g_strconcat(words, ": ", NULL);
    enum status status = console_write(terminal, "the terminal", text, strlen(text), error);
    if (status == STATUS_OK)
        status = read_line(out, terminal, error);
    /* The rest of an overlong password must not reach the shell. */
    tcsetattr(terminal, status == STATUS_OK ? TCSANOW : TCSAFLUSH, &normal);
    return status;
}

static enum status ask_and_confirm(char **out, int terminal, const char *prompt,
                                   struct error *error)
{
    g_autofree char *first = NULL;
    g_autofree char *second = NULL;
    TRY(ask(&first, terminal, prompt, error));
    TRY(ask(&second, terminal, "The same again", error));
    if (g_strcmp0(first, second) != 0)
        return error_set(error, STATUS_DENIED, "the two passwords differ; nothing was changed");
    *out = g_steal_pointer(&first);
    return STATUS_OK;
}

static enum status ask_at_terminal(char **out, const char *variable, const char *prompt,
                                   bool confirm, struct error *error)
{
    /* With neither stream on the terminal, a script is running and nobody would answer. */
    bool attended = isatty(STDIN_FILENO) || isatty(STDERR_FILENO);
    int terminal = attended ? open("/dev/tty", O_RDWR | O_CLOEXEC | O_NOCTTY) : -1;
    if (terminal < 0 && isatty(STDIN_FILENO))
        terminal = fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    if (terminal < 0)
        return error_set(error, STATUS_DENIED,
                         "a password is needed and there is no terminal to ask on; set %s, or "
                         "%s_FILE to a file that holds it",
                         variable, variable);
    enum status status = (confirm ? ask_and_confirm : ask)(out, terminal, prompt, error);
    close(terminal);
    return status;
}

enum status secret_get(char **out, const char *file, const char *variable, const char *prompt,
                       struct error *error)
{
    TRY(password_lookup(out, file, variable, NULL, error));
    return *out ? STATUS_OK : ask_at_terminal(out, variable, prompt, false, error);
}

enum status secret_get_new(char **out, const char *file, const char *variable,
                           const struct observer *observer, struct error *error)
{
    TRY(password_lookup(out, file, variable, observer, error));
    return *out ? STATUS_OK : ask_at_terminal(out, variable, "New password", true, error);
}
