#include "ledger/cluster.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "crypto/merkle.h"
#include "store/memory_table.h"

enum {
    MAX_SETTLING_ROUNDS = 20000
};

static void open_replica(cluster *c, uint32_t shard, test_replica *r)
{
    problem why;
    r->state = state_open(r->table, task_queue_executor(&c->tasks), &c->genesis.network, &why);
    if (!r->state) fail_msg("%s", why.message);
    charter first;
    const roster *listed = shard < c->genesis.shard_count ? NULL : cluster_roster(c);
    assert_true(roster_first_charter(listed, &c->genesis, shard, &first));
    r->ledger = ledger_open(&c->genesis, &first, r->state, &why);
    if (!r->ledger) fail_msg("%s", why.message);
}

static void close_replica(test_replica *r)
{
    ledger_close(r->ledger);
    state_close(r->state);
}

static void start_shards(cluster *c, uint32_t count)
{
    assert_in_range(count, 1, MAX_TEST_SHARDS);
    for (; c->shard_count < count; c->shard_count++) {
        test_shard *s = &c->shards[c->shard_count];
        s->steady.table = memory_table_create();
        s->twin.table = memory_table_create();
        open_replica(c, c->shard_count, &s->steady);
        open_replica(c, c->shard_count, &s->twin);
    }
}

static void make_genesis(genesis *g, const cluster_shape *shape)
{
    test_genesis(g, shape->shards, MAX_OF(shape->size, 1), NULL, 0);
    g->settings.max_lifetime_ms = 2 * LIFETIME_MS;
    g->settings.retention_ms = RETENTION_MS;
    g->settings.checkpoint_blocks = MAX_OF(shape->settings.checkpoint_blocks, 1);
    g->settings.epoch_ms = shape->settings.epoch_ms;
    g->settings.moves = shape->settings.moves;
    g->settings.risk_bits = shape->settings.risk_bits;
    g->settings.seat_wait_ms = SEAT_WAIT_MS;
    g->formation = shape->formation;
    if (shape->is_pbft) snprintf(g->protocol, sizeof g->protocol, "pbft");
    g->admin_count = MAX_OF(shape->admins, 1);
    g->admins = memory_resize(g->admins, g->admin_count, sizeof *g->admins);
    for (uint32_t i = 0; i < g->admin_count; i++) g->admins[i] = test_key(ROLE_ADMIN, i).public;
    problem why;
    if (!genesis_seal(g, &why)) fail_msg("%s", why.message);
}

cluster *cluster_of(cluster_shape shape)
{
    cluster *c = NEW(cluster);
    make_genesis(&c->genesis, &shape);
    c->random.state = shape.seed;
    c->now_ms = START_MS;
    c->signer = test_key(ROLE_ADMIN, 0);
    start_shards(c, shape.shards);
    return c;
}

cluster *cluster_start(uint32_t shards, uint64_t checkpoint_blocks, uint64_t seed)
{
    return cluster_of((cluster_shape){
        .shards = shards, .settings.checkpoint_blocks = checkpoint_blocks, .seed = seed});
}

void cluster_stop(cluster *c)
{
    for (test_shard *s = c->shards; s < c->shards + c->shard_count; s++) {
        close_replica(&s->steady);
        close_replica(&s->twin);
        table_close(s->steady.table);
        table_close(s->twin.table);
        buffer_free(&s->items);
    }
    map_free(&c->answers, free);
    arena_free(&c->memory);
    genesis_free(&c->genesis);
    free(c);
}

void cluster_add(cluster *c, uint32_t shard, item_kind kind, bytes encoded)
{
    block_item_encode(&c->shards[shard].items, (block_item){kind, encoded});
    c->shards[shard].item_count++;
}

const given_answer *cluster_answer(cluster *c, const request_id *id)
{
    return map_get(&c->answers, request_id_bytes(id));
}

static void collect_answers(cluster *c, const ledger_head *head)
{
    merkle_stream tree = {0};
    for (size_t i = 0; i < head->answer_count; i++) {
        map_entry *entry = map_insert(&c->answers, request_id_bytes(&head->answer_ids[i]));
        if (!entry->value) entry->value = NEW(given_answer);
        given_answer *given = entry->value;
        assert_true(given->block < c->blocks);
        given->block = c->blocks;
        given->times++;
        problem why;
        if (!answer_decode(arena_copy(&c->memory, head->answers[i]), &given->answer, &why))
            fail_msg("%s", why.message);
        merkle_stream_add(&tree, &head->answer_hashes[i]);
    }
    digest root = merkle_stream_root(&tree);
    assert_true(digest_equal(&root, &head->header.answers_root));
}

static digest write_checkpoint(cluster *c, test_replica *r)
{
    state_freeze(r->state);
    state_write_frozen(r->state);
    task_queue_drain(&c->tasks);
    return state_root(r->state);
}

static void assert_membership_agrees(const ledger *steady, const ledger *twin)
{
    assert_bytes_equal(ledger_encoded_roster(twin), ledger_encoded_roster(steady));
    assert_bytes_equal(buffer_bytes(&ledger_unsealed(twin)->header),
                       buffer_bytes(&ledger_unsealed(steady)->header));
    assert_int_equal(ledger_previous_committee(twin)->size,
                     ledger_previous_committee(steady)->size);
    ledger_progress progress[2] = {0};
    ledger_get_progress(steady, &progress[0]);
    ledger_get_progress(twin, &progress[1]);
    assert_true(member_list_has_same(&progress[0].unready, &progress[1].unready));
    assert_int_equal(progress[0].roll_count, progress[1].roll_count);
    assert_int_equal(progress[0].is_roll_complete, progress[1].is_roll_complete);
    assert_int_equal(progress[0].slots_leaving, progress[1].slots_leaving);
}

