/* The ledger, in the middle of transactions between two shards. The cluster's twins check that it
 * stays deterministic, and that whatever state the input leads to survives a checkpoint. */
#include "fuzz.h"
#include "ledger/epoch_record.h"
#include "ledger/layout.h"
#include "ledger/nodes.h"

enum {
    SHARDS = 2,
    PAYMENT_STAGES = 8,
    STAGES = PAYMENT_STAGES + 7, /* the rest are of shard 1's first moments, after its founding */
};

static cluster *cluster_in_payments(void)
{
    cluster *c = cluster_with_kv(SHARDS, 1);
    for (uint32_t home = 0; home < SHARDS; home++)
        submit(c, home, "kv.add %s 1 & kv.add %s 1 | kv.measure k 3 | kv.put %s 5", key_on(c, 0, 0),
               key_on(c, 1, 0), key_on(c, 1 - home, 0));
    submit_deployment(c, 0, "more", "return { f = { run = function() end } }");
    cluster_block(c, 1);
    cluster_block(c, 0);
    return c;
}

static cluster *cluster_in_growth(void)
{
    cluster *c = cluster_with_kv(1, 1);
    submit(c, 0, "kv.fill p 8 3");
    add_nodes(c, 1);
    govern(c, "add_shard true");
    tell_shard(c, ready_of(c, 1, 1));
    tell_shard(c, seal_of(c, 0));
    return c;
}

/* Each stage carries the packets once more, so that each kind of message has its moment. */
static cluster *cluster_at(uint32_t stage)
{
    bool is_growing = stage >= PAYMENT_STAGES;
    cluster *c = is_growing ? cluster_in_growth() : cluster_in_payments();
    for (uint32_t i = is_growing ? PAYMENT_STAGES : 0; i < stage; i++)
        cluster_deliver(c, i % SHARDS, (i + 1) % SHARDS);
    return c;
}

static stream_batch next_batch(cluster *c, uint32_t from)
{
    return cluster_batch(c, from, 1 - from, cluster_head(c, 1 - from)->streams[from].received + 1,
                         UINT32_MAX);
}

static bool execute_and_stop(cluster *c, uint32_t shard)
{
    cluster_block(c, shard);
    cluster_block(c, shard);
    cluster_stop(c);
    return true;
}

/* input = stage, then packets as byte strings */
void packet_seed(void)
{
    for (uint32_t stage = 0; stage < STAGES; stage++) {
        cluster *c = cluster_at(stage);
        buffer seed = {0};
        encode_uint(&seed, stage);
        buffer_append(&seed, next_batch(c, stage % SHARDS).packets);
        fuzz_take_seed(&seed);
        cluster_stop(c);
    }
}

bool packet_try(bytes input)
{
    decoder d = decoder_of(input);
    uint32_t stage = decode_below(&d, STAGES);
    bytes packets = d.rest;
    uint32_t count = 0;
    for (; d.rest.size > 0; count++) decode_bytes(&d);
    if (d.fault) return false;

    cluster *c = cluster_at(stage);
    stream_batch batch = next_batch(c, stage % SHARDS);
    batch.packets = packets;
    batch.packet_count = count;
    batch.leaf.sent = batch.first + count - 1;
    cluster_add_batch(c, 1 - stage % SHARDS, &batch);
    return execute_and_stop(c, 1 - stage % SHARDS);
}

/* input = the items of a block of shard 0 */
void execution_seed(void)
{
    cluster *c = cluster_at(1);
    buffer *items = &c->shards[0].items;
    request paid =
        submit(c, 0, "kv.move a b 0 & kv.emit | kv.fill p 3 10 | kv.put j [1,[2]] | kv.fail");
    send_request(c, paid);
    ask(c, 0, (query){.kind = QUERY_ENVELOPE, .envelope_id = paid.id});
    fuzz_take_seed(items);
    ask_key(c, "kv", key_on(c, 0, 0));
    ask_page(c, 0, "k", "k0", 10);
    ask(c, 0, (query){.kind = QUERY_CONTRACT, .contract = bytes_of_text("kv")});
    ask(c, 0, (query){.kind = QUERY_SHARD});
    fuzz_take_seed(items);
    submit_deployment(c, 0, "kv", "return { get = { run = function() return 1 end } }");
    stream_batch batch = next_batch(c, 1);
    cluster_add_batch(c, 0, &batch);
    fuzz_take_seed(items);
    submit(c, 0, "sherd.add_measurement \"%064d\" | sherd.move_node node1 0 | sherd.reshuffle true",
           1);
    fuzz_take_seed(items);
    for (bulletin_kind kind = 0; kind < BULLETIN_KIND_COUNT; kind++)
        post(c, (bulletin){.kind = kind, .number = 1, .result_key = {{1}}});
    fuzz_take_seed(items);
    cluster_stop(c);
}

bool execution_try(bytes input)
{
    cluster *c = cluster_at(1);
    buffer_set(&c->shards[0].items, input);
    for (decoder d = decoder_of(input); d.rest.size > 0; c->shards[0].item_count++)
        block_item_decode(&d);
    return execute_and_stop(c, 0);
}

static const uint8_t FIRST_PIECE[] = {SPACE_WORK, 0, 0, 0, 0};
static cluster *checkpointed;

/* input = a checkpoint's record of unfinished work */
void snapshot_seed(void)
{
    for (uint32_t stage = 0; stage < PAYMENT_STAGES; stage++) {
        if (checkpointed) cluster_stop(checkpointed);
        checkpointed = cluster_at(stage);
        ask_key(checkpointed, "kv", key_on(checkpointed, 0, 0));
        cluster_block(checkpointed, 0);
        bytes piece;
        assert_true(state_get(checkpointed->shards[0].steady.state,
                              bytes_of(FIRST_PIECE, sizeof FIRST_PIECE), &piece));
        fuzz_add_seed(piece);
    }
}

bool snapshot_try(bytes input)
{
    state *s = checkpointed->shards[0].steady.state;
    state_put(s, bytes_of(FIRST_PIECE, sizeof FIRST_PIECE), input);
    problem why;
    charter first;
    assert_true(
        roster_first_charter(cluster_roster(checkpointed), &checkpointed->genesis, 0, &first));
    ledger *l = ledger_open(&checkpointed->genesis, &first, s, &why);
    ledger_close(l);
    return l != NULL;
}

static cluster *reshuffled;

void epoch_seed(void)
{
    reshuffled =
        cluster_of((cluster_shape){.shards = SHARDS, .size = 3, .formation = FORMATION_DEV});
    govern(reshuffled, "reshuffle true");
    nodes_settle(reshuffled);
    fuzz_add_seed(system_value(reshuffled, SYSTEM_EPOCH_PREFIX "1"));
}

bool epoch_try(bytes input)
{
    static epoch_summary checked;
    problem why;
    return epoch_check(input, &reshuffled->genesis, cluster_roster(reshuffled), &checked, &why);
}
