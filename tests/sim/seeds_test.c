#include <inttypes.h>

#include "base/memory.h"
#include "sim/sim.h"
#include "support/test.h"

enum {
#ifdef __SANITIZE_ADDRESS__
    LEAST_SEEDS = 24,
#else
    LEAST_SEEDS = 60,
#endif
    MOST_SEEDS = 300,
};

/* These reach the rarest paths, and go first. If they no longer do, the search only takes longer.
 */
static const uint64_t RICH_SEEDS[] = {86, 80, 55, 49, 38, 37, 36};

/* SIM_COUNTER_COUNT if all have been reached. */
static sim_counter first_unreached(const uint64_t *counts)
{
    sim_counter i = 0;
    while (i < SIM_COUNTER_COUNT && counts[i] > 0) i++;
    return i;
}

TEST(every_fault_and_rare_path_is_reached_and_the_ledger_stays_sound)
{
    uint64_t counts[SIM_COUNTER_COUNT] = {0};
    for (uint64_t turn = 0; turn < MOST_SEEDS; turn++) {
        bool is_rich = turn < COUNT_OF(RICH_SEEDS);
        uint64_t seed = is_rich ? RICH_SEEDS[turn] : turn + 1 - COUNT_OF(RICH_SEEDS);
        sim_result r;
        if (!sim_run(&(sim_options){.seed = seed}, &r))
            fail_msg("%s: %s (sherd sim run --seed %" PRIu64 " --trace)", r.checker, r.violation,
                     seed);
        for (size_t i = 0; i < SIM_COUNTER_COUNT; i++) counts[i] += r.counts[i];
        if (turn >= LEAST_SEEDS && first_unreached(counts) == SIM_COUNTER_COUNT) return;
    }
    fail_msg("no seed reached %s", sim_counter_name(first_unreached(counts)));
}

static void collect_line(void *context, const char *line)
{
    buffer_printf(context, "%s\n", line);
}

TEST(a_seed_gives_the_same_run_whether_or_not_it_is_traced)
{
    sim_result plain;
    sim_result traced;
    sim_result other;
    buffer trace = {0};
    sim_run(&(sim_options){.seed = 2}, &plain);
    sim_run(&(sim_options){.seed = 3}, &other);
    sim_run(
        &(sim_options){.seed = 2, .context = &trace, .trace = collect_line, .trace_messages = true},
        &traced);
    assert_true(digest_equal(&plain.trace_hash, &traced.trace_hash));
    assert_false(digest_equal(&plain.trace_hash, &other.trace_hash));
    assert_text_contains(buffer_text(&trace), "executes block 1 of shard 0");
    assert_text_contains(buffer_text(&trace), "the books are audited");
    buffer_free(&trace);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_fault_and_rare_path_is_reached_and_the_ledger_stays_sound),
        cmocka_unit_test(a_seed_gives_the_same_run_whether_or_not_it_is_traced),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
