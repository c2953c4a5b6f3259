#include "ledger/admission.h"

#include "ledger/coordinator.h"
#include "ledger/run.h"
#include "ledger/shard.h"
#include "ledger/slots.h"

static uint64_t credit_in_use(const ledger *l)
{
    return l->backlog.credit + l->outcomes.held_bytes / CREDIT_BYTES;
}

static bool is_nearly_full(const ledger *l)
{
    return credit_in_use(l) >= MAX_CREDIT / 4 * 3;
}

bool admission_is_saturated(const ledger *l)
{
    const backlog *b = &l->backlog;
    if (is_nearly_full(l)) return true;
    return b->credit >= SATURATION_CREDIT &&
           b->credit - backlog_stalled_credit(b) >= SATURATION_CREDIT;
}

bool admission_has_room_for(const ledger *l, const public_key *signer)
{
    if (!admission_is_saturated(l)) return true;
    const signer_table *signers = &l->backlog.signers;
    return !is_nearly_full(l) &&
           signers_credit_of(signers, signer) * signers->holders < SATURATION_CREDIT;
}

static bool would_join_stalled_queue(const ledger *l, const run_report *run)
{
    const backlog *b = &l->backlog;
    if (run->verdict == VERDICT_HELD_BACK) return backlog_is_stalled(b, QUEUE_UPGRADE);
    if (run->verdict == VERDICT_SYSTEM) return backlog_is_stalled(b, QUEUE_DEPLOY);
    if (run->verdict != VERDICT_NEEDS_LOCKS) return false;
    size_t wanted_bytes = 0;
    for (size_t i = 0; i < run->result.access_count; i++) {
        if (touched_key_is_at_hand(&run->keys[i])) continue;
        if (backlog_is_stalled(b, run->keys[i].owner)) return true;
        if (backlog_is_stalled(b, QUEUE_MOVED) && slots_is_moving(l, run->keys[i].key)) return true;
        wanted_bytes += CLAIM_BYTES + run->keys[i].key.size;
    }
    return wanted_bytes >= CREDIT_BYTES && backlog_is_stalled(b, QUEUE_ROOM);
}

/* Once much is stalled, what credit is left is kept for transactions that can get on. A trial
 * run tells which those are, as far as their first round. */
static bool would_stall(ledger *l, const envelope *e)
{
    const backlog *b = &l->backlog;
    if (b->credit < SATURATION_CREDIT || backlog_stalled_credit(b) < SATURATION_CREDIT)
        return false;
    transaction trial = {.priority = {l->now_ms, b->next_serial, l->shard}};
    contract_request request = {.caller = e->signer,
                                .time_ms = l->now_ms,
                                .outcome_limit = outcomes_room(e->transaction_count)};
    decoder transactions = decoder_of(e->transactions);
    for (uint32_t i = 0; i < e->transaction_count; i++) {
        if (!shard_has_budget(l)) return true;
        request.transaction = transaction_next(&transactions);
        run_report run;
        run_transaction(l, &trial, &request, &run);
        if (would_join_stalled_queue(l, &run)) return true;
    }
    return false;
}

static void refuse(ledger *l, const envelope *e, refusal refused, const char *reason)
{
    answers_refuse(&l->answers, &e->id, &e->digest, refused, reason);
}

static bool calls_only_the_system(const envelope *e)
{
    decoder transactions = decoder_of(e->transactions);
    for (uint32_t i = 0; i < e->transaction_count; i++) {
        decoder calls = decoder_of(transaction_next(&transactions));
        decode_array(&calls, MAX_TRANSACTION_CALLS);
        if (!bytes_equal(call_decode(&calls).contract, bytes_of_text(SYSTEM_CONTRACT)))
            return false;
    }
    return true;
}

static void admit_new(ledger *l, const envelope *e)
{
    uint64_t credit = e->transaction_count + e->transactions.size / CREDIT_BYTES;
    if (e->head.expiry_ms - l->now_ms > l->genesis->settings.max_lifetime_ms) {
        refuse(l, e, REFUSAL_TOO_EARLY,
               "the envelope expires further ahead than this network allows: check your clock. The "
               "same bytes can still run later: only `expired` proves that an envelope never runs");
    } else if (l->briefing.is_awaited) {
        refuse(l, e, REFUSAL_BUSY, "the shard is new, and not yet open: send it again in a moment");
    } else if (!members_may_write(l, &e->signer)) {
        refuse(l, e, REFUSAL_FORBIDDEN,
               "the signer's key is not enrolled in this network: sign with one that is");
    } else if (!l->roster.is_open && !calls_only_the_system(e)) {
        refuse(l, e, REFUSAL_BUSY,
               "the network is drawing its first committees: send it again once `sherd status` "
               "shows no transition");
    } else if (credit_in_use(l) + credit > MAX_CREDIT) {
        refuse(
            l, e, REFUSAL_BUSY,
            "the shard has too many unfinished transactions: send the same envelope again later");
    } else if (would_stall(l, e)) {
        refuse(l, e, REFUSAL_BUSY,
               "too many transactions wait for a shard or key that this envelope needs: send it "
               "again later");
    } else {
        open_envelope *opened = outcomes_begin(&l->outcomes, e, l->height);
        decoder transactions = decoder_of(e->transactions);
        for (uint32_t i = 0; i < e->transaction_count; i++)
            coordinator_begin(l, opened, i, transaction_next(&transactions));
    }
}

void admission_on_envelope(ledger *l, bytes encoded)
{
    envelope e;
    problem why;
    if (!envelope_decode(encoded, &l->genesis->network, &e, &why) || e.head.home != l->shard ||
        queries_know(l, &e.id))
        return;

    bytes outcomes;
    envelope_state found = outcomes_look_up(&l->outcomes, &e.id, &outcomes);
    if (found == ENVELOPE_UNKNOWN)
        admit_new(l, &e);
    else if (found == ENVELOPE_EXPIRED)
        refuse(l, &e, REFUSAL_EXPIRED,
               "the envelope expired before it was ordered, and never ran: sign a new one");
    else if (found != ENVELOPE_PENDING)
        queries_repeat_outcomes(l, &e.id, &e.digest);
}
