/* One lying peer's messages to a real node, at any moment of that node's life.
 *
 * A network of two shards first plays a story: a start, payments, a node that falls behind, a
 * leader that falls silent, a lost disk, a member that is removed. All that happens to one node,
 * the victim, is recorded. An input replays the recording up to some moment, adds the liar's
 * messages, and replays a little more. The liar's signatures always hold, but for its enclave's.
 * The victim must never stop.
 *
 *     input = moment, the liar's place in genesis, then for each message its shard and a byte
 * string */
#include <stdio.h>
#include <stdlib.h>

#include "crypto/memo.h"
#include "format/samples.h"
#include "fuzz.h"
#include "node/lone_node.h"
#include "node/parts.h"
#include "support/network.h"

enum {
    SHARDS = 2,
    MAX_LONE_NODES = 4 * SHARDS,
    VICTIM = 2,
    NOBODY = MAX_LONE_NODES,
    TICK_MS = 125,
    SEEDS_PER_TYPE = 3,
    EVENTS_AFTERWARDS = 16,
};

typedef struct {
    enum {
        EVENT_START,
        EVENT_TICK,
        EVENT_MESSAGE,
        EVENT_REQUEST
    } kind;
    uint32_t to;
    uint32_t detail; /* the life, the sender or the request_kind */
    uint32_t shard;  /* of a message */
    uint64_t time_ms;
    bytes body;
} event;

static genesis network;
static lone_node nodes[MAX_LONE_NODES];
static bool is_telling; /* the story, rather than replaying it */
static uint32_t cut_off = NOBODY;
static uint64_t time_ms;
static buffer in_flight; /* these two hold events */
static buffer recording;
static unsigned seeds_of_type[WIRE_TYPE_COUNT];
static unsigned replies;

static size_t count_of(const buffer *events)
{
    return events->size / sizeof(event);
}

static event event_at(const buffer *events, size_t index)
{
    return ((const event *)events->data)[index];
}

static void post(event e)
{
    e.body.data = memory_copy(e.body.data, e.body.size);
    buffer_append(&in_flight, bytes_of(&e, sizeof e));
}

static void on_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                    bytes message)
{
    (void)traffic;
    assert_true(peer < network.node_count && message.size <= MAX_PEER_MESSAGE_BYTES);
    uint32_t from = (uint32_t)((lone_node *)context - nodes);
    if (is_telling && from != cut_off && peer != cut_off)
        post((event){
            .kind = EVENT_MESSAGE, .to = peer, .detail = from, .shard = shard, .body = message});
}

static void on_reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    (void)context, (void)ticket, (void)body;
    replies += failure == NULL;
}

static instant instant_of(uint64_t elapsed_ms)
{
    return (instant){.steady_ms = 1000000 + elapsed_ms, .wall_ms = 1790000000000 + elapsed_ms};
}

static void apply(event e)
{
    lone_node *m = &nodes[e.to];
    if (e.kind == EVENT_START) {
        if (m->node) lone_node_stop(m);
        m->host = (node_host){.send = on_send, .reply = on_reply};
        lone_node_start(m, &network, e.to, (uint8_t)e.detail, instant_of(e.time_ms));
        return;
    }
    node_set_time(m->node, instant_of(e.time_ms));
    if (e.kind == EVENT_MESSAGE) node_on_message(m->node, e.detail, e.shard, e.body);
    if (e.kind == EVENT_REQUEST)
        node_request(m->node, e.time_ms,
                     &(client_request){.kind = e.detail, .body = e.body, .shard = 1, .height = 1});
    lone_node_settle(m);
}

/* What was said to another node makes a seed too, so that every type has some. */
static void keep_as_seed(event e)
{
    decoder d = decoder_of(e.body);
    unsigned *count = &seeds_of_type[decode_below(&d, WIRE_TYPE_COUNT)];
    if (*count >= (e.to == VICTIM ? SEEDS_PER_TYPE : 1)) return;
    ++*count;
    buffer seed = {0};
    encode_uint(&seed, count_of(&recording) - 1);
    encode_uint(&seed, e.detail == VICTIM ? e.to : e.detail);
    encode_uint(&seed, e.shard);
    encode_bytes(&seed, e.body);
    fuzz_take_seed(&seed);
}

static void pass_time(uint64_t duration_ms)
{
    for (uint64_t end_ms = time_ms + duration_ms; time_ms < end_ms; time_ms += TICK_MS) {
        for (uint32_t i = 0; i < network.node_count; i++)
            post((event){.kind = EVENT_TICK, .to = i});
        for (size_t i = 0; i < count_of(&in_flight); i++) {
            event e = event_at(&in_flight, i);
            e.time_ms = time_ms;
            if (e.kind == EVENT_MESSAGE) keep_as_seed(e);
            apply(e);
            if (e.to == VICTIM)
                buffer_append(&recording, bytes_of(&e, sizeof e));
            else
                free((void *)e.body.data);
        }
        in_flight.size = 0;
    }
}

