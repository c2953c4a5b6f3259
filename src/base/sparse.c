#include "base/sparse.h"

#include <stdlib.h>

#include "base/memory.h"

void *sparse_at(sparse *s, uint32_t index, size_t size)
{
    if (index >= s->count) {
        s->items = memory_resize(s->items, (size_t)index + 1, sizeof *s->items);
        while (s->count <= index) s->items[s->count++] = NULL;
    }
    if (!s->items[index]) s->items[index] = memory_zeroed(1, size);
    return s->items[index];
}

void sparse_free(sparse *s, void (*empty)(void *item))
{
    for (uint32_t i = 0; i < s->count; i++) {
        if (empty && s->items[i]) empty(s->items[i]);
        free(s->items[i]);
    }
    free(s->items);
    *s = (sparse){0};
}
