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

static void join_queue(backlog *b, transaction *t, uint32_t queue)
{
    t->queue = queue;
    t->queued_ms = b->now_ms;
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
}

transaction *backlog_add(backlog *b, const transaction *fresh)
{
    transaction *t = memory_resize(NULL, sizeof *t + fresh->calls.size, 1);
    *t = *fresh;
    t->calls.data = memcpy(t + 1, fresh->calls.data, fresh->calls.size);
    t->entry = map_insert(&b->by_serial, bytes_of(&t->priority.serial, sizeof(uint64_t)));
    t->entry->value = t;
    join_queue(b, t, QUEUE_RUN);
    return t;
}

void backlog_move(backlog *b, transaction *t, uint32_t queue)
{
    if (t->queue == queue) return;
    leave_queue(b, t);
    join_queue(b, t, queue);
}

void backlog_wake(backlog *b, uint32_t queue)
{
    for (transaction *t; (t = backlog_first(b, queue));) backlog_move(b, t, QUEUE_RUN);
}

static void free_transaction(void *value)
{
    transaction *t = value;
    free(t->keys);
    buffer_free(&t->strings);
    free(t);
}

void backlog_remove(backlog *b, transaction *t)
{
    leave_queue(b, t);
    free_transaction(map_remove_entry(&b->by_serial, t->entry));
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
    map_free(&b->by_serial, free_transaction);
    signers_free(&b->signers);
}

transaction *backlog_find(const backlog *b, uint64_t serial)
{
    return map_get(&b->by_serial, bytes_of(&serial, sizeof serial));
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

size_t transaction_held_bytes(const transaction *t)
{
    return t->strings.size + HELD_KEY_BYTES * (size_t)t->key_count;
}

void transaction_add_key(transaction *t, uint32_t shard, bytes key)
{
    /* The array doubles each time that its count reaches a power of two. */
    if ((t->key_count & (t->key_count - 1)) == 0)
        t->keys = memory_resize(t->keys, MAX_OF(2 * t->key_count, 1), sizeof *t->keys);
    t->keys[t->key_count++] = (remote_key){.shard = shard, .key = span_append(&t->strings, key)};
}

void transaction_grant_key(transaction *t, remote_key *key, bytes value)
{
    key->granted = true;
    key->value = span_append(&t->strings, value);
}

static void save_transaction(const transaction *t, buffer *out)
{
    encode_bytes(out, request_id_bytes(&t->envelope->id));
    encode_uint(out, t->index);
    encode_bytes(out, t->calls);
    encode_uint(out, t->priority.serial);
    encode_uint(out, t->attempt);
    encode_uint(out, t->conflicts);
    encode_uint(out, t->room);
    encode_bool(out, t->locks_home);
    encode_bool(out, t->awaits_home);
    encode_uint(out, t->queue);
    encode_uint(out, t->queued_ms);
    encode_bytes(out, t->key_count == 0 ? buffer_bytes(&t->strings) : BYTES_EMPTY);
    encode_array(out, t->key_count);
    for (uint32_t i = 0; i < t->key_count; i++) {
        const remote_key *key = &t->keys[i];
        encode_uint(out, key->shard);
        encode_bytes(out, span_bytes(&t->strings, key->key));
        if (key->granted)
            encode_bytes(out, span_bytes(&t->strings, key->value));
        else
            encode_null(out);
    }
}

static void save_all(const list *transactions, buffer *out)
{
    for (const list_link *item = transactions->first; item; item = item->next)
        save_transaction((const transaction *)item, out);
}

/* Loading them in this order gives the signers their turns again. */
void backlog_save(const backlog *b, buffer *out)
{
    encode_uint(out, b->next_serial);
    encode_array(out, b->by_serial.count);
    for (uint32_t queue = 0; queue < QUEUE_RUN; queue++)
        save_all(&b->queues[queue].transactions, out);
    for (const list_link *turn = b->signers.turns.first; turn; turn = turn->next)
        save_all(&((const signer_share *)turn)->runnable, out);
}

static void load_transaction(backlog *b, decoder *d, const outcome_book *book, uint32_t shard_count)
{
    transaction fresh = {.envelope = map_get(&book->open, decode_bytes(d))};
    fresh.index = decode_below(d, fresh.envelope ? fresh.envelope->count : 0);
    fresh.calls = decode_bytes(d);
    fresh.priority.serial = decode_uint(d);
    fresh.attempt = decode_uint(d);
    fresh.conflicts = decode_below(d, UINT32_MAX);
    fresh.room = decode_below(d, UINT32_MAX);
    fresh.locks_home = decode_bool(d);
    fresh.awaits_home = decode_bool(d);
    if (backlog_find(b, fresh.priority.serial)) decoder_fail(d, "the same transaction twice");
    if (d->fault || !fresh.envelope) return;
    fresh.share = signers_share_of(&b->signers, &fresh.envelope->signer);
    fresh.priority.time_ms = fresh.envelope->time_ms;
    fresh.priority.home = request_id_home(&fresh.envelope->id);

    transaction *t = backlog_add(b, &fresh);
    backlog_move(b, t, decode_below(d, QUEUE_COUNT));
    t->queued_ms = decode_uint(d);
    buffer_set(&t->strings, decode_bytes(d));
    for (size_t i = 0, count = decode_array(d, MAX_HELD_KEYS); i < count; i++) {
        uint32_t shard = decode_below(d, shard_count);
        transaction_add_key(t, shard, decode_bytes(d));
        if (!decode_null(d)) transaction_grant_key(t, &t->keys[i], decode_bytes(d));
    }
}

void backlog_load(backlog *b, decoder *d, const outcome_book *book, uint32_t shard_count)
{
    b->next_serial = decode_uint(d);
    for (size_t left = decode_array(d, SIZE_MAX); left > 0 && !d->fault; left--)
        load_transaction(b, d, book, shard_count);
}
