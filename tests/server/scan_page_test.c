/* Pages of a scan, from shards whose slots move between any two questions. */
#include <stdio.h>

#include "base/memory.h"
#include "base/rng.h"
#include "base/text.h"
#include "format/json.h"
#include "server/scan_page.h"
#include "support/test.h"

enum {
    KEYS = 200,
    KEY_BYTES = 3,
    SHARDS = 3,
    IN_TRANSIT = SHARDS,
};

static uint8_t owners[SLOT_COUNT];
static rng chance;

/* Some slots leave their shards, and those that had left arrive at the last. */
static void move_slots(void)
{
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (owners[slot] == IN_TRANSIT) owners[slot] = SHARDS - 1;
    for (uint64_t left = rng_chance(&chance, 1, 2) ? 100 : 0; left > 0; left--) {
        uint8_t *owner = &owners[rng_below(&chance, SLOT_COUNT)];
        if (*owner < SHARDS - 1) *owner = IN_TRANSIT;
    }
}

static answer page_of(uint32_t shard, const char *after, uint32_t limit, buffer *items)
{
    answer page = {.kind = ANSWER_PAGE};
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        slot_set_put(&page.slots, slot, owners[slot] == shard);
    items->size = 0;
    for (uint32_t i = 0; i < KEYS && !page.more; i++) {
        char key[16];
        snprintf(key, sizeof key, "%03u", i);
        if (strcmp(key, after) <= 0 || owners[slot_of_key(bytes_of_text(key))] != shard) continue;
        page.more = page.count == limit;
        if (page.more) break;
        page.count++;
        encode_array(items, 2);
        encode_bytes(items, bytes_of_text(key));
        encode_uint(items, i);
    }
    page.items = buffer_bytes(items);
    return page;
}

static json_t *gather(const char *after, uint32_t limit)
{
    scan_page *p = scan_page_create(limit);
    buffer items = {0};
    for (uint32_t slot = 0; scan_page_lacks(p, &slot); move_slots()) {
        answer page = page_of((uint32_t)rng_below(&chance, SHARDS), after,
                              (uint32_t)rng_between(&chance, 1, limit), &items);
        scan_page_take(p, &page);
    }
    json_t *json = scan_page_json(p);
    buffer_free(&items);
    scan_page_destroy(p);
    return json;
}

static void expect_every_key_in_order(uint32_t limit)
{
    char after[KEY_BYTES + 1] = "";
    json_int_t next = 0;
    for (bool more = true; more;) {
        json_t *page = gather(after, limit);
        const json_t *entries = json_object_get(page, "entries");
        assert_in_range(json_array_size(entries), 0, limit);
        for (size_t i = 0; i < json_array_size(entries); i++)
            assert_int_equal(
                json_integer_value(json_object_get(json_array_get(entries, i), "value")), next++);
        const json_t *cursor = json_object_get(page, "cursor");
        more = !json_is_null(cursor);
        assert_true(!more || hex_decode(json_string_bytes(cursor), (uint8_t *)after, KEY_BYTES));
        json_decref(page);
    }
    assert_int_equal(next, KEYS);
}

TEST(no_key_is_missed_or_repeated_while_slots_move)
{
    static const uint32_t LIMITS[] = {1, 7, 50, MAX_SCAN_KEYS};
    for (uint64_t seed = 0; seed < 12; seed++) {
        chance = (rng){seed};
        for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
            owners[slot] = (uint8_t)slot_first_owner(slot, SHARDS - 1);
        expect_every_key_in_order(LIMITS[seed % COUNT_OF(LIMITS)]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_key_is_missed_or_repeated_while_slots_move),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
