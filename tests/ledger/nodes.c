#include "ledger/nodes.h"

#include <stdio.h>

#include "attest/evidence.h"
#include "base/memory.h"
#include "base/text.h"
#include "enclave/statement.h"

enum {
    FIRST_INCARNATION = 1000,
    MAX_SPEAKING_ROUNDS = 1000,
};

static key_pair incarnation_of(uint32_t node)
{
    return test_key(ROLE_STRANGER, FIRST_INCARNATION + node);
}

static bytes keep(cluster *c, buffer *b)
{
    bytes kept = arena_copy(&c->memory, buffer_bytes(b));
    buffer_free(b);
    return kept;
}

static void attest(cluster *c, bulletin *b)
{
    b->incarnation = incarnation_of(b->node).public;
    if (!c->genesis.attested) return;
    key_pair attestation = test_key(ROLE_ATTESTATION, b->node);
    buffer evidence = {0};
    evidence_make_software(&evidence, &attestation, &c->genesis.network,
                           &(digest){{TEST_MEASUREMENT}}, &b->incarnation);
    b->evidence = keep(c, &evidence);
}

public_key some_key(uint64_t number)
{
    public_key key = {{1}};
    store_big_endian(key.data + 1, 8, number);
    return key;
}

bulletin ready_of(cluster *c, uint32_t seat_shard, uint32_t node)
{
    bulletin b = {.node = node, .kind = BULLETIN_READY, .seat_shard = seat_shard, .serial = 1};
    if (seat_shard < c->shard_count) {
        const committee *serving = cluster_committee(c, seat_shard);
        b.shard = seat_shard;
        b.number = serving->handover + 1;
        int seat = committee_member_of_node(serving, node);
        if (seat >= 0) b.result_key = serving->members[seat].result_key;
    }
    if (public_key_is_blank(&b.result_key))
        b.result_key = some_key((b.number + 1) << 32 | seat_shard << 16 | node);
    attest(c, &b);
    return b;
}

/* The ledger takes the signatures and the checkpoint as checked, so this has no real ones. */
bulletin seal_of(cluster *c, uint32_t shard)
{
    const unsealed_handover *unsealed = ledger_unsealed(cluster_ledger(c, shard));
    assert_true(unsealed->height > 0);
    buffer certified = {0};
    buffer handover = {0};
    certified_header_encode(&certified, buffer_bytes(&unsealed->header), &(endorsement){0}, 1);
    handover_encode(&handover, buffer_bytes(&certified), &unsealed->successor);
    buffer_free(&certified);
    return (bulletin){.shard = shard,
                      .node = cluster_committee(c, shard)->members[0].node,
                      .kind = BULLETIN_SEAL,
                      .number = unsealed->successor.handover,
                      .handover = keep(c, &handover)};
}

bulletin registration_of(cluster *c, uint32_t node)
{
    bulletin b = {.node = node, .kind = BULLETIN_REGISTER, .number = cluster_roster(c)->round};
    attest(c, &b);
    return b;
}

bulletin draw_of(cluster *c, uint32_t node, uint8_t first_byte)
{
    const roster *r = cluster_roster(c);
    key_pair enclave = incarnation_of(node);
    bulletin b = {.node = node,
                  .kind = BULLETIN_DRAW,
                  .number = r->round,
                  .incarnation = enclave.public,
                  .challenge = r->challenge,
                  .filter_bits = r->filter_bits,
                  .value =
                      hash_of_two(digest_bytes(&r->challenge), public_key_bytes(&enclave.public))};
    b.value.data[0] = first_byte;
    buffer statement = {0};
    statement_of_draw(&statement, &c->genesis.network, b.number, &b.challenge, b.filter_bits,
                      &b.value);
    b.drawn_as = signature_make(&enclave, buffer_bytes(&statement));
    buffer_free(&statement);
    return b;
}

ledger_progress progress_of(cluster *c, uint32_t shard)
{
    ledger_progress progress = {0};
    ledger_get_progress(cluster_ledger(c, shard), &progress);
    return progress;
}

bulletin close_of(cluster *c, uint32_t node)
{
    return (bulletin){.node = node,
                      .kind = BULLETIN_CLOSE,
                      .number = cluster_roster(c)->round,
                      .phase = cluster_roster(c)->beacon,
                      .roll_count = progress_of(c, DIRECTORY_SHARD).roll_count};
}

