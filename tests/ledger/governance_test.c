/* More than half of the admins change the network, by calls to the built-in contract. */
#include <stdio.h>

#include "base/memory.h"
#include "ledger/directory.h"
#include "ledger/nodes.h"
#include "ledger/proposals.h"

static cluster *cluster_with_admins(uint32_t admins)
{
    return cluster_of((cluster_shape){.shards = 2, .size = 3, .admins = admins});
}

static cluster *as_admin(cluster *c, uint32_t index)
{
    c->signer = test_key(ROLE_ADMIN, index);
    return c;
}

/* In quotes, for a script. */
static const char *id_of(cluster *c, request r)
{
    const char *label = "\"proposal\":";
    const char *id = strstr(results_of(c, r), label) + strlen(label);
    size_t size = 2 * PROPOSAL_ID_BYTES + 2;
    char *copy = arena_allocate(&c->memory, size + 1);
    snprintf(copy, size + 1, "%s", id);
    return copy;
}

/* As JSON; empty if it is not open. */
static const char *open_proposal(cluster *c, const char *quoted_id)
{
    char key[sizeof SYSTEM_PROPOSAL_PREFIX + (size_t)2 * PROPOSAL_ID_BYTES];
    snprintf(key, sizeof key, SYSTEM_PROPOSAL_PREFIX "%.*s", 2 * PROPOSAL_ID_BYTES, quoted_id + 1);
    bytes value = system_value(c, key);
    return value.size > 0 ? json_text(c, value) : "";
}

static void assert_result(cluster *c, request r, const char *part)
{
    assert_text_contains(results_of(c, r), part);
}

static bool may_write(cluster *c, uint32_t shard, key_role role, uint32_t index)
{
    public_key key = test_key(role, index).public;
    return ledger_is_enrolled(cluster_ledger(c, shard), &key);
}

TEST(a_proposal_takes_effect_with_the_approval_of_more_than_half_of_the_admins)
{
    cluster *c = cluster_with_admins(4);
    const char *key = key_argument(c, ROLE_STRANGER, 0);
    request first = govern(c, "enrol %s", key);
    const char *id = id_of(c, first);
    assert_result(c, first, "\"done\":false,\"needed\":3");
    assert_result(c, govern(c, "approve %s", id), "\"approvals\":1");
    assert_result(c, govern(as_admin(c, 1), "enrol %s", key), "\"approvals\":2");
    assert_text_contains(open_proposal(c, id), "\"function\":\"enrol\"");
    assert_text_contains(open_proposal(c, id), key_argument(c, ROLE_ADMIN, 1));
    c->signer = test_key(ROLE_CLIENT, 0);
    assert_aborted(c, govern(c, "approve %s", id), "only an admin");
    assert_false(may_write(c, 0, ROLE_STRANGER, 0));

    request last = govern(as_admin(c, 3), "approve %s", id);
    assert_at_rest(c);
    assert_result(c, last, "\"done\":true");
    assert_true(may_write(c, 1, ROLE_STRANGER, 0));
    assert_string_equal(open_proposal(c, id), "");
    assert_aborted(c, govern(as_admin(c, 2), "approve %s", id), "no open proposal");
    cluster_stop(c);
}

TEST(an_approval_can_be_withdrawn_and_a_proposal_expires)
{
    cluster *c = cluster_with_admins(3);
    const char *id = id_of(c, govern(c, "reshuffle false"));
    assert_aborted(c, govern(as_admin(c, 1), "withdraw %s", id), "have not approved");
    assert_result(c, govern(as_admin(c, 0), "withdraw %s", id), "\"approvals\":0");
    assert_string_equal(open_proposal(c, id), "");

    assert_result(c, govern(as_admin(c, 1), "reshuffle false"), "\"done\":false");
    assert_at_rest(c);
    c->now_ms += RETENTION_MS;
    assert_result(c, govern(as_admin(c, 2), "reshuffle false"), "\"done\":false");
    assert_int_equal(cluster_roster(c)->epoch, 0);
    cluster_stop(c);
}

TEST(an_admin_has_few_open_approvals_but_can_always_give_the_last)
{
    cluster *c = cluster_with_admins(3);
    for (uint32_t i = 0; i < MAX_OPEN_APPROVALS; i++)
        assert_all_committed(c, govern(c, "enrol %s", key_argument(c, ROLE_STRANGER, i)));
    assert_aborted(c, govern(c, "reshuffle false"), "withdraw");
    govern(as_admin(c, 1), "reshuffle false");
    assert_result(c, govern(as_admin(c, 0), "reshuffle false"), "\"done\":true");
    cluster_stop(c);
}

