#include "ledger/waiters.h"

#include <stdlib.h>

#include "base/limits.h"
#include "base/memory.h"

void priority_encode(buffer *out, const priority *p)
{
    encode_uint(out, p->time_ms);
    encode_uint(out, p->serial);
    encode_uint(out, p->home);
}

priority priority_decode(decoder *d)
{
    priority p;
    p.time_ms = decode_uint(d);
    p.serial = decode_uint(d);
    p.home = decode_below(d, MAX_SHARDS);
    return p;
}

static bool comes_before(const waiter *a, const waiter *b)
{
    return priority_is_older(a->priority, b->priority);
}

static void seat(waiter_heap *heap, waiter *w, uint32_t place)
{
    heap->items[place] = w;
    w->place = place;
}

/* Seats `w`, starting from the vacant `place`. */
static void sift(waiter_heap *heap, waiter *w, uint32_t place)
{
    waiter **items = heap->items;
    for (; place > 0 && comes_before(w, items[(place - 1) / 2]); place = (place - 1) / 2)
        seat(heap, items[(place - 1) / 2], place);
    for (uint32_t child; (child = 2 * place + 1) < heap->count; place = child) {
        if (child + 1 < heap->count && comes_before(items[child + 1], items[child])) child++;
        if (!comes_before(items[child], w)) break;
        seat(heap, items[child], place);
    }
    seat(heap, w, place);
}

static void grow(waiter_heap *heap)
{
    if (heap->capacity == 0) {
        heap->items = &heap->only;
        heap->capacity = 1;
        return;
    }
    bool is_inline = heap->capacity == 1;
    heap->capacity *= 4;
    heap->items = memory_resize(is_inline ? NULL : heap->items, heap->capacity, sizeof(waiter *));
    if (is_inline) heap->items[0] = heap->only;
}

void waiters_add(waiter_heap *heap, waiter *w)
{
    if (heap->count == heap->capacity) grow(heap);
    sift(heap, w, heap->count++);
}

void waiters_remove(waiter_heap *heap, waiter *w)
{
    waiter *last = heap->items[--heap->count];
    if (last != w) sift(heap, last, w->place);
    if (heap->count == 0) waiters_free(heap);
}

void waiters_free(waiter_heap *heap)
{
    if (heap->capacity > 1) free(heap->items);
    *heap = (waiter_heap){0};
}
