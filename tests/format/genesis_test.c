#include "base/memory.h"
#include "format/json.h"
#include "support/mutate.h"
#include "support/network.h"
#include "support/test.h"

static genesis original;
static buffer printed;

static int print_original(void **unused __attribute__((unused)))
{
    test_genesis(&original, 2, 2, NULL, 0);
    original.measurements[original.measurement_count++] = (digest){{0xAB}};
    assert_true(genesis_seal(&original, NULL));
    genesis_print(&original, &printed);
    return 0;
}

static int free_original(void **unused __attribute__((unused)))
{
    genesis_free(&original);
    buffer_free(&printed);
    return 0;
}

/* Parses the printed genesis with its first `from` replaced. */
static bool parse_edited(const char *from, const char *to, digest *network, problem *why)
{
    const char *text = buffer_text(&printed);
    const char *place = strstr(text, from);
    assert_non_null(place);
    buffer edited = {0};
    buffer_printf(&edited, "%.*s%s%s", (int)(place - text), text, to, place + strlen(from));
    genesis g;
    bool parsed = genesis_parse(buffer_bytes(&edited), &g, why);
    *network = g.network;
    genesis_free(&g);
    buffer_free(&edited);
    return parsed;
}

TEST(the_id_ignores_spacing_field_order_and_a_byte_order_mark)
{
    json_t *json = json_parse(buffer_bytes(&printed), 0, NULL);
    buffer respelled = {0};
    buffer_printf(&respelled, "\xEF\xBB\xBF\r\n");
    json_append(&respelled, json, JSON_COMPACT | JSON_SORT_KEYS);
    genesis g;
    assert_true(genesis_parse(buffer_bytes(&respelled), &g, NULL));
    assert_true(digest_equal(&g.network, &original.network));
    genesis_free(&g);
    buffer_free(&respelled);
    json_decref(json);
}

/* If it parses it must have an id of its own, unless it prints as the original does. */
static bool try_genesis(bytes json, void *unused __attribute__((unused)))
{
    genesis g;
    if (!genesis_parse(json, &g, NULL)) return false;
    buffer again = {0};
    genesis_print(&g, &again);
    assert_int_equal(digest_equal(&g.network, &original.network),
                     bytes_equal(buffer_bytes(&again), buffer_bytes(&printed)));
    buffer_free(&again);
    genesis_free(&g);
    return true;
}

TEST(the_id_covers_every_field)
{
    buffer changed = {0};
    size_t accepted = 0;
    for (size_t i = 0; i < printed.size; i++) {
        buffer_set(&changed, buffer_bytes(&printed));
        changed.data[i] ^= 1;
        accepted += try_genesis(buffer_bytes(&changed), NULL);
    }
    assert_true(accepted > 800);
    buffer_free(&changed);
}

TEST(a_damaged_file_harms_nothing)
{
    bytes to_last_brace = bytes_of(printed.data, printed.size - 1);
    assert_int_equal(try_every_truncation(to_last_brace, try_genesis, NULL), 0);
    assert_in_range(try_mutations(to_last_brace, 1, 2000, try_genesis, NULL), 1, 1000);
}

