#include <poll.h>
#include <semaphore.h>

#include "base/memory.h"
#include "server/pace.h"
#include "server/workers.h"
#include "support/test.h"

typedef struct {
    task task;
    sem_t *gate; /* if set, the task waits for it */
    bool ran;
    unsigned finished_as; /* its place among the finished, from 1 */
    unsigned discards;
} chore;

static unsigned finished_count;

static void chore_run(task *self)
{
    chore *c = (chore *)self;
    if (c->gate) sem_wait(c->gate);
    c->ran = true;
}

static void chore_finish(task *self)
{
    chore *c = (chore *)self;
    assert_true(c->ran);
    c->finished_as = ++finished_count;
}

static void chore_discard(task *self)
{
    ((chore *)self)->discards++;
}

static void submit(workers *w, chore *c, task_lane lane)
{
    c->task = (task){lane, chore_run, chore_finish, chore_discard, NULL};
    executor tasks = workers_executor(w);
    tasks.submit(tasks.context, &c->task);
}

static void finish_until(workers *w, unsigned count)
{
    while (finished_count < count) {
        assert_int_equal(poll(&(struct pollfd){workers_descriptor(w), POLLIN, 0}, 1, 60000), 1);
        workers_finish(w);
    }
}

TEST(the_log_runs_in_order_while_every_other_lane_is_stuck)
{
    static chore stuck[64];
    static chore writes[1000];
    finished_count = 0;
    workers *w = workers_create(NULL);
    sem_t gate;
    sem_init(&gate, 0, 0);
    for (size_t i = 0; i < COUNT_OF(stuck); i++) {
        stuck[i].gate = &gate;
        submit(w, &stuck[i], i == 0 ? LANE_STATE : LANE_VERIFY);
    }
    for (size_t i = 0; i < COUNT_OF(writes); i++) submit(w, &writes[i], LANE_LOG);
    finish_until(w, COUNT_OF(writes));
    for (size_t i = 0; i < COUNT_OF(writes); i++) assert_int_equal(writes[i].finished_as, i + 1);

    for (size_t i = 0; i < COUNT_OF(stuck); i++) sem_post(&gate);
    finish_until(w, COUNT_OF(writes) + COUNT_OF(stuck));
    workers_destroy(w);
    sem_destroy(&gate);
}

TEST(stopping_discards_each_unfinished_task_once)
{
    static chore chores[3000];
    finished_count = 0;
    workers *w = workers_create(NULL);
    for (size_t i = 0; i < COUNT_OF(chores); i++) {
        submit(w, &chores[i], i % LANE_COUNT);
        if (i == COUNT_OF(chores) / 2) finish_until(w, 1);
    }
    workers_destroy(w);
    for (size_t i = 0; i < COUNT_OF(chores); i++)
        assert_int_equal(chores[i].discards, chores[i].finished_as ? 0 : 1);
}

/* The rests in a task of this much work, on a thread that was idle for so long before it. */
static uint64_t rests_ms(uint64_t idle_ms, uint64_t work_ms)
{
    const uint64_t MS_NS = 1000000;
    pace p = pace_start(idle_ms * MS_NS, 0);
    uint64_t rested_ms = 0;
    for (uint64_t worked_ns = 0; worked_ns < work_ms * MS_NS; worked_ns += MS_NS / 10)
        rested_ms += pace_rest_ms(&p, worked_ns + rested_ms * MS_NS);
    return rested_ms;
}

TEST(long_work_rests_only_as_far_as_its_thread_has_time_to_spare)
{
    assert_int_equal(rests_ms(60000, PACE_FIRST_SPELL_MS), 0);
    assert_int_equal(rests_ms(60000, PACE_FIRST_SPELL_MS + 100), 100 * PACE_REST_MS);
    assert_int_equal(rests_ms(0, 1000), 0);
    assert_in_range(rests_ms(900, 1000), 300 - PACE_REST_MS, 300);
    assert_in_range(rests_ms(60000, 1000), PACE_MAX_REST_MS - PACE_REST_MS, PACE_MAX_REST_MS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_log_runs_in_order_while_every_other_lane_is_stuck),
        cmocka_unit_test(stopping_discards_each_unfinished_task_once),
        cmocka_unit_test(long_work_rests_only_as_far_as_its_thread_has_time_to_spare),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
