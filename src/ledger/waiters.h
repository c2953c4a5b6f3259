/* The order of transactions, and heaps in which the oldest comes first. */
#pragma once

#include <stddef.h>

#include "format/codec.h"

/* Fixed when a transaction begins. `home` and `serial` name it on every shard. Only finitely many
 * can be older than a given one, even while a clock stands still. None is older than zeros. */
typedef struct {
    uint64_t time_ms;
    uint64_t serial;
    uint32_t home;
} priority;

static inline bool priority_is_older(const priority *a, const priority *b)
{
    if (a->time_ms != b->time_ms) return a->time_ms < b->time_ms;
    if (a->serial != b->serial) return a->serial < b->serial;
    return a->home < b->home;
}

void priority_encode(buffer *out, const priority *p);
priority priority_decode(decoder *d);

/* A member of the struct that waits, which must not move while this is in a heap. */
typedef struct {
    const priority *priority;
    uint32_t place;
} waiter;

#define HOLDER_OF(pointer, type, member)                                                           \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Zeroed, it is empty and ready. It must not move while it has waiters, and holds no memory without
 * them. The order of all but the first differs after a checkpoint. */
typedef struct {
    waiter **items;
    waiter *only; /* most heaps never have a second, and `items` then points here */
    uint32_t count;
    uint32_t capacity;
} waiter_heap;

void waiters_add(waiter_heap *heap, waiter *w);
void waiters_remove(waiter_heap *heap, waiter *w);
void waiters_free(waiter_heap *heap);

/* NULL if it is empty. */
static inline waiter *waiters_first(const waiter_heap *heap)
{
    return heap->count > 0 ? heap->items[0] : NULL;
}
