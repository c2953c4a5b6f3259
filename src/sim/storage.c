#include "sim/storage.h"

#include "base/memory.h"
#include "store/memory_disk.h"
#include "store/memory_table.h"

enum {
    SECTOR_BYTES = 512
};

storage storage_create(void)
{
    disk *log_disk = memory_disk_create();
    table *state_table = memory_table_create();
    return (storage){log_disk, state_table, *log_disk, *state_table};
}

void storage_close(storage *s)
{
    if (s->disk) s->disk->close(s->disk);
    table_close(s->table);
}

static bool read_file(disk *d, uint32_t file, buffer *out)
{
    uint64_t size;
    out->size = 0;
    return d->size(d, file, &size, NULL) && size > 0 &&
           d->read(d, file, 0, buffer_extend(out, size), size, NULL);
}

static void replace_file(const storage *s, uint32_t file, bytes contents)
{
    s->sound_disk.write(s->disk, file, 0, contents, NULL);
    s->sound_disk.truncate(s->disk, file, contents.size, NULL);
    s->sound_disk.sync(s->disk, file, NULL);
}

static void copy_log(disk *from, const storage *to)
{
    bool any;
    uint32_t lowest;
    uint32_t highest;
    from->range(from, &any, &lowest, &highest, NULL);
    buffer contents = {0};
    for (uint32_t file = lowest; any && file <= highest; file++)
        if (read_file(from, file, &contents)) replace_file(to, file, buffer_bytes(&contents));
    buffer_free(&contents);
}

typedef struct {
    table_view *transaction;
    table_space space;
} table_copy;

static bool copy_entry(void *context, bytes key, bytes value)
{
    const table_copy *copy = context;
    copy->transaction->put(copy->transaction, copy->space, key, value);
    return true;
}

storage storage_copy(const storage *from)
{
    storage copy = storage_create();
    copy_log(from->disk, &copy);
    table_view *source = from->table->snapshot;
    table_view *transaction = copy.table->begin(copy.table, NULL);
    for (table_space space = 0; space < SPACE_COUNT; space++)
        source->scan(source, space, BYTES_EMPTY, copy_entry, &(table_copy){transaction, space});
    copy.table->commit(copy.table, NULL);
    copy.table->refresh(copy.table);
    return copy;
}

static bool failing_sync(disk *d, uint32_t file, problem *why)
{
    (void)d;
    return FAIL(why, PROBLEM_SYSTEM, "cannot sync file %u: simulated failure", file);
}

void storage_break(storage *s)
{
    s->disk->sync = failing_sync;
}

bool storage_is_broken(const storage *s)
{
    return s->disk->sync == failing_sync;
}

void storage_mend(storage *s)
{
    if (storage_is_broken(s)) s->disk->sync = s->sound_disk.sync;
}

static bool full_sync(disk *d, uint32_t file, problem *why)
{
    (void)d;
    return FAIL(why, PROBLEM_NO_ROOM, "no room for file %u", file);
}

static bool full_write(disk *d, uint32_t file, uint64_t offset, bytes contents, problem *why)
{
    (void)offset;
    (void)contents;
    return full_sync(d, file, why);
}

static table_view *full_begin(table *t, problem *why)
{
    (void)t;
    problem_set(why, PROBLEM_NO_ROOM, "no room for the state");
    return NULL;
}

void storage_fill(storage *s, rng *r)
{
    uint64_t log_fails_at = rng_below(r, 3);
    if (log_fails_at == 1) s->disk->write = full_write;
    if (log_fails_at == 2 && !storage_is_broken(s)) s->disk->sync = full_sync;
    if (log_fails_at == 0 || rng_chance(r, 1, 2)) s->table->begin = full_begin;
}

void storage_make_room(storage *s)
{
    s->disk->write = s->sound_disk.write;
    if (!storage_is_broken(s)) s->disk->sync = s->sound_disk.sync;
    s->table->begin = s->sound_table.begin;
}

/* As often in the last file as in any, and never in the zeros after its last record. */
static bool draw_byte(storage *s, rng *r, uint32_t *file, buffer *contents, size_t *offset)
{
    bool any;
    uint32_t lowest;
    s->disk->range(s->disk, &any, &lowest, file, NULL);
    if (any && rng_chance(r, 1, 2)) *file = (uint32_t)rng_between(r, lowest, *file);
    if (!any || !read_file(s->disk, *file, contents)) return false;
    size_t used = contents->size;
    while (used > 1 && contents->data[used - 1] == 0) used--;
    *offset = rng_below(r, used);
    return true;
}

static void flip_bit(uint8_t *byte, rng *r)
{
    *byte ^= (uint8_t)(1 << rng_below(r, 8));
}

bool storage_corrupt_log(storage *s, rng *r)
{
    uint32_t file;
    size_t offset;
    buffer contents = {0};
    if (!draw_byte(s, r, &file, &contents, &offset)) return false;
    flip_bit(contents.data + offset, r);
    replace_file(s, file, buffer_bytes(&contents));
    buffer_free(&contents);
    return true;
}

bool storage_lose_write(storage *s, rng *r)
{
    uint32_t file;
    size_t offset;
    buffer contents = {0};
    if (!draw_byte(s, r, &file, &contents, &offset)) return false;
    size_t sector = offset - offset % SECTOR_BYTES;
    uint64_t loss = rng_below(r, 4);
    if (loss == 0)
        contents.size = offset;
    else
        memset(contents.data + sector, 0, MIN_OF(contents.size - sector, SECTOR_BYTES));
    replace_file(s, file, buffer_bytes(&contents));
    if (loss == 1) s->disk->remove(s->disk, file, NULL);
    buffer_free(&contents);
    return true;
}

typedef struct {
    rng *random;
    uint64_t seen;
    buffer key;
    buffer value;
} row_draw;

static bool consider_row(void *context, bytes key, bytes value)
{
    row_draw *draw = context;
    if (value.size == 0 || !rng_chance(draw->random, 1, ++draw->seen)) return true;
    buffer_set(&draw->key, key);
    buffer_set(&draw->value, value);
    return true;
}

bool storage_corrupt_state(storage *s, rng *r)
{
    table *t = s->table;
    table_space space = rng_chance(r, 3, 4) ? SPACE_ENTRIES : SPACE_TREE;
    table_view *transaction = s->sound_table.begin(t, NULL);
    row_draw draw = {.random = r};
    transaction->scan(transaction, space, BYTES_EMPTY, consider_row, &draw);
    if (draw.seen > 0) {
        flip_bit(draw.value.data + rng_below(r, draw.value.size), r);
        transaction->put(transaction, space, buffer_bytes(&draw.key), buffer_bytes(&draw.value));
    }
    t->commit(t, NULL);
    t->refresh(t);
    buffer_free(&draw.key);
    buffer_free(&draw.value);
    return draw.seen > 0;
}
