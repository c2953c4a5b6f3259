#include "ledger/census.h"

#include <stdio.h>

#include "ledger/layout.h"

static bool count_key(void *count, bytes key, bytes value)
{
    (void)key;
    (void)value;
    ++*(uint32_t *)count;
    return true;
}

uint32_t count_stored_keys(cluster *c, uint32_t shard)
{
    uint8_t room[MAX_DATA_KEY_BYTES];
    bytes prefix = layout_data_key(room, bytes_of_text("kv"), BYTES_EMPTY);
    uint32_t count = 0;
    state_scan(c->shards[shard].steady.state, prefix, prefix, count_key, &count);
    return count;
}

static void assert_slots_are_the_rosters(cluster *c, uint32_t shard, const slot_set *slots)
{
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        assert_int_equal(slot_set_has(slots, slot), cluster_roster(c)->owners[slot] == shard);
    assert_in_range(slot_set_count(slots), SLOT_COUNT / c->shard_count,
                    SLOT_COUNT / c->shard_count + 1);
}

static uint32_t count_scanned_keys(cluster *c, uint32_t shard)
{
    uint32_t count = 0;
    char after[MAX_KEY_BYTES + 1] = "";
    for (bool more = true; more;) {
        request asked = ask_page(c, shard, "", count > 0 ? after : NULL, MAX_SCAN_KEYS);
        cluster_settle(c);
        const answer *page = answer_to(c, asked, ANSWER_PAGE);
        assert_slots_are_the_rosters(c, shard, &page->slots);
        for (decoder d = decoder_of(page->items); d.rest.size > 0; count++) {
            decode_tuple(&d, 2);
            bytes key = decode_bytes(&d);
            decode_item(&d, MAX_VALUE_DEPTH);
            for (uint32_t other = 0; other < c->shard_count; other++)
                assert_int_equal(ledger_owner_of_key(cluster_ledger(c, other), key), shard);
            snprintf(after, sizeof after, "%.*s", BYTES_PRINTF(key));
        }
        more = page->more;
    }
    return count;
}

void assert_census(cluster *c, uint32_t expected)
{
    assert_at_rest(c);
    assert_false(roster_is_in_transition(cluster_roster(c)));
    uint32_t total = 0;
    for (uint32_t shard = 0; shard < c->shard_count; shard++) {
        uint32_t count = count_scanned_keys(c, shard);
        assert_int_equal(count_stored_keys(c, shard), count);
        total += count;
    }
    assert_int_equal(total, expected);
}