TEST(a_removed_admins_approvals_count_no_more_even_if_it_comes_back)
{
    cluster *c = cluster_with_admins(3);
    const char *third = key_argument(c, ROLE_ADMIN, 2);
    const char *id = id_of(c, govern(as_admin(c, 2), "reshuffle false"));
    for (uint32_t i = 0; i < 2; i++) govern(as_admin(c, i), "remove_admin %s", third);
    assert_string_equal(open_proposal(c, id), "");
    cluster_settle(c);
    assert_false(may_write(c, 1, ROLE_ADMIN, 2));
    assert_refused(c, govern(as_admin(c, 2), "reshuffle false"), REFUSAL_FORBIDDEN);

    for (uint32_t i = 0; i < 2; i++) govern(as_admin(c, i), "add_admin %s", third);
    assert_result(c, govern(c, "reshuffle false"), "\"done\":false,\"needed\":2");
    cluster_stop(c);
}

TEST(a_proposal_is_checked_again_when_it_would_take_effect)
{
    cluster *c = cluster_with_admins(2);
    const char *id = id_of(c, govern(c, "remove_node node3"));
    for (uint32_t i = 0; i < 2; i++) govern(as_admin(c, i), "remove_node node4");
    assert_aborted(c, govern(c, "approve %s", id), "quorum");
    assert_int_equal(cluster_roster(c)->standings[3], STANDING_ACTIVE);
    assert_text_contains(open_proposal(c, id), "\"arguments\":[\"node3\"]");
    cluster_stop(c);
}

TEST(a_deployment_is_compiled_when_proposed_and_installed_when_approved)
{
    cluster *c = cluster_with_admins(2);
    request broken = submit_deployment(c, 0, "kv", "return {\n oops(");
    request proposed = submit_deployment(c, 0, "kv", KV_CONTRACT);
    assert_int_equal(shard_status(c, 1)->count, 0);
    assert_aborted(c, broken, "kv.lua:2");
    digest source_hash = hash_of(bytes_of_text(KV_CONTRACT));
    assert_text_contains(open_proposal(c, id_of(c, proposed)),
                         hex_argument(c, digest_bytes(&source_hash)));
    request approved = govern(as_admin(c, 1), "approve %s", id_of(c, proposed));
    assert_int_equal(shard_status(c, 1)->count, 1);
    assert_committed(c, approved, "[1]");
    cluster_stop(c);
}

static request deploy_as(cluster *c, uint32_t admin, char version)
{
    char source[] = "return { f = { params = {}, run = function() return ? end } }";
    *strchr(source, '?') = version;
    request sent = submit_deployment(as_admin(c, admin), 0, "app", source);
    cluster_block(c, 0);
    return sent;
}

TEST(an_approval_to_spare_never_helps_one_admin_to_bring_back_old_code)
{
    cluster *c = cluster_with_admins(3);
    const char *rival = id_of(c, deploy_as(c, 2, '9'));
    deploy_as(c, 0, '1');
    deploy_as(c, 1, '1');
    assert_string_equal(open_proposal(c, rival), "");
    request while_queued = deploy_as(c, 2, '1');
    cluster_settle(c);
    assert_committed(c, while_queued, "[1]");
    assert_committed(c, deploy_as(c, 2, '1'), "[1]");

    deploy_as(c, 1, '2');
    deploy_as(c, 2, '2');
    assert_aborted(c, deploy_as(c, 2, '1'), "a later one");
    cluster_settle(c);
    assert_result(c, deploy_as(c, 0, '1'), "\"done\":false");
    request ran = submit(c, 0, "app.f");
    cluster_settle(c);
    assert_committed(c, ran, "[2]");
    cluster_stop(c);
}

TEST(an_approval_to_spare_joins_the_reshuffle_under_way_and_counts_for_no_other)
{
    cluster *c = cluster_of(
        (cluster_shape){.shards = 2, .size = 3, .admins = 3, .formation = FORMATION_DEV});
    const char *rival = id_of(c, govern(as_admin(c, 2), "reshuffle true"));
    for (uint32_t i = 0; i < 3; i++) {
        request sent = govern(as_admin(c, i), "reshuffle false");
        assert_result(c, sent, i == 0 ? "\"done\":false" : "\"done\":true,\"epoch\":1");
    }
    nodes_settle(c);
    assert_string_equal(open_proposal(c, rival), "");
    assert_result(c, govern(as_admin(c, 0), "reshuffle false"), "\"done\":false");
    assert_int_equal(cluster_roster(c)->epoch, 1);
    cluster_stop(c);
}

