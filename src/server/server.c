#include "server/server.h"

#include <event2/event.h>
#include <signal.h>
#include <unistd.h>

#include "base/memory.h"
#include "contract/contract.h"
#include "os/clock.h"
#include "server/fault_guard.h"
#include "server/incarnation.h"
#include "server/journal.h"
#include "server/node_lock.h"
#include "server/stop_signals.h"

enum {
    FIRST_PAUSE_MS = 50,
    MAX_PAUSE_MS = 2000,
    SETTLED_MS = 10000, /* an incarnation that lasts this long resets the pause */
    /* Damage that keeps coming back is the disk's or the program's, and healing will not end it. */
    MAX_HEALINGS = 3,
    HEALING_PERIOD_MS = 3600 * 1000,
};

static void on_libevent_message(int severity, const char *message)
{
    journal_write(severity >= EVENT_LOG_WARN ? LEVEL_WARNING : LEVEL_DEBUG, "libevent: %s",
                  message);
}

/* What one life hands on to the next. */
typedef struct {
    bool has_served;
    shard_damage damage;
    unsigned healings; /* in the period that ends at `healings_end_ms` */
    uint64_t healings_end_ms;
} past_lives;

typedef enum {
    NEXT_STOP,
    NEXT_FAIL,
    NEXT_LIFE,
} next_move;

static next_move heal_or_fail(past_lives *past, problem *why)
{
    if (past->damage.kind == DAMAGE_NONE) return NEXT_FAIL;
    uint64_t now_ms = clock_now().steady_ms;
    if (now_ms >= past->healings_end_ms) {
        past->healings = 0;
        past->healings_end_ms = now_ms + HEALING_PERIOD_MS;
    }
    if (++past->healings > MAX_HEALINGS) {
        problem_add_context(why, "damage came back after %d repairs, so check the disk",
                            MAX_HEALINGS);
        return NEXT_FAIL;
    }
    journal_write(LEVEL_WARNING, "%s", why->message);
    return NEXT_LIFE;
}

static next_move live_once(const server_config *config, int stop, past_lives *past, problem *why)
{
    incarnation *life = incarnation_open(config, past->damage, why);
    if (!life) {
        bool may_pass =
            why->code == PROBLEM_NO_ROOM || (past->has_served && why->code == PROBLEM_UNREACHABLE);
        if (may_pass) journal_write(LEVEL_WARNING, "%s", why->message);
        return may_pass ? NEXT_LIFE : NEXT_FAIL;
    }
    past->has_served = true;
    incarnation_end end = incarnation_serve(life, stop, why);
    past->damage = incarnation_damage(life);
    incarnation_close(life);
    if (end == ENDED_BY_REQUEST) return NEXT_STOP;
    if (end == ENDED_BY_FAILURE) return heal_or_fail(past, why);
    journal_write(LEVEL_WARNING, "lost the enclave; starting again as a new incarnation");
    return NEXT_LIFE;
}

static bool live_until_stopped(const server_config *config, int stop, problem *why)
{
    past_lives past = {0};
    for (int pause_ms = FIRST_PAUSE_MS;; pause_ms = MIN_OF(2 * pause_ms, MAX_PAUSE_MS)) {
        uint64_t began_ms = clock_now().steady_ms;
        next_move next = live_once(config, stop, &past, why);
        if (next != NEXT_LIFE) return next == NEXT_STOP;
        if (clock_now().steady_ms - began_ms > SETTLED_MS) pause_ms = FIRST_PAUSE_MS;
        if (stop_signals_wait(stop, pause_ms)) return true;
    }
}

bool server_run(const server_config *config, problem *why)
{
    signal(SIGPIPE, SIG_IGN);
    journal_set_level(config->log_level);
    event_set_log_callback(on_libevent_message);
    if (!contract_vm_supported(why)) return false;
    fault_guard_install();
    int stop = stop_signals_open(why);
    if (stop < 0) return false;
    bool locked = node_lock_take(config->folder, why);
    bool stopped = locked && live_until_stopped(config, stop, why);
    if (stopped) journal_write(LEVEL_INFO, "stopped");
    close(stop);
    return stopped;
}
