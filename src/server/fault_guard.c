/* Nothing in a process that has faulted can be trusted, so the handler makes system calls alone. */
#include "server/fault_guard.h"

#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <time.h>
#include <unistd.h>

#include "base/limits.h"
#include "base/memory.h"
#include "os/file.h"
#include "server/path.h"

enum {
    MAX_ARGUMENTS = 32,
    MAX_COMMAND_BYTES = 64 * KIB,
    /* A second fault as soon as this is not the file's doing, and ends the process. */
    SETTLED_SECONDS = 60,
};

static const int FAULTS[] = {SIGBUS, SIGSEGV, SIGFPE, SIGABRT};

struct fault_watch {
    atomic_int folder;
    _Atomic(const problem_code *) reading; /* NULL while the watch is free */
};

static struct {
    struct sigaction before[COUNT_OF(FAULTS)];
    char program[PATH_MAX];
    buffer command;
    char *arguments[MAX_ARGUMENTS + 1];
    fault_watch watches[MAX_SHARDS];
    _Atomic time_t restartable_from;
} guard;

static _Thread_local volatile sig_atomic_t is_in_lmdb;
static _Thread_local fault_watch *volatile last_entered;

void fault_guard_enter(fault_watch *watch)
{
    last_entered = watch;
    is_in_lmdb = 1;
}

int fault_guard_leave(int status)
{
    is_in_lmdb = 0;
    return status;
}

static time_t steady_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec;
}

fault_watch *fault_guard_watch(int folder, const problem_code *reading)
{
    if (faccessat(folder, FAULT_MARKER_FILE, F_OK, 0) == 0)
        guard.restartable_from = steady_seconds() + SETTLED_SECONDS;
    for (size_t i = 0; i < COUNT_OF(guard.watches); i++) {
        fault_watch *watch = &guard.watches[i];
        if (watch->reading) continue;
        watch->folder = folder;
        watch->reading = reading;
        return watch;
    }
    return NULL;
}

void fault_guard_forget(fault_watch *watch)
{
    if (watch) watch->reading = NULL;
}

/* States are the only mapped files, so a bus error anywhere is a read past the end of one: that
 * which gave this thread its last value. NULL if the fault is no state's doing. */
static const fault_watch *find_culprit(int number, const siginfo_t *cause)
{
    if (cause->si_code <= 0 && cause->si_pid != getpid()) return NULL;
    const fault_watch *last = last_entered;
    if (last && last->reading && (is_in_lmdb || number == SIGBUS)) return last;
    for (size_t i = 0; i < COUNT_OF(guard.watches); i++) {
        const problem_code *reading = guard.watches[i].reading;
        if (reading && *reading == PROBLEM_DAMAGED) return &guard.watches[i];
    }
    return NULL;
}

static void on_fault(int number, siginfo_t *cause, void *context)
{
    (void)context;
    static const char LINE[] = "the state's file made the node crash; it will be set aside\n";
    const fault_watch *culprit = find_culprit(number, cause);
    if (culprit &&
        openat(culprit->folder, FAULT_MARKER_FILE, O_WRONLY | O_CREAT | O_CLOEXEC, 0600) >= 0) {
        file_write_all(STDERR_FILENO, bytes_of(LINE, sizeof LINE - 1));
        if (guard.arguments[0] && steady_seconds() >= guard.restartable_from)
            execve(guard.program, guard.arguments, environ);
    }
    for (size_t i = 0; i < COUNT_OF(FAULTS); i++) sigaction(FAULTS[i], &guard.before[i], NULL);
    /* A real fault comes again by itself, with its address, when the handler returns. */
    if (cause->si_code <= 0) raise(number);
}

static void remember_command(void)
{
    problem why;
    if (!program_path(guard.program, &why) ||
        !file_read("/proc/self/cmdline", MAX_COMMAND_BYTES, &guard.command, &why))
        return;
    char *next = (char *)buffer_text(&guard.command);
    const char *end = next + guard.command.size;
    for (size_t i = 0; i < MAX_ARGUMENTS && next < end; i++, next += strlen(next) + 1)
        guard.arguments[i] = next;
}

void fault_guard_install(void)
{
    remember_command();
    struct sigaction action = {.sa_sigaction = on_fault,
                               .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK};
    for (size_t i = 0; i < COUNT_OF(FAULTS); i++) sigaction(FAULTS[i], &action, &guard.before[i]);
}