void post(cluster *c, bulletin b)
{
    key_pair identity = test_key(ROLE_IDENTITY, b.node);
    buffer encoded = {0};
    bulletin_encode(&encoded, &c->genesis.network, &b, &identity);
    cluster_add(c, b.shard, ITEM_BULLETIN, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

static bool is_wanted(cluster *c, const bulletin *b)
{
    const test_shard *s = &c->shards[b->shard];
    bool wanted = ledger_wants_bulletin(s->steady.ledger, b);
    assert_int_equal(ledger_wants_bulletin(s->twin.ledger, b), wanted);
    return wanted;
}

static void order(cluster *c, bulletin b, bool wanted)
{
    assert_int_equal(is_wanted(c, &b), wanted);
    post(c, b);
    cluster_block(c, b.shard);
    assert_false(is_wanted(c, &b));
}

void tell_shard(cluster *c, bulletin b)
{
    order(c, b, true);
}

void tell_in_vain(cluster *c, bulletin b)
{
    order(c, b, false);
}

static bool offer(cluster *c, bulletin b)
{
    if (c->shards[b.shard].down || !is_wanted(c, &b)) return false;
    post(c, b);
    return true;
}

static bool speak_of_seats(cluster *c, uint32_t shard)
{
    if (ledger_unsealed(cluster_ledger(c, shard))->height > 0) return offer(c, seal_of(c, shard));
    bool spoke = false;
    member_list unready = progress_of(c, shard).unready;
    const committee *serving = cluster_committee(c, shard);
    for (uint32_t i = 0; unready.count > 0 && i < serving->size; i++) {
        uint32_t node = serving->members[i].node;
        if (!c->is_absent[node] && !member_list_has(&unready, node))
            spoke |= offer(c, ready_of(c, shard, node));
    }
    for (uint32_t i = 0; i < unready.count; i++) {
        uint32_t node = unready.nodes[i];
        if (c->is_absent[node]) continue;
        spoke |= offer(c, ready_of(c, shard, node));
        if (shard == DIRECTORY_SHARD) spoke |= offer(c, ready_of(c, c->shard_count, node));
    }
    return spoke;
}

/* The members close a phase once nobody has more to say in it. */
static bool speak_of_the_beacon(cluster *c)
{
    const roster *r = cluster_roster(c);
    bool spoke = false;
    for (uint32_t node = 0; r->beacon != BEACON_IDLE && node < r->node_count; node++)
        if (!c->is_absent[node])
            spoke |=
                offer(c, r->beacon == BEACON_ROLL ? registration_of(c, node) : draw_of(c, node, 0));
    if (spoke) return true;
    for (uint32_t node = 0; r->beacon != BEACON_IDLE && node < r->node_count; node++)
        if (!c->is_absent[node]) spoke |= offer(c, close_of(c, node));
    return spoke;
}

bool nodes_speak(cluster *c)
{
    bool spoke = speak_of_the_beacon(c);
    for (uint32_t shard = 0; shard < c->shard_count; shard++) spoke |= speak_of_seats(c, shard);
    return spoke;
}

void nodes_settle(cluster *c)
{
    for (int round = 0; round < MAX_SPEAKING_ROUNDS; round++) {
        cluster_settle(c);
        if (!nodes_speak(c)) return;
    }
    fail_msg("the nodes never come to rest");
}

void nodes_wait(cluster *c, uint64_t wait_ms)
{
    nodes_settle(c);
    for (uint64_t until_ms = c->now_ms + wait_ms; c->now_ms < until_ms; nodes_settle(c)) {
        uint64_t next_ms = until_ms;
        for (uint32_t shard = 0; shard < c->shard_count; shard++) {
            uint64_t due_ms = ledger_due_ms(cluster_ledger(c, shard));
            if (!c->shards[shard].down) next_ms = MIN_OF(next_ms, due_ms);
        }
        c->now_ms = next_ms;
    }
}

const char *hex_argument(cluster *c, bytes binary)
{
    char *text = arena_allocate(&c->memory, 2 * binary.size + 3);
    hex_encode(binary, text + 1);
    text[0] = text[2 * binary.size + 1] = '"';
    text[2 * binary.size + 2] = 0;
    return text;
}

const char *key_argument(cluster *c, key_role role, uint32_t index)
{
    public_key key = test_key(role, index).public;
    return hex_argument(c, public_key_bytes(&key));
}

request submit_node(cluster *c, const char *function, const char *name, uint32_t index)
{
    return submit(c, DIRECTORY_SHARD, "sherd.%s %s org%u %s %s host:%u http://host:%u", function,
                  name, index, key_argument(c, ROLE_IDENTITY, index),
                  key_argument(c, ROLE_ATTESTATION, index), 1 + index, 5000 + index);
}

void add_nodes(cluster *c, uint32_t count)
{
    for (; count > 0; count--) {
        uint32_t node = cluster_roster(c)->node_count;
        char name[16];
        snprintf(name, sizeof name, "node%u", node);
        request added = submit_node(c, SYSTEM_ADD_NODE, name, node);
        cluster_block(c, DIRECTORY_SHARD);
        assert_all_committed(c, added);
    }
}

request govern(cluster *c, const char *script, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, script);
    vsnprintf(text, sizeof text, script, arguments);
    va_end(arguments);
    request sent = submit(c, DIRECTORY_SHARD, "sherd.%s", text);
    cluster_block(c, DIRECTORY_SHARD);
    return sent;
}

void assert_nodes(const member_list *nodes, const char *expected)
{
    buffer text = {0};
    for (uint32_t i = 0; i < nodes->count; i++)
        buffer_printf(&text, "%s%u", i > 0 ? " " : "", nodes->nodes[i]);
    assert_string_equal(buffer_text(&text), expected);
    buffer_free(&text);
}

void assert_members(cluster *c, uint32_t shard, const char *expected)
{
    member_list members = committee_nodes(cluster_committee(c, shard));
    assert_nodes(&members, expected);
}

const char *results_of(cluster *c, request r)
{
    assert_all_committed(c, r);
    return json_text(c, outcome_of(c, r, 0).results);
}

bytes system_value(cluster *c, const char *key)
{
    request asked = ask(c, DIRECTORY_SHARD,
                        (query){.kind = QUERY_KEY,
                                .contract = bytes_of_text(SYSTEM_CONTRACT),
                                .key = bytes_of_text(key)});
    cluster_block(c, DIRECTORY_SHARD);
    const answer *a = answer_to(c, asked, ANSWER_VALUE);
    return a->found ? a->value : BYTES_EMPTY;
}
