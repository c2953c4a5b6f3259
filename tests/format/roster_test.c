#include "format/samples.h"
#include "support/network.h"
#include "support/test.h"

static const genesis *const G = &sample_genesis;

/* Encodes and decodes it, and puts the sample in its place. */
static void assert_refused(roster *r, const char *cause)
{
    buffer encoded = {0};
    roster_encode(&encoded, G, r);
    roster_free(r);
    problem why;
    assert_false(roster_decode(buffer_bytes(&encoded), G, r, &why));
    assert_text_contains(why.message, cause);
    buffer_free(&encoded);
    sample_roster(r);
}

TEST(a_roster_names_only_nodes_and_shards_that_it_has)
{
    roster r;
    sample_roster(&r);
    r.shards[1].target.nodes[0] = r.node_count;
    assert_refused(&r, "out of range");
    r.shards[1].members.nodes[0] = r.shards[1].members.nodes[1];
    assert_refused(&r, "two seats");
    r.shards[2].target.count = 0;
    assert_refused(&r, "no members");
    r.owners[SLOT_COUNT - 1] = SAMPLE_FOUNDED + 1;
    assert_refused(&r, "no shard owns");
    r.shards[SAMPLE_FOUNDED].founding.size = 0;
    assert_refused(&r, "not its shard's");
    buffer_set(&r.shards[1].founding, buffer_bytes(&r.shards[SAMPLE_FOUNDED].founding));
    assert_refused(&r, "not its shard's");
    r.standings[0] = STANDING_COUNT;
    assert_refused(&r, "unknown standing");
    r.nodes[r.node_count - 1].url[7] = '\n';
    assert_refused(&r, "name or address");
    r.admin_count = 0;
    assert_refused(&r, "no admins");
    roster_free(&r);
}

TEST(a_shard_may_need_any_node_until_it_reports_on_the_plan)
{
    roster r;
    roster_at_genesis(G, &r);
    assert_false(roster_is_in_transition(&r));
    assert_true(roster_may_need(&r, 1, 5) && !roster_may_need(&r, 1, 0));

    r.shards[0].plan = r.shards[2].plan = r.plan = 1;
    r.shards[1].target.nodes[0] = 0;
    assert_true(roster_may_need(&r, 1, 14));
    r.shards[1].plan = 1;
    assert_true(roster_may_need(&r, 1, 0) && roster_may_need(&r, 1, 5));
    assert_true(!roster_may_need(&r, 1, 14) && roster_is_in_transition(&r));
    r.shards[1].members = (member_list){5, {6, 7, 8, 9, 0}};
    assert_true(!roster_may_need(&r, 1, 5) && !roster_is_in_transition(&r));

    r.founders = (member_list){1, {5}};
    assert_false(roster_may_need(&r, 3, 5));
    r.growth = GROWTH_FOUNDING;
    assert_true(roster_may_need(&r, 3, 5) && roster_is_in_transition(&r));
    assert_false(roster_may_need(&r, 4, 5));
    roster_free(&r);
}

TEST(a_name_leads_to_the_newest_node_that_is_not_gone)
{
    roster r;
    roster_at_genesis(G, &r);
    genesis_node rekeyed = r.nodes[3];
    rekeyed.identity = test_key(ROLE_STRANGER, 0).public;
    uint32_t number = roster_add_node(&r, &rekeyed);
    assert_int_equal(roster_node_named(&r, bytes_of_text("node3")), number);
    assert_int_equal(roster_node_with_identity(&r, &G->nodes[3].identity), 3);
    r.standings[3] = r.standings[number] = STANDING_GONE;
    assert_int_equal(roster_node_named(&r, bytes_of_text("node3")), -1);
    assert_int_equal(roster_node_with_identity(&r, &G->nodes[3].identity), -1);
    roster_free(&r);
}

TEST(a_shards_first_charter_stays_the_same_whatever_the_admins_change)
{
    roster r;
    sample_roster(&r);
    r.admins[0] = test_key(ROLE_ADMIN, 1).public;
    charter first;
    assert_true(roster_first_charter(&r, G, 1, &first));
    assert_true(public_key_equal(&first.admins[0], &G->admins[0]) && first.measurement_count == 0);
    assert_true(public_key_equal(&first.keys[0].identity, &G->nodes[5].identity));
    assert_true(public_key_is_blank(&first.voting_keys[0]));
    assert_true(roster_first_charter(&r, G, SAMPLE_FOUNDED, &first));
    assert_true(first.first_leader == 2 && first.committee.quorum == 2);
    assert_false(roster_first_charter(&r, G, SAMPLE_FOUNDED + 1, &first));
    roster_free(&r);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_roster_names_only_nodes_and_shards_that_it_has),
        cmocka_unit_test(a_shard_may_need_any_node_until_it_reports_on_the_plan),
        cmocka_unit_test(a_name_leads_to_the_newest_node_that_is_not_gone),
        cmocka_unit_test(a_shards_first_charter_stays_the_same_whatever_the_admins_change),
    };
    return cmocka_run_group_tests(tests, samples_setup, samples_teardown);
}