/* Frees `body`. */
static void ask(uint32_t to, request_kind kind, buffer *body)
{
    post((event){.kind = EVENT_REQUEST, .to = to, .detail = kind, .body = buffer_bytes(body)});
    buffer_free(body);
    pass_time(TICK_MS);
}

static void pay(uint32_t to, uint32_t home, unsigned times)
{
    static uint8_t nonce;
    for (; times > 0; times--) {
        buffer body = {0};
        sign_payment(&body, &network, home, instant_of(time_ms).wall_ms, nonce++);
        ask(to, REQUEST_ENVELOPE, &body);
    }
}

static void start(uint32_t index, uint8_t life)
{
    post((event){.kind = EVENT_START, .to = index, .detail = life});
}

static void remove_first_node(void)
{
    buffer transaction = {0};
    sample_value(&transaction, "[[\"sherd\", \"remove_node\", [\"node0\"]]]");
    key_pair admin = test_key(ROLE_ADMIN, 0);
    buffer body = {0};
    envelope_encode(&body, &network.network,
                    &(request_head){.expiry_ms = instant_of(time_ms + 60000).wall_ms},
                    buffer_bytes(&transaction), 1, &admin);
    buffer_free(&transaction);
    ask(VICTIM, REQUEST_ENVELOPE, &body);
    pass_time(2000);
    assert_int_equal(atlas_roster(node_atlas(nodes[VICTIM].node))->shards[0].handover, 1);
}

static void tell_story(void)
{
    for (uint32_t i = 0; i < network.node_count; i++) start(i, 0);
    pass_time(1000);
    buffer body = {0};
    sign_deployment(&body, &network, instant_of(time_ms).wall_ms);
    ask(VICTIM, REQUEST_ENVELOPE, &body);
    pay(VICTIM, 1, 1);
    pay(network.node_count - 1, 0, 1);
    ask(VICTIM, REQUEST_STATUS, &body);
    ask(VICTIM, REQUEST_BLOCK, &body);
    assert_int_equal(replies, 5);

    cut_off = VICTIM;
    pay(1, 0, 2);
    cut_off = NOBODY;
    pass_time(1000);
    cut_off = 0;
    pay(1, 0, 1);
    pass_time(3000);
    cut_off = NOBODY;
    pay(VICTIM, 0, 24);
    start(VICTIM, 1);
    pass_time(4000);
    pay(VICTIM, 0, 1);
    pass_time(2000);
    assert_int_equal(replies, 33);
    remove_first_node();
}

static void record(const char *protocol, uint32_t committee_size)
{
    genesis_start(&network);
    genesis_settings settings = network.settings;
    settings.checkpoint_blocks = 8;
    test_genesis(&network, SHARDS, committee_size, &settings, 0);
    snprintf(network.protocol, sizeof network.protocol, "%s", protocol);
    assert_true(genesis_seal(&network, NULL));
    signature_memo_start(MEMO_ED25519);
    is_telling = true;
    tell_story();
    is_telling = false;
}

void node_seed(void)
{
    record("ahl+", 3);
}

void node_pbft_seed(void)
{
    record("pbft", 4);
}

bool node_try(bytes input)
{
    decoder d = decoder_of(input);
    size_t moment = decode_below(&d, count_of(&recording));
    uint32_t liar = decode_below(&d, network.node_count);
    if (d.fault || liar == VICTIM) return false;
    const genesis_node *its = &network.nodes[liar];
    static public_key keys[3];
    keys[0] = its->identity;
    keys[1] = its->result_key;
    keys[2] = network.admins[0];
    fuzz_give_keys(keys, COUNT_OF(keys));

    size_t next = moment;
    while (event_at(&recording, next).kind != EVENT_START) next--;
    for (; next <= moment; next++) apply(event_at(&recording, next));
    event lie = {EVENT_MESSAGE, VICTIM, liar, 0, event_at(&recording, moment).time_ms, BYTES_EMPTY};
    while (d.rest.size > 0) {
        lie.shard = decode_below(&d, MAX_SHARDS);
        lie.body = decode_bytes(&d);
        lie.body.data = memory_copy(lie.body.data, lie.body.size); /* so that ASan sees its end */
        apply(lie);
        free((void *)lie.body.data);
    }
    for (; next < MIN_OF(moment + EVENTS_AFTERWARDS, count_of(&recording)); next++)
        apply(event_at(&recording, next));
    lone_node_stop(&nodes[VICTIM]);
    nodes[VICTIM].node = NULL;
    return true;
}

bool node_pbft_try(bytes input)
{
    return node_try(input);
}
