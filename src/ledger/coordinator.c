#include "ledger/coordinator.h"

#include "base/memory.h"
#include "ledger/governance.h"
#include "ledger/participant.h"
#include "ledger/run.h"
#include "ledger/shard.h"
#include "ledger/shard_set.h"
#include "ledger/waiting.h"

/* Firm claims make the users of a key take turns at one a round trip. So a transaction makes them
 * only after this many runs have strayed from the keys that it claimed, to be sure of finishing. */
enum {
    STRAYS_BEFORE_FIRM = 3
};

/* CommitTx. The transaction takes effect here and now: the owners of the keys that it wrote get the
 * values when they get the keys back. */
static void commit(ledger *l, const run_report *run)
{
    for (size_t i = 0; i < run->result.access_count; i++) {
        const contract_access *access = &run->result.accesses[i];
        const touched_key *key = &run->keys[i];
        if (key->owner == l->shard) {
            if (access->written) shard_write(l, key->key, access->value);
        } else if (access->written) {
            borrower_write(l, key->lock, access->value);
        } else if (key->needed == ACCESS_READ) {
            borrower_note_read(l, key->lock);
        }
    }
}

static void conclude(ledger *l, transaction *t, const run_report *run)
{
    const contract_result *result = &run->result;
    outcome ending = {.committed = run->verdict == VERDICT_COMMIT};
    if (ending.committed) {
        commit(l, run);
        ending.results = result->results;
        ending.events = result->events;
    } else {
        ending.error = result->error;
    }
    waiting_drop_all_claims(l, t);

    shard_set touched = {0};
    shard_set_add(&touched, l->shard);
    for (size_t i = 0; i < result->access_count; i++) shard_set_add(&touched, run->keys[i].owner);
    l->scratch.size = 0;
    shard_set_encode(&l->scratch, &touched);
    ending.shards = buffer_bytes(&l->scratch);
    l->outcome_bytes += ending.results.size + ending.events.size + ending.error.size;
    outcomes_record(&l->outcomes, t->envelope, t->index, &ending);
}

static bool is_firm(const transaction *t)
{
    return t->strays >= STRAYS_BEFORE_FIRM;
}

/* This and the next three need the transaction's claims marked. */
static lock_claim *claim_on(const touched_key *key)
{
    return key->lock ? key->lock->marked : NULL;
}

static void note_conflicts(const ledger *l, transaction *t, const run_report *run)
{
    uint32_t claims_used = 0;
    for (size_t i = 0; i < run->result.access_count; i++) {
        const touched_key *key = &run->keys[i];
        claims_used += claim_on(key) != NULL;
        t->claims_all |= key->owner == l->shard && !touched_key_is_at_hand(key);
    }
    if (claims_used == t->claims.count) return;
    t->claims_all = true;
    t->strays += !is_firm(t);
}

/* Until it meets a conflict, a transaction leaves unclaimed what is likely to stay here anyway:
 * home's own keys, and copies. So they are not tied up while it waits for another shard. */
static bool is_to_claim(const ledger *l, const transaction *t, const touched_key *key)
{
    return t->claims_all || !touched_key_is_at_hand(key) ||
           (key->owner != l->shard && key->lock->access == ACCESS_WRITE);
}

/* What it will hold with this run's keys too, or SIZE_MAX if one of them is in a frozen slot. */
static size_t bytes_to_hold(const ledger *l, const transaction *t, const run_report *run)
{
    size_t size = t->claims.held_bytes;
    for (size_t i = 0; i < run->result.access_count; i++) {
        const touched_key *key = &run->keys[i];
        if (handoff_has_frozen(&l->handoff, key->key)) return SIZE_MAX;
        if (!claim_on(key) && is_to_claim(l, t, key))
            size += CLAIM_BYTES + key->key.size + (key->lock ? key->lock->value_bytes : 0);
    }
    return size;
}

/* PrepareTx, which goes out at the block's end. Leaves marked only the claims of no more use. */
static void claim_keys(ledger *l, transaction *t, const run_report *run)
{
    for (size_t i = 0; i < run->result.access_count; i++) {
        const touched_key *key = &run->keys[i];
        lock_claim *claim = claim_on(key);
        if (!claim && !is_to_claim(l, t, key)) continue;
        lock *k = key->lock;
        if (!k || k->owner != key->owner)
            k = key->owner == l->shard ? participant_lock(l, key->key)
                                       : borrower_lock(l, key->key, key->owner);
        if (!claim) claim = claim_set_add(&t->claims, &t->priority, k);
        claim_strengthen(claim, key->needed == ACCESS_WRITE, is_firm(t));
        k->marked = NULL;
    }
}

static void drop_marked_claims(ledger *l, transaction *t)
{
    for (lock_claim **place = &t->claims.first; *place;) {
        lock *k = (*place)->lock;
        if (k->marked)
            waiting_drop_claim(l, t, place);
        else
            place = &(*place)->next;
        k->marked = NULL;
    }
}

/* Whatever waits for anything but a key holds nothing, so the two cannot wait for each other. */
static void wait_empty_handed(ledger *l, transaction *t, uint32_t queue)
{
    claim_set_mark(&t->claims, false);
    waiting_drop_all_claims(l, t);
    backlog_move(&l->backlog, t, queue);
}

/* With firm claims on all that it has read, each run gets further than the last. */
static void request_locks(ledger *l, transaction *t, const run_report *run)
{
    claim_set_mark(&t->claims, true);
    note_conflicts(l, t, run);
    size_t held_bytes = bytes_to_hold(l, t, run);
    if (held_bytes == SIZE_MAX) {
        wait_empty_handed(l, t, QUEUE_MOVED);
        return;
    }
    /* One that waits for room comes back with that much, so it gets further. */
    bool has_room = backlog_has_room(&l->backlog, t, held_bytes);
    if (!has_room) wait_empty_handed(l, t, QUEUE_ROOM);
    backlog_take_room(&l->backlog, t, held_bytes);
    if (!has_room) return;

    claim_keys(l, t, run);
    if (is_firm(t))
        drop_marked_claims(l, t);
    else
        claim_set_mark(&t->claims, false);
    bool is_parked = waiting_park_if_lacking(l, t);
    INVARIANT(is_parked);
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
    if (run->verdict == VERDICT_HELD_BACK) {
        wait_empty_handed(l, t, QUEUE_UPGRADE);
        return;
    }
    waiting_drop_all_claims(l, t);
    governance_on_call(l, t);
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
    if (waiting_park_if_lacking(l, t)) return;
    run_report run;
    if (run_to_end(l, t, &run))
        backlog_remove(&l->backlog, t);
    else
        follow_up(l, t, &run);
}
