/* Keys share long prefixes and lie scattered in memory, so comparing them whole would mostly wait
 * for the cache. This is a three-way quicksort on a few bytes at a time, kept beside each change
 * (Bentley and Sedgewick's multikey quicksort). */
#include "store/change.h"

#include <stdlib.h>

#include "base/memory.h"
#include "base/task.h"

enum {
    WORD_KEY_BYTES = 7,
    PREFETCH_DISTANCE = 12,
    FEW_CHANGES = 12,
    MANY_CHANGES = 256,
};

typedef struct {
    const change **changes;
    uint64_t *words;
} sorting;

/* The key's next bytes, and then how many it has left, so that a key sorts before its extensions.
 */
static uint64_t word_at(bytes key, size_t depth)
{
    bytes rest = bytes_after(key, depth);
    if (rest.size > WORD_KEY_BYTES)
        return load_big_endian(rest.data, WORD_KEY_BYTES) << 8 | (WORD_KEY_BYTES + 1);
    uint64_t word = load_big_endian(rest.data, rest.size) << 8 * (WORD_KEY_BYTES - rest.size);
    return word << 8 | rest.size;
}

static void load_words(sorting s, size_t first, size_t end, size_t depth)
{
    for (size_t i = first; i < end; i++) {
        if (i + PREFETCH_DISTANCE < end) __builtin_prefetch(s.changes[i + PREFETCH_DISTANCE] + 1);
        s.words[i] = word_at(change_key(s.changes[i]), depth);
    }
}

static inline void swap(sorting s, size_t a, size_t b)
{
    const change *held = s.changes[a];
    s.changes[a] = s.changes[b];
    s.changes[b] = held;
    uint64_t word = s.words[a];
    s.words[a] = s.words[b];
    s.words[b] = word;
}

static bool precedes(sorting s, size_t a, size_t b)
{
    if (s.words[a] != s.words[b]) return s.words[a] < s.words[b];
    return bytes_compare(change_key(s.changes[a]), change_key(s.changes[b])) < 0;
}

/* Moves the words below `bound` to the front, with no branch to mispredict. Returns their end. */
static size_t gather_below(sorting s, size_t first, size_t end, uint64_t bound)
{
    for (size_t i = first; i < end; i++) {
        bool is_below = s.words[i] < bound;
        swap(s, first, i);
        first += is_below;
    }
    return first;
}

/* The keys agree up to `depth`, and their words are from there. */
static void sort_range(sorting s, size_t first, size_t end, size_t depth)
{
    while (end - first > FEW_CHANGES) {
        if (end - first > MANY_CHANGES) task_may_pause();
        uint64_t pivot = s.words[first + (end - first) / 2];
        size_t equal = gather_below(s, first, end, pivot);
        size_t above = gather_below(s, equal, end, pivot + 1);
        sort_range(s, first, equal, depth);
        sort_range(s, above, end, depth);
        if (above - equal == 1) return;
        first = equal;
        end = above;
        depth += WORD_KEY_BYTES;
        load_words(s, first, end, depth);
    }
    for (size_t i = first + 1; i < end; i++)
        for (size_t j = i; j > first && precedes(s, j, j - 1); j--) swap(s, j, j - 1);
}

void changes_sort(const change **changes, size_t count)
{
    sorting s = {changes, memory_resize(NULL, count, sizeof *s.words)};
    load_words(s, 0, count, 0);
    sort_range(s, 0, count, 0);
    free(s.words);
}
