#include "ledger/backlog.h"

#include <stdlib.h>

#include "base/memory.h"

static uint64_t room_of(const transaction *t)
{
    return t->queue == QUEUE_ROOM ? 0 : t->room;
}

static uint64_t credit_of(const transaction *t)
{
    return 1 + t->calls.size / CREDIT_BYTES + room_of(t);
}

static void take_credit(backlog *b, const transaction *t)
{
    b->queues[t->queue].credit += credit_of(t);
    b->credit += credit_of(t);
    signers_take_credit(&b->signers, t->share, credit_of(t));
    b->room += room_of(t);
}

static void return_credit(backlog *b, const transaction *t)
{
    b->queues[t->queue].credit -= credit_of(t);
    b->credit -= credit_of(t);
    signers_return_credit(&b->signers, t->share, credit_of(t));
    b->room -= room_of(t);
}

static void start_patience(backlog *b, transaction *t)
{
    uint64_t until_ms = t->queued_ms + ((uint64_t)STALL_MS << t->lapses);
    t->patience = (priority){.time_ms = until_ms, .serial = t->priority.serial};
    t->in_impatient.priority = &t->patience;
    waiters_add(&b->impatient, &t->in_impatient);
}

static void end_patience(backlog *b, transaction *t)
{
    if (t->in_impatient.priority) waiters_remove(&b->impatient, &t->in_impatient);
    t->in_impatient.priority = NULL;
}

static void join_queue(backlog *b, transaction *t, uint32_t queue, uint64_t since_ms)
{
    t->queue = queue;
    t->queued_ms = since_ms;
    if (t->claims.count > (t->claims.parked ? 1U : 0U)) start_patience(b, t);
    if (queue == QUEUE_RUN)
        signers_queue(&b->signers, t->share, &t->link);
    else
        list_append(&b->queues[queue].transactions, &t->link);
    take_credit(b, t);
}

static void leave_queue(backlog *b, transaction *t)
{
    if (t->queue == QUEUE_RUN)
        signers_unqueue(&b->signers, t->share, &t->link);
    else
        list_remove(&b->queues[t->queue].transactions, &t->link);
    return_credit(b, t);
    end_patience(b, t);
}

transaction *backlog_add(backlog *b, const transaction *fresh)
{
    transaction *t = memory_resize(NULL, sizeof *t + fresh->calls.size, 1);
    *t = *fresh;
    t->calls.data = memcpy(t + 1, fresh->calls.data, fresh->calls.size);
    b->count++;
    join_queue(b, t, QUEUE_RUN, b->now_ms);
    return t;
}

void backlog_move(backlog *b, transaction *t, uint32_t queue)
{
    if (t->claims.count == 0) end_patience(b, t);
    if (t->queue == queue) return;
    leave_queue(b, t);
    join_queue(b, t, queue, b->now_ms);
}

void backlog_wake(backlog *b, uint32_t queue)
{
    for (transaction *t; (t = backlog_first(b, queue));) backlog_move(b, t, QUEUE_RUN);
}

static void free_transaction(backlog *b, transaction *t)
{
    leave_queue(b, t);
    b->count--;
    claim_set_free(&t->claims);
    buffer_free(&t->strings);
    free(t);
}

void backlog_remove(backlog *b, transaction *t)
{
    INVARIANT(t->claims.count == 0);
    free_transaction(b, t);
    for (transaction *next; b->room < ROOM_CREDIT && (next = backlog_first(b, QUEUE_ROOM));)
        backlog_move(b, next, QUEUE_RUN);
}

bool backlog_has_room(const backlog *b, const transaction *t, size_t held_bytes)
{
    return held_bytes / CREDIT_BYTES <= t->room || b->room - t->room < ROOM_CREDIT;
}

void backlog_take_room(backlog *b, transaction *t, size_t held_bytes)
{
    if (held_bytes / CREDIT_BYTES <= t->room) return;
    return_credit(b, t);
    t->room = (uint32_t)(held_bytes / CREDIT_BYTES);
    take_credit(b, t);
}

void backlog_free(backlog *b)
{
    for (uint32_t queue = 0; queue < QUEUE_COUNT; queue++)
        for (transaction *t; (t = backlog_first(b, queue));) free_transaction(b, t);
    signers_free(&b->signers);
}

transaction *backlog_first(const backlog *b, uint32_t queue)
{
    if (queue == QUEUE_RUN) return (transaction *)signers_next(&b->signers);
    return (transaction *)b->queues[queue].transactions.first;
}

bool backlog_is_stalled(const backlog *b, uint32_t queue)
{
    const transaction *first = backlog_first(b, queue);
    return first && b->now_ms - first->queued_ms >= STALL_MS;
}

