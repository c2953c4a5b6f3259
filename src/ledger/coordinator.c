#include "ledger/coordinator.h"

#include "base/memory.h"
#include "ledger/governance.h"
#include "ledger/layout.h"
#include "ledger/run.h"
#include "ledger/shard.h"
#include "ledger/shard_set.h"

/* Holding a busy local key across the network makes all its users take turns at one a round
 * trip. So a transaction does that only after this many conflicts, to be sure of finishing. */
enum {
    CONFLICTS_BEFORE_LOCKING_HOME = 3
};

static lock_claim *home_claim(const ledger *l, const transaction *t)
{
    return lock_table_claim(&l->locks, l->shard, t->priority.serial);
}

static void release_home(ledger *l, transaction *t)
{
    lock_claim *claim = home_claim(l, t);
    if (claim) lock_table_release(&l->locks, claim);
    t->awaits_home = false;
}

/* AbortTx: ends the attempt. `released` is a shard that needs no telling, or this one. */
static void release_all(ledger *l, transaction *t, uint32_t released)
{
    shard_set told = {0};
    shard_set_add(&told, released);
    shard_compose_about(l, MESSAGE_ABORT, t->priority.serial, t->attempt);
    for (uint32_t i = 0; i < t->key_count; i++)
        if (shard_set_add(&told, t->keys[i].shard)) shard_send(l, t->keys[i].shard);
    release_home(l, t);
    t->key_count = 0;
    t->strings.size = 0;
    t->attempt++;
}

static void send_commit(ledger *l, const transaction *t, uint32_t shard, const bytes *const *writes)
{
    size_t count = 0;
    for (uint32_t i = 0; i < t->key_count; i++) count += t->keys[i].shard == shard;
    buffer *out = shard_compose_about(l, MESSAGE_COMMIT, t->priority.serial, t->attempt);
    encode_array(out, count);
    for (uint32_t i = 0; i < t->key_count; i++) {
        if (t->keys[i].shard != shard) continue;
        if (writes[i])
            encode_bytes(out, *writes[i]);
        else
            encode_null(out);
    }
    shard_send(l, shard);
}

/* CommitTx. The transaction takes effect here and now: its remote keys stay locked until their
 * owners have applied it. */
static void commit(ledger *l, transaction *t, const run_report *run)
{
    const bytes *remote_writes[MAX_HELD_KEYS];
    for (uint32_t i = 0; i < t->key_count; i++) remote_writes[i] = NULL;
    for (size_t i = 0; i < run->result.access_count; i++) {
        const contract_access *access = &run->result.accesses[i];
        if (!access->written) continue;
        if (run->keys[i].owner == l->shard)
            shard_write(l, run->keys[i].key, access->value);
        else
            remote_writes[run->keys[i].place] = &access->value;
    }
    shard_set told = {0};
    for (uint32_t i = 0; i < t->key_count; i++)
        if (shard_set_add(&told, t->keys[i].shard))
            send_commit(l, t, t->keys[i].shard, remote_writes);
    if (t->entry) release_home(l, t);
}

static void conclude(ledger *l, transaction *t, const run_report *run)
{
    const contract_result *result = &run->result;
    outcome ending = {.committed = run->verdict == VERDICT_COMMIT};
    if (ending.committed) {
        commit(l, t, run);
        ending.results = result->results;
        ending.events = result->events;
    } else {
        release_all(l, t, l->shard);
        ending.error = result->error;
    }

    shard_set touched = {0};
    shard_set_add(&touched, l->shard);
    for (size_t i = 0; i < result->access_count; i++) shard_set_add(&touched, run->keys[i].owner);
    l->scratch.size = 0;
    shard_set_encode(&l->scratch, &touched);
    ending.shards = buffer_bytes(&l->scratch);
    l->outcome_bytes += ending.results.size + ending.events.size + ending.error.size;
    outcomes_record(&l->outcomes, t->envelope, t->index, &ending);
}

/* PrepareTx. */
static void prepare(ledger *l, transaction *t, uint32_t shard, const bytes *keys, uint32_t count,
                    bool empty_handed)
{
    if (shard == l->shard) {
        lock_request request = {t->priority, t->attempt, empty_handed, keys, count};
        t->awaits_home = lock_table_acquire(&l->locks, &request);
        INVARIANT(t->awaits_home);
        return;
    }
    buffer *out = shard_compose_about(l, MESSAGE_PREPARE, t->priority.serial, t->attempt);
    encode_uint(out, t->priority.time_ms);
    encode_bool(out, empty_handed);
    encode_array(out, count);
    for (uint32_t i = 0; i < count; i++) {
        encode_bytes(out, keys[i]);
        transaction_add_key(t, shard, keys[i]);
    }
    shard_send(l, shard);
}

