#include "ledger/borrower.h"

#include <stdlib.h>

#include "base/memory.h"
#include "ledger/layout.h"
#include "ledger/shard.h"
#include "ledger/waiting.h"

enum {
    READS_TO_SHARE = 2, /* one reader alone gains nothing from a copy */
    COPY_OVERHEAD_BYTES = 512,
    SHORT_VALUE_BYTES = 16,
};

typedef struct {
    lock lock;
    key_access asked; /* since the last grant, for `asked_for` */
    priority asked_for;
    bool is_recalled; /* only claims older than `recalled_for` then keep it */
    priority recalled_for;
    bytes value; /* in `short_value` if it fits, and else in `long_value` */
    uint8_t short_value[SHORT_VALUE_BYTES];
    uint8_t *long_value;
    bool is_written;
    uint32_t reads; /* since the last grant, up to READS_TO_SHARE */
    bool is_listed; /* in `copies` */
    list_link copy_link;
    uint64_t read_ms;
} borrowed_lock;

lock *borrower_lock(ledger *l, bytes key, uint32_t owner)
{
    lock *k = lock_table_add(&l->borrowed.locks, key, sizeof(borrowed_lock), owner, ACCESS_NONE);
    if (k->owner != owner && k->access == ACCESS_NONE) {
        k->owner = owner;
        ((borrowed_lock *)k)->asked = ACCESS_NONE;
    }
    return k;
}

static size_t copy_bytes_of(const borrowed_lock *b)
{
    return COPY_OVERHEAD_BYTES + b->value.size;
}

static void unlist_copy(borrowed_keys *all, borrowed_lock *b)
{
    if (!b->is_listed) return;
    b->is_listed = false;
    list_remove(&all->copies, &b->copy_link);
    all->copy_bytes -= copy_bytes_of(b);
}

static void list_copy(borrowed_keys *all, borrowed_lock *b, uint64_t read_ms)
{
    unlist_copy(all, b);
    b->is_listed = true;
    b->read_ms = read_ms;
    list_append(&all->copies, &b->copy_link);
    all->copy_bytes += copy_bytes_of(b);
}

static borrowed_lock *oldest_copy(const borrowed_keys *all)
{
    return all->copies.first ? HOLDER_OF(all->copies.first, borrowed_lock, copy_link) : NULL;
}

bytes borrower_value(const lock *k)
{
    return ((const borrowed_lock *)k)->value;
}

static void set_value(borrowed_lock *b, bytes value)
{
    free(b->long_value);
    b->long_value = value.size > SHORT_VALUE_BYTES ? memory_resize(NULL, value.size, 1) : NULL;
    uint8_t *room = b->long_value ? b->long_value : b->short_value;
    if (value.size > 0) memcpy(room, value.data, value.size);
    b->value = bytes_of(room, value.size);
}

void borrower_write(ledger *l, lock *k, bytes value)
{
    INVARIANT(k->access == ACCESS_WRITE);
    borrowed_lock *b = (borrowed_lock *)k;
    set_value(b, value);
    b->is_written = true;
    l->borrowed.written_bytes += value.size;
    lock_unsettle(k);
}

void borrower_note_read(ledger *l, lock *k)
{
    borrowed_lock *b = (borrowed_lock *)k;
    if (k->access == ACCESS_READ) {
        list_copy(&l->borrowed, b, l->now_ms);
    } else if (b->reads < READS_TO_SHARE) {
        b->reads++;
        lock_unsettle(k);
    }
}

/* A grant may come after its claims have ended. It then goes back at the block's end. */
void borrower_on_grant(ledger *l, uint32_t owner, decoder *d)
{
    bytes key = layout_decode_data_key(d);
    key_access access = decode_bool(d) ? ACCESS_WRITE : ACCESS_READ;
    bytes value = layout_decode_value(d);
    if (d->fault) return;
    borrowed_lock *b = (borrowed_lock *)borrower_lock(l, key, owner);
    if (b->lock.access >= access || b->lock.owner != owner) return;

    unlist_copy(&l->borrowed, b);
    set_value(b, value);
    b->asked = ACCESS_NONE;
    b->reads = 0;
    /* Later transactions may use the key but do not keep it, so reads at its owner get a turn. */
    b->is_recalled = access == ACCESS_WRITE;
    b->recalled_for = (priority){l->now_ms, l->backlog.next_serial, l->shard};
    if (access == ACCESS_READ) list_copy(&l->borrowed, b, l->now_ms);
    waiting_on_access(l, &b->lock, access);
}