uint64_t backlog_stalled_credit(const backlog *b)
{
    uint64_t credit = 0;
    for (uint32_t queue = 0; queue < QUEUE_RUN; queue++)
        if (backlog_is_stalled(b, queue)) credit += b->queues[queue].credit;
    return credit;
}

uint64_t backlog_next_stall_ms(const backlog *b)
{
    uint64_t next_ms = NEVER;
    for (uint32_t queue = 0; queue < QUEUE_RUN; queue++) {
        const transaction *first = backlog_first(b, queue);
        if (first && !backlog_is_stalled(b, queue))
            next_ms = MIN_OF(next_ms, first->queued_ms + STALL_MS);
    }
    return next_ms;
}

uint64_t backlog_next_impatience_ms(const backlog *b)
{
    const waiter *first = waiters_first(&b->impatient);
    return first ? first->priority->time_ms : NEVER;
}

transaction *backlog_take_impatient(backlog *b)
{
    waiter *first = waiters_first(&b->impatient);
    if (!first || first->priority->time_ms > b->now_ms) return NULL;
    transaction *t = HOLDER_OF(first, transaction, in_impatient);
    end_patience(b, t);
    t->lapses += t->lapses < MAX_LAPSES;
    return t;
}

static void save_transaction(const transaction *t, const lock_table *own, buffer *out)
{
    encode_bytes(out, request_id_bytes(&t->envelope->id));
    encode_uint(out, t->index);
    encode_bytes(out, t->calls);
    encode_uint(out, t->priority.serial);
    encode_uint(out, t->room);
    encode_bool(out, t->claims_all);
    encode_uint(out, t->strays);
    encode_uint(out, t->lapses);
    encode_bytes(out, buffer_bytes(&t->strings));
    claim_set_save(&t->claims, own, out);
    encode_uint(out, t->queue);
    encode_uint(out, t->queued_ms);
}

static void save_all(const list *transactions, const lock_table *own, buffer *out)
{
    for (const list_link *item = transactions->first; item; item = item->next)
        save_transaction((const transaction *)item, own, out);
}

/* Loading them in this order gives the signers their turns again. */
void backlog_save(const backlog *b, const lock_table *own, buffer *out)
{
    encode_uint(out, b->next_serial);
    encode_array(out, b->count);
    for (uint32_t queue = 0; queue < QUEUE_RUN; queue++)
        save_all(&b->queues[queue].transactions, own, out);
    for (const list_link *turn = b->signers.turns.first; turn; turn = turn->next)
        save_all(&((const signer_share *)turn)->runnable, own, out);
}

static void load_transaction(backlog *b, decoder *d, const outcome_book *book, lock_table *own,
                             lock_table *borrowed)
{
    transaction fresh = {.envelope = map_get(&book->open, decode_bytes(d))};
    fresh.index = decode_below(d, fresh.envelope ? fresh.envelope->count : 0);
    fresh.calls = decode_bytes(d);
    fresh.priority.serial = decode_uint(d);
    fresh.room = decode_below(d, UINT32_MAX);
    fresh.claims_all = decode_bool(d);
    fresh.strays = decode_below(d, UINT32_MAX);
    fresh.lapses = decode_below(d, MAX_LAPSES + 1);
    if (fresh.priority.serial >= b->next_serial) decoder_fail(d, "a serial that was never given");
    if (d->fault || !fresh.envelope) return;
    fresh.share = signers_share_of(&b->signers, &fresh.envelope->signer);
    fresh.priority.time_ms = fresh.envelope->time_ms;
    fresh.priority.home = request_id_home(&fresh.envelope->id);

    transaction *t = backlog_add(b, &fresh);
    buffer_set(&t->strings, decode_bytes(d));
    claim_set_load(&t->claims, &t->priority, own, borrowed, d);
    uint32_t queue = decode_below(d, QUEUE_COUNT);
    if ((queue < MAX_SHARDS) != (t->claims.parked != NULL) ||
        (queue >= MAX_SHARDS && queue != QUEUE_RUN && t->claims.count > 0))
        decoder_fail(d, "claims that do not fit a transaction's queue");
    leave_queue(b, t);
    join_queue(b, t, queue, decode_uint(d));
}

void backlog_load(backlog *b, decoder *d, const outcome_book *book, lock_table *own,
                  lock_table *borrowed)
{
    b->next_serial = decode_uint(d);
    for (size_t left = decode_array(d, SIZE_MAX); left > 0 && !d->fault; left--)
        load_transaction(b, d, book, own, borrowed);
}
