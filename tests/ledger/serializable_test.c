/* Random transactions, reads and upgrades on a few keys, over streams that delay, repeat, cut and
 * drop their batches, and in some runs while a new shard takes some of the keys. Each key
 * holds the number of its last writer, and each transaction returns what it saw, so the test can
 * look for one serial order that explains it all and keeps to real time. SHERD_SEEDS=COUNT tries
 * more seeds. */
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "ledger/backlog.h"
#include "ledger/nodes.h"

enum {
    SEEDS = 12,
    OPERATIONS = 120,
    MAX_KEYS = 12,
    MAX_STEPS = 4,
    DELAYED_BATCHES = 8,
};

/* A step is a key, whether to write it, and whether what the last step saw shifts the key. The
 * report is "VERSION", then " KEY SEEN WROTE" for each step; an abort gives it after an "@". */
static const char CONTRACT[] =
    "return { run = { params = { 'id: integer', 'keys: integer', 'hint: integer',\n"
    "                            'fail: integer', 'steps: json' },\n"
    "  run = function(id, keys, hint, fail, steps)\n"
    "    if hint == 1 then ledger.lock('k' .. steps[1][1], 'k' .. steps[#steps][1]) end\n"
    "    local report, seen, used = '%u', 0, {}\n"
    "    for _, step in ipairs(steps) do\n"
    "      local key = (step[1] + step[3] * seen) %% keys\n"
    "      if not used['k' .. key] then\n"
    "        used['k' .. key] = true\n"
    "        seen = ledger.get('k' .. key) or 0\n"
    "        if step[2] == 1 then ledger.put('k' .. key, id) end\n"
    "        report = report .. ' ' .. key .. ' ' .. seen .. ' ' .. step[2]\n"
    "      end\n"
    "    end\n"
    "    if fail == 1 then ledger.abort('@' .. report) end\n"
    "    return report\n"
    "  end } }\n";

typedef struct {
    request request;
    uint64_t sent_after; /* these two count the cluster's blocks */
    uint64_t answered_in;
    uint64_t version; /* 0 for a query */
    uint32_t count;
    struct {
        uint64_t key;
        uint64_t seen;
        bool wrote;
    } steps[MAX_STEPS];
    bool was_refused;
    bool placed;
} operation;

typedef struct {
    cluster *cluster;
    bool will_grow;
    uint32_t keys;
    uint32_t write_percent;
    unsigned version;
    uint32_t count;
    operation operations[OPERATIONS + MAX_KEYS]; /* each writes its place here, plus one */
    struct {
        uint32_t to;
        stream_batch batch;
    } delayed[DELAYED_BATCHES];
} history;

static uint32_t pick(history *h, uint64_t bound)
{
    return (uint32_t)rng_below(&h->cluster->random, bound);
}

static void upgrade(history *h)
{
    char source[sizeof CONTRACT + 16];
    snprintf(source, sizeof source, CONTRACT, ++h->version);
    submit_deployment(h->cluster, 0, "app", source);
}

static void grow(history *h)
{
    submit_node(h->cluster, SYSTEM_ADD_NODE, "spare", h->cluster->genesis.node_count);
    submit(h->cluster, 0, "sherd.add_shard false");
    h->will_grow = false;
}

static void start_read(history *h, uint32_t key)
{
    char name[16];
    snprintf(name, sizeof name, "k%u", key);
    h->operations[h->count++] = (operation){.request = ask_key(h->cluster, "app", name),
                                            .sent_after = h->cluster->blocks,
                                            .count = 1,
                                            .steps[0].key = key};
}

static void start_transaction(history *h)
{
    buffer script = {0};
    buffer_printf(&script, "app.run %u %u", h->count + 1, h->keys);
    buffer_printf(&script, " %d", pick(h, 300) < h->write_percent);
    buffer_printf(&script, " %d [", pick(h, 8) == 0);
    for (uint32_t left = 1 + pick(h, MAX_STEPS); left > 0; left--) {
        buffer_printf(&script, "[%u,", pick(h, h->keys));
        buffer_printf(&script, "%d,", pick(h, 100) < h->write_percent);
        buffer_printf(&script, "%d]%s", pick(h, 3) == 0, left > 1 ? "," : "]");
    }
    request r = submit(h->cluster, pick(h, h->cluster->shard_count), "%s", buffer_text(&script));
    h->operations[h->count++] = (operation){.request = r, .sent_after = h->cluster->blocks};
    buffer_free(&script);
}

/* Cuts a batch anywhere. It arrives now or later, perhaps again, or never. */
static void carry_badly(history *h)
{
    cluster *c = h->cluster;
    uint32_t slot = pick(h, DELAYED_BATCHES);
    if (h->delayed[slot].batch.first > 0 && pick(h, 3) == 0)
        cluster_add_batch(c, h->delayed[slot].to, &h->delayed[slot].batch);
    uint32_t from = pick(h, c->shard_count);
    uint32_t to = (from + 1 + pick(h, c->shard_count - 1)) % c->shard_count;
    uint64_t first = ledger_acknowledged(cluster_ledger(c, from), to) + 1;
    if (pick(h, 4) == 0) first += pick(h, cluster_head(c, from)->streams[to].sent + 2 - first);
    h->delayed[slot].to = to;
    h->delayed[slot].batch = cluster_batch(c, from, to, first, pick(h, 3) ? UINT32_MAX : 2);
    if (pick(h, 4) > 0) cluster_add_batch(c, to, &h->delayed[slot].batch);
}

static void note_answers(history *h)
{
    for (operation *o = h->operations; o < h->operations + h->count; o++) {
        const given_answer *given = cluster_answer(h->cluster, &o->request.id);
        if (!given || (o->answered_in > 0 && !o->was_refused)) continue;
        o->was_refused = given->answer.kind == ANSWER_REFUSED;
        o->answered_in = given->block;
    }
}

