/* How entries lie in the table's rows. tests/store/model.c checks what they mean. */
#include <stdio.h>
#include <stdlib.h>

#include "base/limits.h"
#include "base/map.h"
#include "base/memory.h"
#include "base/rng.h"
#include "store/entries.h"
#include "store/memory_table.h"
#include "store/pack.h"
#include "support/test.h"

static void put(overlay *o, const char *key, bytes value)
{
    overlay_set(o, bytes_of_text(key), &value, map_hash(bytes_of_text(key)));
}

/* Frees the overlay. */
static void apply(table_view *v, overlay *o)
{
    size_t count;
    const change **sorted = overlay_sorted(o, &count);
    bool *shrinks = NEW_ARRAY(bool, count);
    entries_apply(v, sorted, count, shrinks);
    free(shrinks);
    free(sorted);
    overlay_free(o);
}

typedef struct {
    size_t rows;
    size_t bytes;
} usage;

static bool count_row(void *context, bytes key, bytes value)
{
    usage *u = context;
    u->rows++;
    u->bytes += key.size + value.size;
    return true;
}

TEST(small_entries_stay_packed_in_whatever_order_they_come)
{
    table *t = memory_table_create();
    table_view *v = t->begin(t, NULL);
    for (unsigned round = 0; round < 100; round++) {
        overlay *o = overlay_create();
        for (unsigned i = 0; i < 50; i++) {
            char key[64];
            snprintf(key, sizeof key, "a long name for accounts/%04u",
                     (round * 50 + i) * 2999 % 5000);
            put(o, key, bytes_of_text("12345"));
        }
        apply(v, o);
    }
    usage used = {0};
    v->scan(v, SPACE_ENTRIES, BYTES_EMPTY, count_row, &used);
    assert_in_range(used.rows, 5000 / 40, 5000 / 10);
    assert_in_range(used.bytes, 5000 * 8, 5000 * 13);
    assert_true(t->commit(t, NULL));
    table_close(t);
}

static void spoil_row(table_view *v, const char *key, size_t offset)
{
    bytes stored;
    assert_true(v->get(v, SPACE_ENTRIES, bytes_of_text(key), &stored));
    uint8_t *spoiled = memory_copy(stored.data, stored.size);
    spoiled[offset % stored.size] ^= (uint8_t)(1 << offset % 8);
    v->put(v, SPACE_ENTRIES, bytes_of_text(key), bytes_of(spoiled, stored.size));
    free(spoiled);
}

TEST(damage_anywhere_in_a_pack_fails_reads_and_is_never_written_on)
{
    for (size_t offset = 0; offset < 200; offset++) {
        table *t = memory_table_create();
        table_view *v = t->begin(t, NULL);
        overlay *o = overlay_create();
        put(o, "ka", bytes_of_text("one"));
        put(o, "kb", bytes_of_text("two"));
        put(o, "kc", bytes_of_text("three"));
        apply(v, o);
        spoil_row(v, "kc", offset);

        bytes value;
        assert_false(entries_get(v, bytes_of_text("ka"), &value));
        assert_int_equal(v->failure.code, PROBLEM_DAMAGED);
        v->failure = (problem){0};
        o = overlay_create();
        put(o, "kb", bytes_of_text("new"));
        apply(v, o);
        assert_false(t->commit(t, NULL));
        table_close(t);
    }
}

/* The damage shows whether it was read. */
TEST(a_large_entry_is_neither_read_nor_rewritten_for_its_neighbours)
{
    static const uint8_t large[64 * KIB];
    table *t = memory_table_create();
    table_view *v = t->begin(t, NULL);
    overlay *o = overlay_create();
    put(o, "ka", bytes_of_text("one"));
    put(o, "km", bytes_of(large, sizeof large));
    apply(v, o);
    spoil_row(v, "km", 1000);

    bytes value;
    assert_false(entries_get(v, bytes_of_text("kb"), &value));
    o = overlay_create();
    put(o, "kb", bytes_of_text("two"));
    put(o, "kz", bytes_of_text("three"));
    apply(v, o);
    assert_true(entries_get(v, bytes_of_text("kb"), &value));
    assert_int_equal(v->failure.code, PROBLEM_NONE);
    assert_false(entries_get(v, bytes_of_text("km"), &value));
    assert_false(t->commit(t, NULL));
    table_close(t);
}

TEST(no_bytes_lead_a_reader_outside_a_pack)
{
    static const uint8_t LIKELY[] = {0, 0, 1, 1, 2, 3, 'k', 0x7F, 0x80, 0xFF};
    rng dice = {1};
    for (int i = 0; i < 20000; i++) {
        size_t size = PACK_CHECKSUM_BYTES + rng_between(&dice, 1, 20);
        uint8_t *contents = NEW_ARRAY(uint8_t, size);
        for (size_t at = 0; at < size; at++) contents[at] = LIKELY[rng_below(&dice, sizeof LIKELY)];
        pack_row row = {bytes_of_text("kk"), bytes_of(contents, size)};
        const uint8_t *end = contents + size - PACK_CHECKSUM_BYTES;
        pack_reader r;
        bytes value;
        for (pack_open(&r, row); pack_next(&r);) {
            assert_true(r.value.data + r.value.size <= end);
            assert_true(pack_find(row, pack_key(&r), &value));
        }
        if (pack_find(row, row.key, &value)) assert_true(value.data + value.size <= end);
        free(contents);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(small_entries_stay_packed_in_whatever_order_they_come),
        cmocka_unit_test(damage_anywhere_in_a_pack_fails_reads_and_is_never_written_on),
        cmocka_unit_test(a_large_entry_is_neither_read_nor_rewritten_for_its_neighbours),
        cmocka_unit_test(no_bytes_lead_a_reader_outside_a_pack),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
