/* How far a committee moves in one handover. */
#include "formation/step.h"
#include "support/test.h"

static member_list run_of(uint32_t first, uint32_t count)
{
    member_list members = {.count = count};
    for (uint32_t i = 0; i < count; i++) members.nodes[i] = first + i;
    return members;
}

/* How many of a committee of `size` leave, when all must. */
static uint32_t leavers(bool attested, uint64_t moves, uint32_t size)
{
    genesis g = {.attested = attested, .settings.moves = moves};
    member_list members = run_of(0, size);
    member_list target = run_of(size, size);
    member_list next = formation_next_members(&g, &members, &target);
    assert_int_equal(next.count, size);
    return next.nodes[0];
}

TEST(no_more_than_f_members_move_at_once_whatever_genesis_asks)
{
    assert_int_equal(leavers(true, 0, 27), 4);
    assert_int_equal(leavers(true, 2, 27), 2);
    assert_int_equal(leavers(true, 100, 27), 13);
    assert_int_equal(leavers(false, 100, 27), 8);
}

TEST(a_committee_that_tolerates_no_fault_still_replaces_one_member_at_a_time)
{
    assert_int_equal(leavers(true, 0, 2), 1);
    assert_int_equal(leavers(false, 5, 3), 1);
}

TEST(a_committee_that_is_its_target_keeps_its_order)
{
    genesis g = {.attested = true};
    member_list members = {3, {5, 1, 3}};
    member_list next = formation_next_members(&g, &members, &(member_list){3, {1, 3, 5}});
    assert_memory_equal(&next, &members, sizeof next);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_more_than_f_members_move_at_once_whatever_genesis_asks),
        cmocka_unit_test(a_committee_that_tolerates_no_fault_still_replaces_one_member_at_a_time),
        cmocka_unit_test(a_committee_that_is_its_target_keeps_its_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