static void live_through(history *h)
{
    cluster *c = h->cluster;
    uint32_t pace = 2 + pick(h, 12);
    while (h->count < OPERATIONS) {
        if (pick(h, pace) == 0) start_transaction(h);
        if (pick(h, 3 * pace) == 0 && h->count < OPERATIONS) start_read(h, pick(h, h->keys));
        if (pick(h, 50 * pace) == 0) upgrade(h);
        const operation *earlier = &h->operations[pick(h, h->count)];
        if (pick(h, 20) == 0 && h->count > 0 && earlier->request.kind == ITEM_ENVELOPE)
            send_request(c, earlier->request);
        if (h->will_grow && pick(h, 4 * pace) == 0) grow(h);
        if (cluster_roster(c)->growth != GROWTH_NONE && pick(h, 4) == 0) nodes_speak(c);
        carry_badly(h);
        carry_badly(h);
        uint32_t shard = pick(h, c->shard_count);
        c->now_ms += pick(h, 8);
        c->now_ms -= 3;
        /* Copies run out, and claims lapse. */
        if (pick(h, 30 * pace) == 0) c->now_ms += STALL_MS;
        if (c->shards[shard].item_count > 0 || ledger_due_ms(cluster_ledger(c, shard)) <= c->now_ms)
            cluster_block(c, shard);
        note_answers(h);
    }
    nodes_settle(c);
    for (uint32_t key = 0; key < h->keys; key++) start_read(h, key);
    assert_at_rest(c);
    note_answers(h);
}

/* A new shard may refuse a request, and an old one a read of a key that has left. */
static bool was_turned_away(cluster *c, const operation *o)
{
    assert_true(is_answered(c, o->request));
    const answer *a = &cluster_answer(c, &o->request.id)->answer;
    return c->shard_count > c->genesis.shard_count && a->kind == ANSWER_REFUSED &&
           (a->refused == REFUSAL_BUSY || a->refused == REFUSAL_WRONG_SHARD);
}

static void read_report(cluster *c, operation *o)
{
    if (was_turned_away(c, o)) {
        o->count = 0;
        return;
    }
    if (o->request.kind == ITEM_QUERY) {
        const answer *a = answer_to(c, o->request, ANSWER_VALUE);
        o->steps[0].seen = a->found ? strtoull(json_text(c, a->value), NULL, 10) : 0;
        return;
    }
    outcome ended = outcome_of(c, o->request, 0);
    char text[256];
    if (ended.committed)
        snprintf(text, sizeof text, "%s", json_text(c, ended.results));
    else
        snprintf(text, sizeof text, "%.*s", BYTES_PRINTF(ended.error));
    char *at = text + strcspn(text, ended.committed ? "\"" : "@");
    if (!*at) fail_msg("aborted: %s", text);
    o->version = strtoull(at + 1, &at, 10);
    for (; *at == ' '; o->count++) {
        o->steps[o->count].key = strtoull(at, &at, 10);
        o->steps[o->count].seen = strtoull(at, &at, 10);
        o->steps[o->count].wrote = strtoull(at, &at, 10) && ended.committed;
    }
    assert_true(o->count > 0);
}

static bool must_precede(const operation *a, const operation *b)
{
    if (a->answered_in <= b->sent_after || (a->version > 0 && a->version < b->version)) return true;
    for (uint32_t i = 0; i < a->count; i++)
        for (uint32_t j = 0; j < b->count; j++)
            if (b->steps[j].wrote && a->steps[i].key == b->steps[j].key &&
                a->steps[i].seen == b->steps[j].seen)
                return true;
    return false;
}

static bool may_come_next(const history *h, const operation *o, const uint64_t *values)
{
    for (uint32_t i = 0; i < o->count; i++)
        if (values[o->steps[i].key] != o->steps[i].seen) return false;
    for (const operation *other = h->operations; other < h->operations + h->count; other++)
        if (other != o && !other->placed && must_precede(other, o)) return false;
    return true;
}

static bool has_serial_order(history *h)
{
    uint64_t values[MAX_KEYS] = {0};
    for (uint32_t placed = 0; placed < h->count; placed++) {
        uint32_t next = 0;
        while (h->operations[next].placed || !may_come_next(h, &h->operations[next], values))
            if (++next == h->count) return false;
        operation *o = &h->operations[next];
        o->placed = true;
        for (uint32_t i = 0; i < o->count; i++)
            if (o->steps[i].wrote) values[o->steps[i].key] = next + 1;
    }
    return true;
}

static void try_seed(uint64_t seed)
{
    history *h = NEW(history);
    uint32_t shards = 2 + (uint32_t)(seed % (MAX_TEST_SHARDS - 1));
    h->will_grow = shards < MAX_TEST_SHARDS && seed % 3 > 0;
    h->cluster = cluster_start(shards, 5 + seed % 23, seed);
    h->keys = 2 + pick(h, MAX_KEYS - 1);
    h->write_percent = seed % 2 ? 67 : 5 + pick(h, 25);
    upgrade(h);
    cluster_settle(h->cluster);
    live_through(h);
    for (uint32_t i = 0; i < h->count; i++) read_report(h->cluster, &h->operations[i]);
    if (!has_serial_order(h)) fail_msg("seed %u: no serial order explains it", (unsigned)seed);
    cluster_stop(h->cluster);
    free(h);
}

TEST(every_history_ends_and_is_strictly_serializable_with_or_without_restarts)
{
    try_each_seed(SEEDS, try_seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_history_ends_and_is_strictly_serializable_with_or_without_restarts),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
