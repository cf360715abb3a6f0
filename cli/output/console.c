#include "cli/output/console.h"

#include "base/io/file.h"
#include "base/text.h"
#include "base/units.h"
#include "catalog/model/value.h"
#include "cli/output/progress.h"
#include "pool/disk/disk_watch.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum {
    REDRAW_MICROSECONDS = 100000,
    WARNINGS_KEPT = 1000,
};

static _Atomic time_t interrupted_at; /* 0 until then */

static struct {
    pthread_mutex_t lock;
    json_t *warnings;
    bool quiet, has_bar, bar_is_drawn;
    bool line_is_open; /* another program has begun a line, which the bar must not overwrite */
    char phase[64];
    int64_t phase_began, drawn_at;
} console = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Makes the call that the signal meets fail. Unlike SIG_IGN, a producer does not inherit it. */
static void on_harmless_signal(int number)
{
    (void)number;
}

/* The first signal asks the command to stop. A second one kills it, which is safe too, unless it
 * comes within a second: `timeout` signals both its child and the process group. */
static void on_stop_signal(int number)
{
    if (!interrupted_at) {
        interrupted_at = time(NULL);
        disk_watch_hurry();
        /* The signal may have come just before a call that blocks; the alarm ends that call. */
        sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_harmless_signal}, NULL);
        alarm(1);
    } else if (time(NULL) > interrupted_at + 1) {
        signal(number, SIG_DFL);
        raise(number);
    }
}

static void catch_signals(void)
{
    struct sigaction stop = {.sa_handler = on_stop_signal}, before;
    sigaction(SIGINT, &stop, NULL);
    sigaction(SIGTERM, &stop, NULL);
    if (sigaction(SIGHUP, NULL, &before) == 0 && before.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &stop, NULL);

    struct sigaction fail_write = {.sa_handler = on_harmless_signal, .sa_flags = SA_RESTART};
    sigaction(SIGPIPE, &fail_write, NULL);
    sigaction(SIGXFSZ, &fail_write, NULL);
    /* Left ignored by a parent, it would hide a producer's exit status. */
    signal(SIGCHLD, SIG_DFL);
}

/* If a standard stream is closed, a file of the repository could get its descriptor and receive our
 * messages. /dev/null takes its place, opened in the wrong direction so that using it still fails.
 */
static void occupy_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0)
            open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
}

static void clear_bar(void)
{
    if (console.bar_is_drawn)
        fputs("\r\033[K", stderr);
    console.bar_is_drawn = false;
}

static void end_open_line(void)
{
    if (console.line_is_open)
        fputc('\n', stderr);
    console.line_is_open = false;
}

bool console_has_bar(void)
{
    return console.has_bar;
}

void console_pass_on(const char *bytes, size_t size)
{
    pthread_mutex_lock(&console.lock);
    clear_bar();
    if (size == 0) {
        end_open_line();
    } else {
        fwrite(bytes, 1, size, stderr);
        console.line_is_open = bytes[size - 1] != '\n';
    }
    pthread_mutex_unlock(&console.lock);
}

void console_tell(const char *kind, const char *message)
{
    g_autofree char *escaped = text_escape(message);
    pthread_mutex_lock(&console.lock);
    clear_bar();
    end_open_line();
    fprintf(stderr, "harrow: %s%s%s\n", kind ? kind : "", kind ? ": " : "", escaped);
    pthread_mutex_unlock(&console.lock);
}

static void on_warning(void *context, const char *message)
{
    (void)context;
    console_tell("warning", message);
    pthread_mutex_lock(&console.lock);
    size_t count = json_array_size(console.warnings);
    if (count <= WARNINGS_KEPT)
        json_array_append_new(
            console.warnings,
            value_text(count < WARNINGS_KEPT ? message : "more warnings are on standard error"));
    pthread_mutex_unlock(&console.lock);
}

static void on_note(void *context, const char *message)
{
    (void)context;
    if (!console.quiet)
        console_tell(NULL, message);
}

static unsigned terminal_columns(void)
{
    struct winsize size;
    return ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0 ? size.ws_col : 80;
}

static void on_progress(void *context, const char *phase, uint64_t done, uint64_t total)
{
    (void)context;
    if (!console.has_bar)
        return;
    int64_t now = g_get_monotonic_time();
    pthread_mutex_lock(&console.lock);
    if (strncmp(phase, console.phase, sizeof console.phase - 1) != 0) {
        g_strlcpy(console.phase, phase, sizeof console.phase);
        console.phase_began = now;
    }
    if (!console.line_is_open && now - console.drawn_at >= REDRAW_MICROSECONDS) {
        double seconds = (double)(now - console.phase_began) / G_USEC_PER_SEC;
        g_autofree char *line = progress_line(phase, done, total, seconds, terminal_columns());
        fprintf(stderr, "\r%s\033[K", line);
        console.bar_is_drawn = true;
        console.drawn_at = now;
    }
    pthread_mutex_unlock(&console.lock);
}

static bool is_interrupted(void *context)
{
    (void)context;
    return interrupted_at != 0;
}

static const struct observer observer = {
    .warn = on_warning, .note = on_note, .progress = on_progress, .cancelled = is_interrupted};

const struct observer *console_open(bool quiet)
{
    occupy_standard_streams();
    catch_signals();
    console.warnings = json_array();
    console.quiet = quiet;
    console.has_bar = !quiet && isatty(STDERR_FILENO);
    return &observer;
}

enum status console_check(struct error *error)
{
    return observer_check(&observer, error);
}

json_t *console_warnings(void)
{
    return console.warnings;
}

static enum status write_parts(int fd, const char *name, struct iovec *parts, size_t count,
                               struct error *error)
{
    if (console.has_bar && isatty(fd))
        console_clear_bar();
    while (count > 0) {
        int code = file_write_some(fd, &parts, &count);
        if (code)
            return error_system(error, code, "writing to %s", name);
        if (count > 0)
            TRY(console_check(error));
    }
    return STATUS_OK;
}

enum status console_write(int fd, const char *name, const void *bytes, size_t size,
                          struct error *error)
{
    return write_parts(fd, name, &(struct iovec){(void *)bytes, size}, size > 0, error);
}

enum status console_copy(int fd, const char *name, struct source *source, struct error *error)
{
    g_autofree uint8_t *buffer = source->lend ? NULL : g_malloc(MIB);
    file_widen_pipe(fd);
    for (size_t count = 1; count > 0;) {
        TRY(console_check(error));
        if (source->lend) {
            struct iovec *spans;
            TRY(source->lend(source, &spans, &count, error));
            TRY(write_parts(fd, name, spans, count, error));
        } else {
            TRY(source->read(source, buffer, MIB, &count, error));
            TRY(console_write(fd, name, buffer, count, error));
        }
    }
    return STATUS_OK;
}

void console_clear_bar(void)
{
    pthread_mutex_lock(&console.lock);
    clear_bar();
    pthread_mutex_unlock(&console.lock);
}