TEST(a_change_to_a_node_closes_the_other_proposals_about_it)
{
    cluster *c = cluster_with_admins(3);
    const char *about_it = id_of(c, govern(as_admin(c, 2), "remove_node node3"));
    const char *about_another = id_of(c, govern(c, "remove_node node0"));
    for (uint32_t i = 0; i < 2; i++) submit_node(as_admin(c, i), SYSTEM_REKEY_NODE, "node3", 6);
    assert_string_equal(open_proposal(c, about_it), "");
    assert_text_contains(open_proposal(c, about_another), "node0");
    cluster_stop(c);
}

TEST(a_revocation_acts_at_once_and_commits_when_every_shard_has_it)
{
    cluster *c = with_kv(cluster_of((cluster_shape){.shards = 3}));
    c->signer = test_key(ROLE_CLIENT, 0);
    request earlier = submit(c, 1, "kv.add a 1");
    cluster_settle(c);
    c->shards[2].down = true;
    submit_deployment(as_admin(c, 0), 0, "stuck", KV_CONTRACT);
    request revoked = govern(c, "revoke %s", key_argument(c, ROLE_CLIENT, 0));
    request enrolled = govern(c, "enrol %s", key_argument(c, ROLE_STRANGER, 0));
    cluster_settle(c);
    assert_false(may_write(c, 0, ROLE_CLIENT, 0) || may_write(c, 1, ROLE_CLIENT, 0));
    assert_false(is_answered(c, revoked) || is_answered(c, enrolled));

    c->shards[2].down = false;
    c->signer = test_key(ROLE_CLIENT, 0);
    send_request(c, earlier);
    request later = submit(c, 1, "kv.add a 1");
    assert_at_rest(c);
    assert_result(c, revoked, "\"done\":true");
    assert_result(c, enrolled, "\"done\":true");
    assert_false(may_write(c, 2, ROLE_CLIENT, 0));
    assert_committed(c, earlier, "[1]");
    assert_refused(c, later, REFUSAL_FORBIDDEN);
    cluster_stop(c);
}

TEST(a_change_of_keys_that_is_not_allowed_aborts_and_says_why)
{
    cluster *c = cluster_with_admins(1);
    const char *admin = key_argument(c, ROLE_ADMIN, 0);
    const char *client = key_argument(c, ROLE_CLIENT, 0);
    const char *stranger = key_argument(c, ROLE_STRANGER, 0);
    assert_aborted(c, govern(c, "enrol nonsense"), "64 hexadecimal");
    assert_aborted(c, govern(c, "enrol 5"), "takes one argument");
    assert_aborted(c, govern(c, "enrol %s", client), "in use");
    assert_aborted(c, govern(c, "enrol %s", admin), "in use");
    assert_aborted(c, govern(c, "add_admin %s", key_argument(c, ROLE_IDENTITY, 4)), "node4");
    assert_aborted(c, govern(c, "revoke %s", stranger), "not enrolled");
    assert_aborted(c, govern(c, "revoke %s", admin), "an admin's");
    assert_aborted(c, govern(c, "remove_admin %s", client), "not an admin's");
    assert_aborted(c, govern(c, "remove_admin %s", admin), "last admin");
    assert_aborted(c, govern(c, "approve nonsense"), "64 hexadecimal");
    assert_aborted(c, govern(c, "reshuffle"), "override: boolean");
    assert_int_equal(cluster_roster(c)->version, 0);
    cluster_stop(c);
}

TEST(admins_and_enrolled_keys_are_limited)
{
    cluster *c = cluster_with_admins(MAX_ADMINS);
    assert_aborted(c, govern(c, "add_admin %s", key_argument(c, ROLE_STRANGER, 0)), "limit");
    cluster_stop(c);

    c = cluster_start(1, 1, 1);
    directory clients = {.state = c->shards[0].steady.state};
    directory twins_clients = {.state = c->shards[0].twin.state};
    for (uint64_t i = c->genesis.client_count + 2; i < MAX_ENROLLED_KEYS; i++) {
        public_key key = some_key(i);
        directory_set_client(&clients, &key, true);
        directory_set_client(&twins_clients, &key, true);
    }
    assert_all_committed(c, govern(c, "enrol %s", key_argument(c, ROLE_STRANGER, 0)));
    assert_aborted(c, govern(c, "enrol %s", key_argument(c, ROLE_STRANGER, 1)), "limit");
    cluster_stop(c);
}