TEST(a_mistake_in_the_file_is_refused_with_its_field_named)
{
    const char *cases[][3] = {
        {"\"format\": 1", "\"format\": 2, \"new\": 0", "format is 2"},
        {"\"format\": 1,", "", "format is missing"},
        {"\"name\": \"test\"", "\"name\": \"te st\"", "name must be"},
        {"\"name\": \"test\"", "\"name\": \"a\", \"name\": \"b\"", "duplicate object key"},
        {"\"name\": \"test\"", "\"name\": \"a\\u0000b\"", "not valid JSON"},
        {"\"shards\"", "\"shard\\u001b\": 1, \"shards\"", "shard\\x1b is not a field"},
        {"\"nonce\": \"00", "\"nonce\": \"", "nonce must be 32"},
        {"ahl+", "raft", "protocol must be"},
        {"software", "none", "platform must be"},
        {"\"vm_version\": 1", "\"vm_version\": 1.0", "vm_version must be a whole number"},
        {"retention_ms", "retention", "settings.retention_ms is missing"},
        {"\"clock_skew_ms\"", "\"x\": 1, \"clock_skew_ms\"", "settings.x is not a field"},
        {": 2048", ": 0", "settings.checkpoint_blocks is 0"},
        {": 1000,", ": 86400001,", "settings.view_timeout_ms is 86400001"},
        {": 1000,", ": -1,", "settings.view_timeout_ms must be"},
        {"\"shards\": 2", "\"shards\": 3", "shard 2 has 0"},
        {"\"shards\": 2", "\"shards\": 1", "nodes[2].shard is 1"},
        {"\"shards\": 2", "\"shards\": 257", "shards is 257"},
        {"\"shards\": 2", "\"shards\": 4294967298", "shards is too large"},
        {"\"nodes\": [", "\"nodes\": [7,", "nodes[0] must be an object"},
        {"node3", "node1", "nodes[3].name is the same as nodes[1].name"},
        {"\"url\"", "\"uri\": 1, \"url\"", "nodes[0].uri is not a field"},
        {"\"identity\": \"", "\"identity\": \"0", "nodes[0].identity must be a public key"},
        {"127.0.0.1:20003", "127.0.0.1", "nodes[1].peer_address"},
        {"127.0.0.1:20003", "127.0.0.1:65536", "nodes[1].peer_address"},
        {"127.0.0.1:20003", "::1:20003", "nodes[1].peer_address"},
        {"http://127.0.0.1:20002", "127.0.0.1:20002", "nodes[1].url"},
        {"127.0.0.1:20002", "a\\r\\nb:20002", "nodes[1].url"},
        {"\"fixed\"", "\"Fixed\"", "formation must be \"fixed\", \"random\" or \"dev\""},
        {"\"formation\": \"fixed\",", "", "formation is missing"},
        {"\"fixed\"", "\"random\"", "shard 0 has 2, and formation \"random\" needs 3"},
        {"\"epoch_ms\": 0", "\"epoch_ms\": 1", "settings.epoch_ms must be 0 under"},
        {"\"beacon_wait_ms\": 5000", "\"beacon_wait_ms\": 0", "settings.beacon_wait_ms is 0"},
        {": 125000", ": 1000001", "must be from 0 to 1000000"},
        {"\"org1\"", "\"\"", "nodes[1].organisation must be"},
        {"\"ab00", "\"ab0", "measurements[0] must be the 64"},
        {"\"clients\": [", "\"clients\": [null,", "clients[0] must be a public key"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        digest network;
        problem why;
        assert_false(parse_edited(cases[i][0], cases[i][1], &network, &why));
        assert_text_contains(why.message, cases[i][2]);
    }
}

TEST(an_address_may_be_a_name_or_ipv6)
{
    digest network;
    assert_true(parse_edited("127.0.0.1:20003", "[2001:db8::1]:65535", &network, NULL));
    assert_true(parse_edited("127.0.0.1:20002", "node-1.example.org:1", &network, NULL));
}

static void assert_seal_refuses(genesis *g, const char *cause)
{
    problem why;
    assert_false(genesis_seal(g, &why));
    assert_text_contains(why.message, cause);
    genesis_free(g);
    test_genesis(g, 2, 65, NULL, 0);
}

TEST(a_key_has_one_job_and_a_network_has_an_admin)
{
    genesis g;
    test_genesis(&g, 2, 65, NULL, 0);
    g.nodes[1].result_key = g.nodes[0].result_key;
    assert_seal_refuses(&g, "nodes[1].result_key is the same as nodes[0].result_key");
    g.nodes[0].attestation = g.nodes[0].identity;
    assert_seal_refuses(&g, "nodes[0].attestation is the same as nodes[0].identity");
    g.clients[2] = g.admins[0];
    assert_seal_refuses(&g, "clients[2] is the same as admins[0]");
    g.nodes[3].result_key = (public_key){0};
    assert_seal_refuses(&g, "nodes[3].result_key is all zeros");
    g.measurement_count = 2;
    assert_seal_refuses(&g, "measurements[1] is the same as measurements[0]");
    g.admin_count = MAX_ADMINS + 1;
    assert_seal_refuses(&g, "admins is 65, and must be from 1 to 64");
    g.admin_count = 0;
    assert_seal_refuses(&g, "admins is empty");
    for (uint32_t i = 0; i <= MAX_COMMITTEE; i++) g.nodes[i].shard = 0;
    assert_seal_refuses(&g, "shard 0 has 129");
    genesis_free(&g);
}

TEST(only_a_network_with_enclaves_can_draw_its_committees)
{
    genesis g;
    test_genesis(&g, 2, 3, NULL, 0);
    for (g.formation = FORMATION_RANDOM; g.formation < FORMATION_COUNT; g.formation++) {
        digest before = g.network;
        memcpy(g.protocol, "ahl+", 4);
        assert_true(genesis_seal(&g, NULL));
        assert_false(digest_equal(&before, &g.network));
        memcpy(g.protocol, "pbft", 4);
        problem why;
        assert_false(genesis_seal(&g, &why));
        assert_text_contains(why.message, "draws in enclaves");
    }
    genesis_free(&g);
}

TEST(any_two_quorums_of_a_committee_meet)
{
    const uint32_t quorums[] = {0, 1, 2, 2, 3, 3, 4};
    for (uint32_t size = 1; size < COUNT_OF(quorums); size++) {
        genesis g;
        test_genesis(&g, 2, size, NULL, 0);
        const committee *c = &g.committees[1];
        assert_int_equal(c->size, size);
        assert_int_equal(c->quorum, quorums[size]);
        assert_int_equal(c->faults, size - quorums[size]);
        assert_int_equal(committee_member_of_node(c, 2 * size - 1), size - 1);
        assert_int_equal(committee_member_of_node(c, 0), -1);
        assert_true(public_key_equal(&c->members[0].result_key, &g.nodes[size].result_key));
        assert_int_equal(genesis_node_with_identity(&g, &g.nodes[size].identity), size);
        assert_int_equal(genesis_node_with_identity(&g, &g.admins[0]), -1);
        genesis_free(&g);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_id_ignores_spacing_field_order_and_a_byte_order_mark),
        cmocka_unit_test(the_id_covers_every_field),
        cmocka_unit_test(a_damaged_file_harms_nothing),
        cmocka_unit_test(a_mistake_in_the_file_is_refused_with_its_field_named),
        cmocka_unit_test(an_address_may_be_a_name_or_ipv6),
        cmocka_unit_test(a_key_has_one_job_and_a_network_has_an_admin),
        cmocka_unit_test(only_a_network_with_enclaves_can_draw_its_committees),
        cmocka_unit_test(any_two_quorums_of_a_committee_meet),
    };
    return cmocka_run_group_tests(tests, print_original, free_original);
}
