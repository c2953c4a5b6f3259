#include "store/survey.h"

#include "store/entries.h"

/* Where neighbouring places have changed, reading on is cheaper than seeking again. */
enum {
    EXTRA_ENTRIES = 128,
    SMALL_VALUE_BYTES = 128,
};

static bytes key_at(const survey *s, size_t offset)
{
    const uint8_t *entry = s->entries.data + offset;
    return bytes_of(entry + KEY_SIZE_BYTES, load_big_endian(entry, KEY_SIZE_BYTES));
}

static size_t content_bytes_of(bytes key)
{
    return key.size + load_big_endian(key.data + key.size, VALUE_SIZE_BYTES);
}

static bool fits_chunk(const survey *s)
{
    return s->count <= 1 || (s->count <= MAX_CHUNK_ENTRIES && s->content_bytes <= MAX_CHUNK_BYTES);
}

/* Counts the entries at hand, until they leave the place or prove too many for a chunk. */
static void count_entries(survey *s)
{
    while (!s->is_decided && s->end < s->entries.size) {
        bytes key = key_at(s, s->end);
        s->is_decided = !key_is_under(key, s->place);
        if (s->is_decided) return;
        s->count++;
        s->content_bytes += content_bytes_of(key);
        s->end += KEY_SIZE_BYTES + VALUE_SIZE_BYTES + content_bytes_of(key);
        s->is_decided = !fits_chunk(s);
    }
}

static bool note_entry(void *context, bytes key, bytes value)
{
    survey *s = context;
    if (key.data[0] == STATE_LOCAL) return false;
    s->last = s->entries.size;
    chunk_append(&s->entries, key, value);
    count_entries(s);
    return !s->is_decided || (value.size <= SMALL_VALUE_BYTES && s->extra_count-- > 0);
}

static void read_more(survey *s, table_view *v)
{
    uint8_t after[MAX_STATE_KEY_BYTES + 1];
    bytes from = path_bytes(s->place);
    s->extra_count = 0;
    if (s->start < s->entries.size) {
        bytes last = key_at(s, s->last);
        memcpy(after, last.data, last.size);
        after[last.size] = 0;
        from = bytes_of(after, last.size + 1);
        s->extra_count = EXTRA_ENTRIES;
        memmove(s->entries.data, s->entries.data + s->start, s->entries.size - s->start);
        s->last -= s->start;
    }
    s->entries.size -= s->start;
    s->end -= s->start;
    s->start = 0;
    entries_scan(v, from, note_entry, s);
}

bool survey_place(survey *s, table_view *v, const key_path *place, bytes *chunk)
{
    while (s->start < s->entries.size && bytes_compare(key_at(s, s->start), path_bytes(place)) < 0)
        s->start += KEY_SIZE_BYTES + VALUE_SIZE_BYTES + content_bytes_of(key_at(s, s->start));
    s->place = place;
    s->end = s->start;
    s->count = s->content_bytes = 0;
    s->is_decided = false;
    count_entries(s);
    if (!s->is_decided) read_more(s, v);
    if (!fits_chunk(s)) return false;
    *chunk = s->count > 0 ? bytes_of(s->entries.data + s->start, s->end - s->start) : BYTES_EMPTY;
    s->start = s->end;
    return true;
}

bytes survey_first_key(const survey *s)
{
    return key_at(s, s->start);
}

void survey_free(survey *s)
{
    buffer_free(&s->entries);
}