TEST(a_network_takes_no_more_nodes_than_one_more_shard_could_seat)
{
    cluster *c = cluster_of(
        (cluster_shape){.shards = 1, .size = MAX_COMMITTEE, .settings.checkpoint_blocks = 1000});
    add_nodes(c, MAX_COMMITTEE);
    request surplus = submit_node(c, SYSTEM_ADD_NODE, "surplus", 1000);
    assert_aborted(c, govern(c, "move_node node200 0"), "limit");
    assert_aborted(c, govern(c, "reshuffle true"), "do not fit");
    assert_aborted(c, surplus, "add a shard");
    assert_all_committed(c, govern(c, "add_shard false"));
    assert_int_equal(cluster_roster(c)->founders.count, MAX_COMMITTEE);
    cluster_stop(c);
}

TEST(measurements_are_limited_and_the_last_one_stays)
{
    cluster *c = cluster_with_admins(1);
    const char *hexes[MAX_MEASUREMENTS + 1];
    for (size_t i = 0; i < COUNT_OF(hexes); i++)
        hexes[i] = hex_argument(c, digest_bytes(&(digest){{(uint8_t)i, 1}}));
    govern(c, "add_measurement %s", hexes[0]);
    assert_aborted(c, govern(c, "add_measurement %s", hexes[0]), "already");
    assert_aborted(c, govern(c, "remove_measurement %s", hexes[0]), "last measurement");
    assert_aborted(c, govern(c, "remove_measurement %s", hexes[1]), "not among");
    for (size_t i = 1; i < MAX_MEASUREMENTS; i++) govern(c, "add_measurement %s", hexes[i]);
    assert_aborted(c, govern(c, "add_measurement %s", hexes[MAX_MEASUREMENTS]), "limit");
    assert_all_committed(c, govern(c, "remove_measurement %s", hexes[0]));
    cluster_settle(c);
    const charter *amended = ledger_charter(cluster_ledger(c, 1));
    assert_int_equal(amended->measurement_count, MAX_MEASUREMENTS - 1);
    assert_int_equal(amended->measurements[0].data[0], 1);
    cluster_stop(c);
}

TEST(an_added_node_is_a_spare_until_it_is_seated)
{
    cluster *c = cluster_with_admins(1);
    add_nodes(c, 2);
    nodes_settle(c);
    assert_members(c, 1, "3 4 5");
    assert_result(c, govern(c, "move_node node6 1"), "\"plan\":1");
    assert_all_committed(c, govern(c, "remove_node node7"));
    nodes_settle(c);
    assert_members(c, 1, "3 4 5 6");
    assert_int_equal(cluster_roster(c)->standings[7], STANDING_GONE);

    assert_result(c, govern(c, "move_node node3 0"),
                  "\"warning\":\"org0 holds 2 of the 4 seats of shard 0");
    nodes_settle(c);
    assert_members(c, 0, "0 1 2 3");
    assert_members(c, 1, "4 5 6");
    cluster_stop(c);
}

TEST(a_change_of_nodes_that_is_not_allowed_aborts_and_says_why)
{
    cluster *c = cluster_with_admins(1);
    govern(c, "remove_node node5");
    assert_aborted(c, govern(c, "remove_node node4"), "quorum is 2");
    nodes_settle(c);
    assert_members(c, 1, "3 4");
    const char *fresh = key_argument(c, ROLE_STRANGER, 0);
    const char *other = key_argument(c, ROLE_STRANGER, 1);
    request named_twice = submit_node(c, SYSTEM_ADD_NODE, "node1", 9);
    request gone_key = submit_node(c, SYSTEM_ADD_NODE, "again", 5);
    request unknown = submit_node(c, SYSTEM_REKEY_NODE, "node5", 9);
    assert_aborted(c, govern(c, "add_node a b %s %s h:1 http://h:2", fresh, fresh), "two keys");
    assert_aborted(c, govern(c, "add_node a b %s %s h http://h:2", fresh, other), "peer_address");
    assert_aborted(c, govern(c, "add_node a\\ b %s %s h:1 http://h:2", fresh, other), "name");
    assert_aborted(c, named_twice, "name node1 is in use");
    assert_aborted(c, gone_key, "once was, by node5");
    assert_aborted(c, unknown, "no node is named node5");
    assert_aborted(c, govern(c, "move_node node4 0"), "quorum");
    assert_aborted(c, govern(c, "move_node node0 0"), "already");
    assert_aborted(c, govern(c, "move_node node0 2"), "no such shard");
    assert_aborted(c, govern(c, "add_shard false"), "add 4 more");
    cluster_stop(c);

    c = cluster_of((cluster_shape){.shards = 2, .size = 3, .formation = FORMATION_DEV});
    assert_aborted(c, govern(c, "move_node node0 1"), "only the beacon");
    cluster_stop(c);
}

