/* Zeroed structs by number, each made when it is first asked for. They never move. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Zeroed, it is empty and ready. */
typedef struct {
    void **items; /* NULL where none has been made */
    uint32_t count;
} sparse;

/* The caller bounds `index`, and gives the same `size` each time. */
__attribute__((returns_nonnull)) void *sparse_at(sparse *s, uint32_t index, size_t size);
#define SPARSE_AT(s, index, type) ((type *)sparse_at((s), (index), sizeof(type)))

/* NULL if it has not been made. */
static inline void *sparse_find(const sparse *s, uint32_t index)
{
    return index < s->count ? s->items[index] : NULL;
}

/* `empty`, which may be NULL, first releases what each item holds. */
void sparse_free(sparse *s, void (*empty)(void *item));
