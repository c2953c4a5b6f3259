#include "client/scanner.h"

#include <stdlib.h>

#include "base/memory.h"
#include "os/clock.h"

enum {
    NOBODY = MAX_SHARDS,
    GAP_PAUSE_MS = 50,
};

typedef struct {
    bool is_wanted; /* a new page */
    buffer page;
    slot_set slots;
    decoder rest;
    bool has_entry;
    bytes key; /* these two are of the next entry */
    bytes value;
    bool more;
    problem failure;
} shard_cursor;

typedef struct {
    client *client;
    query query;
    bool is_built_in; /* the directory has all of its keys */
    buffer position;  /* the last key passed, if `query.has_after` */
    uint16_t speakers[SLOT_COUNT];
    uint32_t shard_count; /* past the highest that has been asked */
    shard_cursor cursors[MAX_SHARDS];
} scanner;

static void cursor_advance(shard_cursor *cursor)
{
    cursor->has_entry = cursor->rest.rest.size > 0;
    if (!cursor->has_entry) return;
    decode_tuple(&cursor->rest, 2);
    cursor->key = decode_bytes(&cursor->rest);
    cursor->value = decode_item(&cursor->rest, MAX_VALUE_DEPTH);
    INVARIANT(!cursor->rest.fault); /* answer_decode has checked the page */
}

static void on_page(void *context, const client_reply *reply)
{
    shard_cursor *cursor = context;
    if (reply->failure) {
        cursor->failure = *reply->failure;
        return;
    }
    const answer *page = &reply->receipt.proof.answer;
    buffer_set(&cursor->page, page->items);
    cursor->rest = decoder_of(buffer_bytes(&cursor->page));
    cursor->slots = page->slots;
    cursor->more = page->more;
    cursor_advance(cursor);
    if (page->more && !cursor->has_entry)
        problem_set(&cursor->failure, PROBLEM_UNVERIFIED,
                    "shard %u certified an empty page that is not its last",
                    reply->receipt.query.head.home);
}

static void want(scanner *s, uint32_t shard)
{
    s->cursors[shard].is_wanted = true;
    s->shard_count = MAX_OF(s->shard_count, shard + 1);
}

/* A slot that two pages speak for, having moved between them, stays with the first. */
static void take_page(scanner *s, uint32_t shard)
{
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (s->speakers[slot] == NOBODY &&
            (s->is_built_in || slot_set_has(&s->cursors[shard].slots, slot)))
            s->speakers[slot] = (uint16_t)shard;
    s->cursors[shard].is_wanted = false;
}

/* Replaces the wanted pages, all at once. */
static bool fetch_pages(scanner *s, problem *why)
{
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (s->speakers[slot] != NOBODY && s->cursors[s->speakers[slot]].is_wanted)
            s->speakers[slot] = NOBODY;
    query q = s->query;
    q.after = buffer_bytes(&s->position);
    for (q.head.home = 0; q.head.home < s->shard_count; q.head.home++) {
        shard_cursor *cursor = &s->cursors[q.head.home];
        if (cursor->is_wanted) client_send_query(s->client, &q, on_page, cursor, &cursor->failure);
    }
    client_drain(s->client);
    for (uint32_t shard = 0; shard < s->shard_count; shard++) {
        const problem *failure = &s->cursors[shard].failure;
        if (failure->code != PROBLEM_NONE) return FAIL(why, failure->code, "%s", failure->message);
        if (s->cursors[shard].is_wanted) take_page(s, shard);
    }
    return true;
}

static uint32_t count_gaps(const scanner *s)
{
    uint32_t gaps = 0;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) gaps += s->speakers[slot] == NOBODY;
    return gaps;
}

static void want_owners_of_gaps(scanner *s)
{
    const roster *known = client_roster(s->client);
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (s->speakers[slot] == NOBODY)
            want(s, s->is_built_in ? DIRECTORY_SHARD : known->owners[slot]);
}

/* Fetches the wanted pages, and then others until every slot is spoken for. */
static bool cover_slots(scanner *s, problem *why)
{
    uint64_t timeout_ms = client_get_options(s->client)->timeout_ms;
    uint64_t deadline_ms = clock_now().steady_ms + timeout_ms;
    for (bool is_first = true; fetch_pages(s, why); is_first = false) {
        uint32_t gaps = count_gaps(s);
        if (gaps == 0) return true;
        if (clock_now().steady_ms >= deadline_ms)
            return FAIL(why, PROBLEM_UNREACHABLE,
                        "no shard that the nodes know of owns %u of the slots, after %.6g s. "
                        "`sherd status` shows whether they are still moving",
                        gaps, (double)timeout_ms / 1000);
        if (!is_first) clock_sleep_ms(GAP_PAUSE_MS);
        client_refresh(s->client, timeout_ms);
        want_owners_of_gaps(s);
        /* Slots move to the last shard, which has them before the directory hears of it. */
        want(s, client_roster(s->client)->shard_count - 1);
    }
    return false;
}

/* The shard whose next key is the least, or NOBODY when no keys are left. */
static uint32_t least_shard(const scanner *s)
{
    uint32_t least = NOBODY;
    for (uint32_t i = 0; i < s->shard_count; i++)
        if (s->cursors[i].has_entry &&
            (least == NOBODY || bytes_compare(s->cursors[i].key, s->cursors[least].key) < 0))
            least = i;
    return least;
}

/* Passes the key in every page that has it, and says whether that leaves one to be replaced. */
static bool pass_key(scanner *s, bytes key)
{
    buffer_set(&s->position, key);
    s->query.has_after = true;
    bool any_used_up = false;
    for (uint32_t shard = 0; shard < s->shard_count; shard++) {
        shard_cursor *cursor = &s->cursors[shard];
        if (!cursor->has_entry || !bytes_equal(cursor->key, key)) continue;
        cursor_advance(cursor);
        cursor->is_wanted = !cursor->has_entry && cursor->more;
        any_used_up = any_used_up || cursor->is_wanted;
    }
    return any_used_up;
}

static bool merge(scanner *s, scan_visitor visit, void *context, problem *why)
{
    want_owners_of_gaps(s);
    if (!cover_slots(s, why)) return false;
    for (uint32_t shard; (shard = least_shard(s)) != NOBODY;) {
        bytes key = s->cursors[shard].key;
        const shard_cursor *speaker = &s->cursors[s->speakers[slot_of_key(key)]];
        bool is_there = speaker->has_entry && bytes_equal(speaker->key, key);
        if (is_there && !visit(context, key, speaker->value)) break;
        if (!pass_key(s, key) || cover_slots(s, why)) continue;
        problem_add_context(why, "the scan is incomplete");
        return false;
    }
    return true;
}

bool client_scan(client *c, const query *q, scan_visitor visit, void *context, problem *why)
{
    scanner *s = NEW(scanner);
    s->client = c;
    s->query =
        (query){.kind = QUERY_SCAN, .contract = q->contract, .key = q->key, .limit = q->limit};
    s->is_built_in = bytes_equal(q->contract, bytes_of_text(SYSTEM_CONTRACT));
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) s->speakers[slot] = NOBODY;
    bool whole = merge(s, visit, context, why);
    for (uint32_t i = 0; i < s->shard_count; i++) buffer_free(&s->cursors[i].page);
    buffer_free(&s->position);
    free(s);
    return whole;
}