TEST(the_roster_takes_no_node_that_could_make_it_pass_its_limit)
{
    cluster *c = cluster_of((cluster_shape){.shards = 2, .settings.checkpoint_blocks = 100});
    request last = {0};
    for (uint64_t i = 0; i < 800; i++) {
        public_key keys[] = {some_key(2 * i), some_key(2 * i + 1)};
        last = submit(c, 0, "sherd.rekey_node node1 o%060d %s %s h%0260d:1 http://h%0260d:1", 0,
                      hex_argument(c, public_key_bytes(&keys[0])),
                      hex_argument(c, public_key_bytes(&keys[1])), 0, 0);
    }
    assert_at_rest(c);
    assert_aborted(c, last, "roster would pass its limit");
    assert_in_range(ledger_encoded_roster(cluster_ledger(c, 1)).size, MAX_ROSTER_BYTES * 3 / 4,
                    MAX_ROSTER_BYTES);
    cluster_stop(c);
}

TEST(the_built_in_contracts_keys_are_all_at_the_directory)
{
    cluster *c = cluster_with_admins(2);
    for (uint32_t i = 0; i < 8; i++) govern(c, "enrol %s", key_argument(c, ROLE_STRANGER, i));
    query scan = {.kind = QUERY_SCAN,
                  .contract = bytes_of_text(SYSTEM_CONTRACT),
                  .key = bytes_of_text(SYSTEM_PROPOSAL_PREFIX),
                  .limit = 100};
    request here = ask(c, 0, scan);
    request elsewhere = ask(c, 1, scan);
    cluster_settle(c);
    assert_int_equal(answer_to(c, here, ANSWER_PAGE)->count, 8);
    assert_refused(c, elsewhere, REFUSAL_WRONG_SHARD);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_proposal_takes_effect_with_the_approval_of_more_than_half_of_the_admins),
        cmocka_unit_test(an_approval_can_be_withdrawn_and_a_proposal_expires),
        cmocka_unit_test(an_admin_has_few_open_approvals_but_can_always_give_the_last),
        cmocka_unit_test(a_removed_admins_approvals_count_no_more_even_if_it_comes_back),
        cmocka_unit_test(a_proposal_is_checked_again_when_it_would_take_effect),
        cmocka_unit_test(a_deployment_is_compiled_when_proposed_and_installed_when_approved),
        cmocka_unit_test(an_approval_to_spare_never_helps_one_admin_to_bring_back_old_code),
        cmocka_unit_test(
            an_approval_to_spare_joins_the_reshuffle_under_way_and_counts_for_no_other),
        cmocka_unit_test(a_change_to_a_node_closes_the_other_proposals_about_it),
        cmocka_unit_test(a_revocation_acts_at_once_and_commits_when_every_shard_has_it),
        cmocka_unit_test(a_change_of_keys_that_is_not_allowed_aborts_and_says_why),
        cmocka_unit_test(admins_and_enrolled_keys_are_limited),
        cmocka_unit_test(a_network_takes_no_more_nodes_than_one_more_shard_could_seat),
        cmocka_unit_test(measurements_are_limited_and_the_last_one_stays),
        cmocka_unit_test(an_added_node_is_a_spare_until_it_is_seated),
        cmocka_unit_test(a_change_of_nodes_that_is_not_allowed_aborts_and_says_why),
        cmocka_unit_test(the_roster_takes_no_node_that_could_make_it_pass_its_limit),
        cmocka_unit_test(the_built_in_contracts_keys_are_all_at_the_directory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