/* NULL for a message that has crossed the key on its way back, or is from a former owner. */
static borrowed_lock *find_borrowed(const ledger *l, uint32_t owner, bytes key)
{
    lock *k = lock_table_find(&l->borrowed.locks, key);
    return k && k->owner == owner ? (borrowed_lock *)k : NULL;
}

void borrower_on_recall(ledger *l, uint32_t owner, decoder *d)
{
    borrowed_lock *b = find_borrowed(l, owner, layout_decode_data_key(d));
    priority rival = priority_decode(d);
    if (d->fault || !b || b->lock.access == ACCESS_NONE) return;
    if (!b->is_recalled || priority_is_older(&rival, &b->recalled_for)) b->recalled_for = rival;
    b->is_recalled = true;
    lock_unsettle(&b->lock);
}

static bool has_new_owner(const ledger *l, const lock *k)
{
    return l->directory.owners[layout_slot(lock_key(k))] != k->owner;
}

static void stop_asking(ledger *l, borrowed_lock *b)
{
    b->asked = ACCESS_NONE;
    lock_unsettle(&b->lock);
    waiting_turn_away(l, &b->lock, has_new_owner(l, &b->lock) ? QUEUE_RUN : QUEUE_MOVED);
}

void borrower_on_moved(ledger *l, uint32_t owner, decoder *d)
{
    borrowed_lock *b = find_borrowed(l, owner, layout_decode_data_key(d));
    if (b && !d->fault) stop_asking(l, b);
}

void borrower_follow_slots(ledger *l)
{
    MAP_EACH (entry, &l->borrowed.locks.by_key)
        if (has_new_owner(l, entry->value)) stop_asking(l, entry->value);
}

static void share(ledger *l, borrowed_lock *b)
{
    shard_compose_about(l, MESSAGE_SHARE, lock_key(&b->lock));
    shard_send(l, b->lock.owner);
    b->lock.access = ACCESS_READ;
    b->is_recalled = false;
    list_copy(&l->borrowed, b, l->now_ms);
}

static void give_back(ledger *l, borrowed_lock *b)
{
    bytes key = lock_key(&b->lock);
    if (b->lock.access == ACCESS_READ)
        shard_compose_about(l, MESSAGE_DROP, key);
    else if (b->is_written)
        encode_bytes(shard_compose_about(l, MESSAGE_RELEASE, key), b->value);
    else
        encode_null(shard_compose_about(l, MESSAGE_RELEASE, key));
    shard_send(l, b->lock.owner);
    unlist_copy(&l->borrowed, b);
    set_value(b, BYTES_EMPTY);
    b->lock.access = ACCESS_NONE;
    b->is_written = b->is_recalled = false;
}

static bool is_only_read(const borrowed_lock *b)
{
    return b->lock.access == ACCESS_WRITE && !b->is_written && b->reads == READS_TO_SHARE &&
           b->lock.writers == 0;
}

static bool must_stay(const borrowed_lock *b)
{
    if (b->is_recalled) return lock_has_older_claim(&b->lock, &b->recalled_for);
    return b->is_listed || b->lock.claims.count > 0;
}

static void ask_if_lacking(ledger *l, borrowed_lock *b, const priority *oldest)
{
    key_access wanted = b->lock.writers > 0 ? ACCESS_WRITE : ACCESS_READ;
    if (b->lock.access >= wanted ||
        (b->asked >= wanted && !priority_is_older(oldest, &b->asked_for)))
        return;
    b->asked = MAX_OF(b->asked, wanted);
    b->asked_for = *oldest;
    buffer *out = shard_compose_about(l, MESSAGE_LOCK, lock_key(&b->lock));
    encode_uint(out, oldest->time_ms);
    encode_uint(out, oldest->serial);
    encode_bool(out, wanted == ACCESS_WRITE);
    shard_send(l, b->lock.owner);
}