/* Queues the transaction for a shard whose vote is missing, or to run if none is. */
static void await_votes(ledger *l, transaction *t)
{
    uint32_t queue = t->awaits_home ? l->shard : QUEUE_RUN;
    for (uint32_t i = 0; i < t->key_count; i++)
        if (!t->keys[i].granted) queue = t->keys[i].shard;
    backlog_move(&l->backlog, t, queue);
}

static void count_conflict(transaction *t)
{
    if (!t->locks_home && ++t->conflicts >= CONFLICTS_BEFORE_LOCKING_HOME) t->locks_home = true;
}

/* Lists the keys to ask for, and returns how many. Once a transaction locks home's keys too, all
 * that it has read stays as it is, so each run gets further than the last. */
static uint32_t choose_keys(ledger *l, transaction *t, const run_report *run,
                            const touched_key **chosen)
{
    bool goes_remote = false;
    uint32_t remote_keys_used = 0;
    for (size_t i = 0; i < run->result.access_count; i++) {
        const touched_key *key = &run->keys[i];
        goes_remote = goes_remote || key->standing == KEY_REMOTE;
        remote_keys_used += key->standing == KEY_HELD && key->owner != l->shard;
    }
    if (remote_keys_used < t->key_count) t->locks_home = true;
    if (!goes_remote) count_conflict(t);
    if (goes_remote && !t->locks_home) release_home(l, t);

    uint32_t count = 0;
    for (size_t i = 0; i < run->result.access_count; i++) {
        key_standing standing = run->keys[i].standing;
        if (t->locks_home ? standing != KEY_HELD
                          : standing == (goes_remote ? KEY_REMOTE : KEY_BLOCKED))
            chosen[count++] = &run->keys[i];
    }
    return count;
}

/* What it will hold once it has these keys too, but for their values. */
static size_t bytes_to_hold(const transaction *t, const lock_claim *at_home,
                            const touched_key *const *chosen, uint32_t count)
{
    size_t size = transaction_held_bytes(t);
    for (uint32_t i = 0; at_home && i < at_home->count; i++)
        size += HELD_KEY_BYTES + claimed_key_bytes(&at_home->keys[i]).size;
    for (uint32_t i = 0; i < count; i++) size += HELD_KEY_BYTES + chosen[i]->key.size;
    return size;
}

/* False if it must wait for room. It then comes back with that much, so it gets further. */
static bool take_room(ledger *l, transaction *t, size_t held_bytes)
{
    bool has_room = backlog_has_room(&l->backlog, t, held_bytes);
    if (!has_room) {
        release_all(l, t, l->shard);
        backlog_move(&l->backlog, t, QUEUE_ROOM);
    }
    backlog_take_room(&l->backlog, t, held_bytes);
    return has_room;
}

/* A slot that it needs is on its way to another shard. It waits for that holding nothing, since
 * the slot may be waiting for its locks. */
static void await_slots(ledger *l, transaction *t)
{
    release_all(l, t, l->shard);
    backlog_move(&l->backlog, t, QUEUE_MOVED);
}

static bool needs_frozen_key(const ledger *l, const touched_key *const *chosen, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (handoff_has_frozen(&l->handoff, chosen[i]->key)) return true;
    return false;
}

static void request_locks(ledger *l, transaction *t, const run_report *run)
{
    const touched_key *chosen[MAX_TRANSACTION_KEYS];
    uint32_t count = choose_keys(l, t, run, chosen);
    INVARIANT(count > 0);
    if (needs_frozen_key(l, chosen, count)) {
        await_slots(l, t);
        return;
    }
    const lock_claim *at_home = home_claim(l, t);
    uint32_t total = count + t->key_count + (at_home ? at_home->count : 0);
    if (total > MAX_HELD_KEYS) {
        /* Most of what it holds is of no more use, as after upgrades. It stays in QUEUE_RUN. */
        release_all(l, t, l->shard);
        t->locks_home = true;
        return;
    }
    if (!take_room(l, t, bytes_to_hold(t, at_home, chosen, count))) return;

    shard_set asked = {0};
    for (uint32_t i = 0; i < count; i++) {
        uint32_t shard = chosen[i]->owner;
        if (!shard_set_add(&asked, shard)) continue;
        bytes keys[MAX_TRANSACTION_KEYS];
        uint32_t owned = 0;
        for (uint32_t j = i; j < count; j++)
            if (chosen[j]->owner == shard) keys[owned++] = chosen[j]->key;
        prepare(l, t, shard, keys, owned, total == 1);
    }
    await_votes(l, t);
}

/* Runs it, and returns whether it has ended. */
static bool run_to_end(ledger *l, transaction *t, run_report *run)
{
    contract_request request = {.transaction = t->calls,
                                .caller = t->envelope->signer,
                                .time_ms = t->priority.time_ms,
                                .outcome_limit = outcomes_room(t->envelope->count)};
    uint64_t steps_before = l->steps;
    run_transaction(l, t, &request, run);
    signers_charge(&l->backlog.signers, t->share, l->steps - steps_before);
    if (run->verdict != VERDICT_COMMIT && run->verdict != VERDICT_ABORT) return false;
    conclude(l, t, run);
    return true;
}