static void assert_twins_agree(const test_shard *s)
{
    const ledger *steady = s->steady.ledger;
    const ledger *twin = s->twin.ledger;
    assert_bytes_equal(ledger_last(twin)->encoded_header, ledger_last(steady)->encoded_header);
    assert_int_equal(ledger_last(twin)->checkpoint, ledger_last(steady)->checkpoint);
    assert_int_equal(ledger_due_ms(twin), ledger_due_ms(steady));
    assert_int_equal(ledger_is_saturated(twin), ledger_is_saturated(steady));
    assert_membership_agrees(steady, twin);
}

void cluster_block(cluster *c, uint32_t shard)
{
    test_shard *s = &c->shards[shard];
    block b = {.shard = shard, .time_ms = c->now_ms++, .item_count = s->item_count};
    b.items = buffer_bytes(&s->items);
    digest block_digest = hash_of(b.items);
    ledger_execute(s->steady.ledger, &b, &block_digest);
    ledger_execute(s->twin.ledger, &b, &block_digest);
    s->items.size = s->item_count = 0;
    c->blocks++;
    collect_answers(c, cluster_head(c, shard));
    assert_twins_agree(s);
    start_shards(c, cluster_roster(c)->shard_count);
    if (!cluster_head(c, shard)->checkpoint) return;

    digest steady_root = write_checkpoint(c, &s->steady);
    digest twin_root = write_checkpoint(c, &s->twin);
    assert_true(digest_equal(&steady_root, &twin_root));
    if (rng_chance(&c->random, 1, 3)) return;
    close_replica(&s->twin);
    open_replica(c, shard, &s->twin);
    assert_twins_agree(s);
}

static bytes keep(cluster *c, buffer *b)
{
    bytes kept = arena_copy(&c->memory, buffer_bytes(b));
    buffer_free(b);
    return kept;
}

/* The ledger takes signatures and paths as checked, so these batches have no real ones. */
stream_batch cluster_batch(cluster *c, uint32_t from, uint32_t to, uint64_t first, uint32_t limit)
{
    const ledger_head *head = cluster_head(c, from);
    stream_batch batch = {.leaf = head->streams[to], .first = first};
    batch.hash_before = batch.leaf.running_hash;
    buffer certified = {0};
    buffer packets = {0};
    buffer later = {0};
    certified_header_encode(&certified, head->encoded_header, &(endorsement){0}, 1);
    for (uint64_t number = first; number <= batch.leaf.sent; number++) {
        digest before;
        bytes packet = ledger_packet(cluster_ledger(c, from), to, number, &before);
        assert_in_range(packet.size, 1, MAX_PACKET_BYTES);
        if (number == first) batch.hash_before = before;
        if (batch.packet_count < limit && later.size == 0 && packets.size + packet.size < MIB) {
            encode_bytes(&packets, packet);
            batch.packet_count++;
        } else {
            digest packet_hash = hash_of(packet);
            buffer_append(&later, digest_bytes(&packet_hash));
        }
    }
    batch.certified = keep(c, &certified);
    batch.packets = keep(c, &packets);
    batch.later_hashes = keep(c, &later);
    return batch;
}

void cluster_add_batch(cluster *c, uint32_t to, const stream_batch *batch)
{
    buffer encoded = {0};
    stream_batch_encode(&encoded, batch);
    cluster_add(c, to, ITEM_STREAM, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

static void carry(cluster *c, uint32_t from, uint32_t to)
{
    uint64_t next = cluster_head(c, to)->streams[from].received + 1;
    stream_batch batch = cluster_batch(c, from, to, next, UINT32_MAX);
    cluster_add_batch(c, to, &batch);
}

void cluster_deliver(cluster *c, uint32_t from, uint32_t to)
{
    carry(c, from, to);
    cluster_block(c, to);
}

static bool has_news(cluster *c, uint32_t from, uint32_t to)
{
    const stream_leaf *leaf = &cluster_head(c, from)->streams[to];
    if (ledger_peer_handover(cluster_ledger(c, to), from) == UINT64_MAX) return false;
    return leaf->sent > cluster_head(c, to)->streams[from].received ||
           leaf->received > ledger_acknowledged(cluster_ledger(c, to), from);
}

bool cluster_step(cluster *c)
{
    uint64_t blocks_before = c->blocks;
    for (uint32_t to = 0; to < c->shard_count; to++) {
        if (c->shards[to].down) continue;
        for (uint32_t from = 0; from < c->shard_count; from++)
            if (!c->shards[from].down && has_news(c, from, to)) carry(c, from, to);
        if (c->shards[to].item_count > 0 || ledger_due_ms(cluster_ledger(c, to)) <= c->now_ms)
            cluster_block(c, to);
    }
    return c->blocks > blocks_before;
}

void cluster_settle(cluster *c)
{
    for (int round = 0; round < MAX_SETTLING_ROUNDS; round++)
        if (!cluster_step(c)) return;
    fail_msg("the shards never come to rest");
}
