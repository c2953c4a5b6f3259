#include "ledger/waiting.h"

#include "ledger/shard.h"

/* Charging visits every claim on a key, so it waits until the value has grown by this much. */
enum {
    CHARGE_STEP_BYTES = 64
};

static transaction *transaction_of(claim_set *set)
{
    return HOLDER_OF(set, transaction, claims);
}

bool waiting_park_if_lacking(ledger *l, transaction *t)
{
    l->steps += t->claims.count;
    lock_claim *claim = t->claims.first;
    while (claim && claim_is_met(claim)) claim = claim->next;
    if (!claim) return false;
    claim_set_park(&t->claims, claim);
    backlog_move(&l->backlog, t, claim->lock->owner);
    return true;
}

static void wake(ledger *l, const lock_claim *claim)
{
    transaction *t = transaction_of(claim->set);
    claim_set_park(&t->claims, NULL);
    backlog_move(&l->backlog, t, QUEUE_RUN);
}

void waiting_drop_claim(ledger *l, transaction *t, lock_claim **place)
{
    const lock *k = (*place)->lock;
    bool was_firm = (*place)->is_firm;
    claim_set_remove(&t->claims, place);
    if (!was_firm) return;
    if (k->access == ACCESS_WRITE) {
        for (const lock_claim *next; (next = lock_oldest_parked(k)) && !claim_is_outranked(next);)
            wake(l, next);
        return;
    }
    /* Those that would write still cannot, and other readers were never held up. */
    const lock_claim *heir = lock_oldest_firm(k);
    if (heir && heir->set->parked == heir && claim_is_met(heir)) wake(l, heir);
}

void waiting_drop_all_claims(ledger *l, transaction *t)
{
    while (t->claims.first) waiting_drop_claim(l, t, &t->claims.first);
}

void waiting_on_access(ledger *l, lock *k, key_access access)
{
    k->access = access;
    for (const lock_claim *next; (next = lock_oldest_parked(k));) wake(l, next);
}

void waiting_turn_away(ledger *l, lock *k, uint32_t queue)
{
    for (const lock_claim *claim; (claim = lock_oldest_claim(k));) {
        transaction *t = transaction_of(claim->set);
        waiting_drop_all_claims(l, t);
        backlog_move(&l->backlog, t, queue);
    }
}

static void take_room(void *context, claim_set *set)
{
    backlog_take_room(context, transaction_of(set), set->held_bytes);
}

void waiting_charge_value(ledger *l, lock *k, size_t value_bytes)
{
    lock_charge_value(k, value_bytes - value_bytes % CHARGE_STEP_BYTES, take_room, &l->backlog);
}

void waiting_end_block(ledger *l)
{
    for (transaction *t; (t = backlog_take_impatient(&l->backlog));)
        for (lock_claim **place = &t->claims.first; *place;)
            if (*place == t->claims.parked)
                place = &(*place)->next;
            else
                waiting_drop_claim(l, t, place);
}

uint64_t waiting_due_ms(const ledger *l)
{
    return backlog_next_impatience_ms(&l->backlog);
}
