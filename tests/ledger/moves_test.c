/* Random payments while the network reshuffles and grows twice, over streams that are carried in
 * any order, with shards that stall and twins that restart. SHERD_SEEDS=COUNT tries more seeds. */
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "ledger/census.h"

enum {
    POINTERS = 2,
    TARGETS = 12,
    SEEDS = 8,
    MAX_ACCOUNTS = 40,
    MAX_PAYMENTS = 2000,
    MAX_TURNS = 200000,
    OPENING_BALANCE = 50,
    BALLAST_KEYS = 100, /* large enough that a copy takes several pieces */
};

typedef struct {
    request request;
    uint32_t from;
    uint32_t to;
    uint32_t amount;
} payment;

typedef struct {
    cluster *cluster;
    uint32_t accounts;
    uint32_t count;
    payment payments[MAX_PAYMENTS];
} economy;

static uint32_t pick(economy *e, uint64_t bound)
{
    return (uint32_t)rng_below(&e->cluster->random, bound);
}

/* A payment that commits leaves a key that counts its runs, and for a while a key of scrap. */
static void pay(economy *e)
{
    cluster *c = e->cluster;
    payment *p = &e->payments[e->count];
    p->from = pick(e, e->accounts);
    p->to = pick(e, e->accounts);
    p->amount = 1 + pick(e, OPENING_BALANCE);
    uint32_t scrap = pick(e, 8);
    p->request =
        submit(c, pick(e, c->shard_count),
               "kv.move a%u a%u %u & kv.add runs%u 1 | kv.put scrap%u 1 | kv.delete scrap%u",
               p->from, p->to, p->amount, e->count, scrap, (scrap + 1) % 8);
    e->count++;
}

/* These move no money. They bring copies, firm claims and lapses to the slots that move. */
static void meddle(economy *e)
{
    cluster *c = e->cluster;
    uint32_t home = pick(e, c->shard_count);
    uint32_t account = pick(e, e->accounts);
    uint32_t pointer = pick(e, POINTERS);
    if (pick(e, 2))
        submit_copies(c, home, 2, "kv.get a%u", account);
    else
        submit_copies(c, home, 3, "kv.get a%u & kv.through ptr%u & kv.put ptr%u t%u", account,
                      pointer, pointer, pick(e, TARGETS));
    if (pick(e, 12) == 0) c->now_ms += 1100;
}

static void take_a_turn(economy *e)
{
    cluster *c = e->cluster;
    uint32_t to = pick(e, c->shard_count);
    uint32_t from = pick(e, c->shard_count);
    if (from != to && cluster_head(c, from)->header.height > 0) {
        uint64_t first = ledger_acknowledged(cluster_ledger(c, from), to) + 1;
        stream_batch batch = cluster_batch(c, from, to, first, pick(e, 4) ? UINT32_MAX : 2);
        cluster_add_batch(c, to, &batch);
    }
    if (pick(e, 60) == 0) c->shards[to].down = true;
    if (pick(e, 5) == 0) c->shards[to].down = false;
    if (!c->shards[to].down) cluster_block(c, to);
    if (pick(e, 6) == 0) nodes_speak(c);
}

static void vote_and_live_through(economy *e, const char *script, uint32_t pace)
{
    cluster *c = e->cluster;
    assert_all_committed(c, govern(c, "%s", script));
    for (int turn = 0; roster_is_in_transition(cluster_roster(c)); turn++) {
        assert_true(turn < MAX_TURNS);
        if (pick(e, pace) == 0 && e->count < MAX_PAYMENTS) pay(e);
        if (pick(e, pace) == 0 && e->count < MAX_PAYMENTS) meddle(e);
        if (pick(e, 10 * pace) == 0 && e->count > 0)
            send_request(c, e->payments[pick(e, e->count)].request);
        take_a_turn(e);
    }
}

static void open_accounts(economy *e)
{
    cluster *c = e->cluster;
    for (uint32_t i = 0; i < e->accounts; i++) submit(c, 0, "kv.put a%u %d", i, OPENING_BALANCE);
    for (uint32_t i = 0; i < POINTERS; i++) submit(c, 0, "kv.put ptr%u t0", i);
    for (uint32_t i = 0; i < TARGETS; i++) submit(c, 0, "kv.put t%u 0", i);
    submit(c, 0, "kv.fill ballast %d 5000", BALLAST_KEYS);
    cluster_settle(c);
}

static void assert_number(cluster *c, const char *prefix, uint32_t index, int64_t expected)
{
    char key[32];
    char value[32];
    snprintf(key, sizeof key, "%s%u", prefix, index);
    snprintf(value, sizeof value, "%lld", (long long)expected);
    assert_kv(c, key, value);
}

static void check_books(economy *e)
{
    cluster *c = e->cluster;
    for (uint32_t shard = 0; shard < c->shard_count; shard++) c->shards[shard].down = false;
    nodes_settle(c);
    for (uint32_t i = 0; i < e->count; i++) send_request(c, e->payments[i].request);
    cluster_settle(c);
    for (uint32_t i = 0; i < 8; i++) submit(c, 0, "kv.delete scrap%u", i);

    int64_t changes[MAX_ACCOUNTS] = {0};
    uint32_t committed = 0;
    for (uint32_t i = 0; i < e->count; i++) {
        const payment *p = &e->payments[i];
        if (!outcome_of(c, p->request, 0).committed) {
            assert_aborted(c, p->request, "insufficient funds");
            continue;
        }
        changes[p->from] -= p->amount;
        changes[p->to] += p->amount;
        committed++;
        assert_number(c, "runs", i, 1);
    }
    for (uint32_t i = 0; i < e->accounts; i++)
        assert_number(c, "a", i, OPENING_BALANCE + changes[i]);
    assert_true(committed > 0);
    assert_census(c, e->accounts + BALLAST_KEYS + POINTERS + TARGETS + committed);
}

static void try_seed(uint64_t seed)
{
    economy *e = NEW(economy);
    cluster *c = e->cluster =
        with_kv(cluster_of((cluster_shape){.shards = 1 + (uint32_t)(seed % 3),
                                           .size = 3,
                                           .formation = seed % 2 ? FORMATION_DEV : FORMATION_FIXED,
                                           .settings.checkpoint_blocks = 3 + seed % 17,
                                           .seed = seed}));
    e->accounts = 4 + pick(e, MAX_ACCOUNTS - 3);
    uint32_t pace = 2 + pick(e, 6);
    open_accounts(e);
    add_nodes(c, 6);
    vote_and_live_through(e, "add_shard false", pace);
    if (pick(e, 2)) vote_and_live_through(e, "reshuffle false", pace);
    vote_and_live_through(e, "add_shard false", pace);
    check_books(e);
    cluster_stop(c);
    free(e);
}

TEST(no_money_or_key_is_lost_or_doubled_and_each_envelope_runs_once)
{
    try_each_seed(SEEDS, try_seed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_money_or_key_is_lost_or_doubled_and_each_envelope_runs_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
