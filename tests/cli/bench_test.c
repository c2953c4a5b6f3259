#include <stdlib.h>

#include "base/memory.h"
#include "cli/bench/accounts.h"
#include "cli/bench/histogram.h"
#include "cli/bench/timeline.h"
#include "support/test.h"

TEST(percentiles_are_never_low_and_at_most_one_percent_high)
{
    histogram *h = NEW(histogram);
    assert_int_equal(histogram_percentile_us(h, 50), 0);
    for (uint64_t i = 1; i <= 1000; i++) histogram_add(h, i * i, 3);
    for (uint64_t percent = 1; percent <= 100; percent++) {
        uint64_t exact = percent * percent * 100;
        assert_in_range(histogram_percentile_us(h, (double)percent), exact, exact + exact / 100);
    }
    assert_int_equal(histogram_percentile_us(h, 100), 1000 * 1000);
    assert_int_equal(histogram_count_below(h, 1024), 3 * 31);
    histogram_add(h, UINT64_MAX, 1);
    assert_int_equal(histogram_percentile_us(h, 100), UINT64_MAX);
    free(h);
}

static void count_picks(double zipf, uint32_t counts[4])
{
    bench_accounts accounts;
    accounts_start(&accounts, 4, zipf, 0, 1);
    for (int i = 0; i < 100000; i++) {
        uint32_t picked[3];
        accounts_pick(&accounts, picked, 3);
        assert_true(picked[0] != picked[1] && picked[0] != picked[2] && picked[1] != picked[2]);
        counts[picked[0]]++;
    }
    accounts_free(&accounts);
}

TEST(accounts_are_picked_as_often_as_zipf_says)
{
    uint32_t uniform[4] = {0};
    uint32_t skewed[4] = {0};
    count_picks(0, uniform);
    count_picks(1, skewed);
    for (uint32_t i = 0; i < 4; i++) {
        assert_in_range(uniform[i], 24500, 25500);
        assert_in_range(skewed[i], 48000 / (i + 1) - 500, 48000 / (i + 1) + 500);
    }
}

TEST(the_share_of_pairs_that_cross_shards_is_as_asked_under_any_skew)
{
    uint8_t owners[SLOT_COUNT];
    for (size_t slot = 0; slot < SLOT_COUNT; slot++) owners[slot] = (uint8_t)(slot % 8);
    for (uint32_t quarters = 0; quarters <= 4; quarters++) {
        problem why;
        bench_accounts accounts;
        accounts_start(&accounts, 200, 4 - quarters, 0, 1);
        assert_true(accounts_set_cross_shard_share(&accounts, owners, quarters / 4.0, &why));
        uint32_t crossed = 0;
        for (int i = 0; i < 1000; i++) {
            uint32_t pair[2];
            accounts_pick_pair(&accounts, pair);
            assert_int_not_equal(pair[0], pair[1]);
            crossed += owners[accounts.slots[pair[0]]] != owners[accounts.slots[pair[1]]];
        }
        uint32_t slack = quarters % 4 == 0 ? 0 : 50;
        assert_in_range(crossed, 250 * quarters - slack, 250 * quarters + slack);
        accounts_free(&accounts);
    }
}

TEST(a_share_that_leaves_an_account_no_partner_is_refused)
{
    problem why;
    bench_accounts accounts;
    accounts_start(&accounts, 3, 0, 0, 1);
    uint8_t owners[SLOT_COUNT] = {0};
    assert_false(accounts_set_cross_shard_share(&accounts, owners, 0.1, &why));
    assert_true(accounts_set_cross_shard_share(&accounts, owners, 0, &why));
    owners[accounts.slots[0]] = 1;
    assert_false(accounts_set_cross_shard_share(&accounts, owners, 0.9, &why));
    assert_true(accounts_set_cross_shard_share(&accounts, owners, 1, &why));
    accounts_free(&accounts);
}

TEST(a_stall_at_one_shard_shows_though_another_goes_on)
{
    timeline t = {0};
    for (uint64_t at_ms = 50; at_ms < 1000; at_ms += 50) {
        timeline_add(&t, 0, at_ms, 2);
        timeline_add(&t, 1, at_ms, at_ms <= 200 || at_ms >= 900);
    }
    timeline_add(&t, 2, 950, 1); /* a new shard has not stalled before its first commit */
    timeline_end(&t, 1250);
    assert_int_equal(t.longest_gap_ms, 300);
    assert_int_equal(t.longest_shard_gap_ms, 700);
    assert_int_equal(t.step_count, 13);
    assert_int_equal(t.counts[1], 6);
    assert_int_equal(t.counts[5], 4);
    assert_int_equal(t.counts[12], 0);
    timeline_free(&t);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(percentiles_are_never_low_and_at_most_one_percent_high),
        cmocka_unit_test(accounts_are_picked_as_often_as_zipf_says),
        cmocka_unit_test(the_share_of_pairs_that_cross_shards_is_as_asked_under_any_skew),
        cmocka_unit_test(a_share_that_leaves_an_account_no_partner_is_refused),
        cmocka_unit_test(a_stall_at_one_shard_shows_though_another_goes_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