static void follow_up(ledger *l, transaction *t, const run_report *run)
{
    if (run->verdict == VERDICT_NEEDS_LOCKS) {
        request_locks(l, t, run);
        return;
    }
    /* Whatever waits for a deployment holds nothing, so the two cannot wait for each other. */
    release_all(l, t, l->shard);
    if (run->verdict == VERDICT_SYSTEM)
        governance_on_call(l, t);
    else
        backlog_move(&l->backlog, t, QUEUE_UPGRADE);
}

void coordinator_begin(ledger *l, open_envelope *e, uint32_t index, bytes calls)
{
    signer_table *signers = &l->backlog.signers;
    transaction fresh = {.envelope = e,
                         .share = signers_share_of(signers, &e->signer),
                         .index = index,
                         .calls = calls,
                         .priority = {e->time_ms, l->backlog.next_serial++, l->shard}};
    run_report run;
    if (!signers_is_clear(signers, fresh.share) || !shard_has_budget(l))
        backlog_add(&l->backlog, &fresh);
    else if (!run_to_end(l, &fresh, &run))
        follow_up(l, backlog_add(&l->backlog, &fresh), &run);
}

void coordinator_resume(ledger *l, transaction *t)
{
    run_report run;
    if (run_to_end(l, t, &run))
        backlog_remove(&l->backlog, t);
    else
        follow_up(l, t, &run);
}

/* The transaction dies, and keeps its priority. It queues empty-handed for the key that refused
 * it, and so costs nothing more until that key is free. */
static void die(ledger *l, transaction *t, uint32_t refuser, bytes key)
{
    release_all(l, t, refuser);
    count_conflict(t);
    prepare(l, t, refuser, &key, 1, true);
    await_votes(l, t);
}

/* NULL for a vote on an attempt that has ended. */
static transaction *voted_on(ledger *l, decoder *d)
{
    transaction *t = backlog_find(&l->backlog, decode_uint(d));
    uint64_t attempt = decode_uint(d);
    return t && t->attempt == attempt && t->queue < MAX_SHARDS ? t : NULL;
}

/* The first key from `*place` on that `shard` has yet to grant, or NULL. */
static remote_key *next_awaited(transaction *t, uint32_t shard, uint32_t *place)
{
    for (; *place < t->key_count; ++*place)
        if (t->keys[*place].shard == shard && !t->keys[*place].granted) return &t->keys[*place];
    return NULL;
}

void coordinator_on_prepare_ok(ledger *l, uint32_t shard, decoder *d)
{
    transaction *t = voted_on(l, d);
    uint32_t place = 0;
    for (size_t left = decode_array(d, MAX_TRANSACTION_KEYS); left > 0; left--) {
        bytes value = decode_bytes(d);
        remote_key *key = t && !d->fault ? next_awaited(t, shard, &place) : NULL;
        if (key) transaction_grant_key(t, key, value);
    }
    if (!t) return;
    backlog_take_room(&l->backlog, t, transaction_held_bytes(t));
    await_votes(l, t);
}

void coordinator_on_prepare_not_ok(ledger *l, uint32_t shard, decoder *d)
{
    transaction *t = voted_on(l, d);
    bytes key = decode_bytes(d);
    uint32_t place = 0;
    if (t && layout_is_data_key(key) && next_awaited(t, shard, &place)) die(l, t, shard, key);
}

void coordinator_on_moved(ledger *l, uint32_t shard, decoder *d)
{
    transaction *t = voted_on(l, d);
    bytes key = decode_bytes(d);
    uint32_t place = 0;
    if (!t || !layout_is_data_key(key) || !next_awaited(t, shard, &place)) return;
    await_slots(l, t);
    if (l->directory.owners[layout_slot(key)] != shard) backlog_move(&l->backlog, t, QUEUE_RUN);
}

void coordinator_on_home_granted(ledger *l, uint64_t serial)
{
    transaction *t = backlog_find(&l->backlog, serial);
    INVARIANT(t && t->awaits_home);
    t->awaits_home = false;
    await_votes(l, t);
}

void coordinator_on_home_refused(ledger *l, uint64_t serial, bytes key)
{
    transaction *t = backlog_find(&l->backlog, serial);
    INVARIANT(t && t->awaits_home);
    die(l, t, l->shard, key);
}

void coordinator_on_home_moved(ledger *l, uint64_t serial)
{
    transaction *t = backlog_find(&l->backlog, serial);
    INVARIANT(t && t->awaits_home);
    await_slots(l, t);
}