static void settle(ledger *l, borrowed_lock *b)
{
    lock *k = &b->lock;
    if (is_only_read(b))
        share(l, b);
    else if (k->access != ACCESS_NONE && !must_stay(b))
        give_back(l, b);
    waiting_charge_value(l, k, b->value.size);

    const lock_claim *oldest = lock_oldest_claim(k);
    if (oldest)
        ask_if_lacking(l, b, oldest->in_claims.priority);
    else if (k->access == ACCESS_NONE)
        lock_remove(k);
}

uint64_t borrower_due_ms(const borrowed_keys *borrowed)
{
    const borrowed_lock *oldest = oldest_copy(borrowed);
    if (!oldest) return NEVER;
    return borrowed->copy_bytes > MAX_COPY_BYTES ? 0 : oldest->read_ms + COPY_MS;
}

void borrower_end_block(ledger *l, size_t limit_bytes)
{
    borrowed_keys *all = &l->borrowed;
    for (borrowed_lock *b; (b = oldest_copy(all)) && borrower_due_ms(all) <= l->now_ms;) {
        unlist_copy(all, b);
        lock_unsettle(&b->lock);
    }
    for (lock *k;
         l->streams.sent_bytes < limit_bytes && (k = lock_table_next_unsettled(&all->locks));)
        settle(l, (borrowed_lock *)k);
    all->written_bytes = 0;
}

static void release_borrowed(lock *k)
{
    free(((borrowed_lock *)k)->long_value);
}

void borrower_free(borrowed_keys *borrowed)
{
    lock_table_free(&borrowed->locks, release_borrowed);
}

static void save_borrowed(const lock *k, buffer *out)
{
    const borrowed_lock *b = (const borrowed_lock *)k;
    encode_uint(out, k->owner);
    encode_uint(out, b->asked);
    if (b->asked != ACCESS_NONE) priority_encode(out, &b->asked_for);
    encode_uint(out, k->access);
    if (k->access == ACCESS_NONE) return;
    encode_bool(out, b->is_recalled);
    if (b->is_recalled) priority_encode(out, &b->recalled_for);
    encode_bytes(out, b->value);
    encode_bool(out, b->is_written);
    encode_uint(out, b->reads);
}

void borrower_save(const borrowed_keys *borrowed, buffer *out)
{
    lock_table_save(&borrowed->locks, out, save_borrowed);
    encode_array(out, borrowed->copies.count);
    for (list_link *item = borrowed->copies.first; item; item = item->next) {
        const borrowed_lock *b = HOLDER_OF(item, borrowed_lock, copy_link);
        encode_bytes(out, lock_key(&b->lock));
        encode_uint(out, b->read_ms);
    }
}

static lock *load_borrowed(void *context, bytes key, decoder *d)
{
    ledger *l = context;
    lock *k = borrower_lock(l, key, decode_below(d, MAX_SHARDS));
    if (!shard_is_peer(l, k->owner)) decoder_fail(d, "a key that is borrowed from no other shard");
    borrowed_lock *b = (borrowed_lock *)k;
    b->asked = decode_below(d, ACCESS_COUNT);
    if (b->asked != ACCESS_NONE) b->asked_for = priority_decode(d);
    k->access = decode_below(d, ACCESS_COUNT);
    if (k->access == ACCESS_NONE) return k;
    b->is_recalled = decode_bool(d);
    if (b->is_recalled) b->recalled_for = priority_decode(d);
    set_value(b, layout_decode_value(d));
    b->is_written = decode_bool(d);
    b->reads = decode_below(d, READS_TO_SHARE + 1);
    return k;
}

void borrower_load(ledger *l, decoder *d)
{
    borrowed_keys *all = &l->borrowed;
    lock_table_load(&all->locks, d, l, load_borrowed);
    for (size_t left = decode_array(d, all->locks.by_key.count); left > 0; left--) {
        lock *k = lock_table_find(&all->locks, decode_bytes(d));
        if (k && k->access == ACCESS_READ)
            list_copy(all, (borrowed_lock *)k, decode_uint(d));
        else
            decoder_fail(d, "a copy that is not shared");
    }
}
