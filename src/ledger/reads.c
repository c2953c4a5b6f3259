#include "ledger/reads.h"

#include "ledger/layout.h"
#include "ledger/participant.h"
#include "ledger/shard.h"
#include "ledger/slots.h"

/* Work that leaves no bytes in an answer, counted as if it did. */
enum {
    BYTES_PER_READ = 128,
    BYTES_PER_LOCK = 4,
    BYTES_PER_DELETE = 8,
    BYTES_PER_STRAY = 16,
    PAIR_FRAME_BYTES = 4,
};

/* A stray is a key of a slot that has left this shard, or has yet to arrive. */
enum {
    MAX_STRAYS_PER_PAGE = 64 * 1024
};

static const read_result ANSWERED = {.answered = true};

static buffer *open_answer(ledger *l, const query *q, answer_kind kind)
{
    return answers_add(&l->answers, &q->id, &q->digest, kind);
}

static read_result refuse(ledger *l, const query *q, refusal refused, const char *reason)
{
    answers_refuse(&l->answers, &q->id, &q->digest, refused, reason);
    return ANSWERED;
}

/* `k` may be NULL. */
static bool may_hide_a_write(const lock *k, uint64_t ordered_height)
{
    uint64_t lent_height = k ? participant_lent_height(k) : 0;
    return lent_height > 0 && lent_height < ordered_height;
}

bool read_must_wait_for(const ledger *l, bytes key, uint64_t ordered_height)
{
    return may_hide_a_write(lock_table_find(&l->own, key), ordered_height);
}

static read_result read_envelope(ledger *l, const query *q)
{
    bytes outcomes;
    envelope_state found = outcomes_look_up(&l->outcomes, &q->envelope_id, &outcomes);
    buffer *body = open_answer(l, q, ANSWER_ENVELOPE);
    encode_array(body, 2);
    encode_uint(body, found);
    if (found == ENVELOPE_DONE)
        buffer_append(body, outcomes);
    else
        encode_null(body);
    return ANSWERED;
}

static read_result read_key(ledger *l, const query *q, uint64_t ordered_height)
{
    uint8_t room[MAX_DATA_KEY_BYTES];
    bytes key = layout_data_key(room, q->contract, q->key);
    const lock *k = lock_table_find(&l->own, key);
    if (may_hide_a_write(k, ordered_height)) return (read_result){.obstacle = k};

    bytes value;
    buffer *body = open_answer(l, q, ANSWER_VALUE);
    if (state_get(l->state, key, &value))
        buffer_append(body, value);
    else
        encode_null(body);
    return ANSWERED;
}

/* A page speaks for the keys from `from` to `last`, or to the end of the prefix unless `more`. */
typedef struct {
    bytes prefix;
    bytes from;
    size_t name_bytes; /* what a data key has before the contract's own key */
    uint32_t limit;
    const slot_set *slots; /* NULL if there can be no strays */
    uint32_t strays;
    buffer *pairs;
    uint32_t count;
    bool more;
    uint8_t last[MAX_DATA_KEY_BYTES];
    size_t last_size;
} scan_page;

static bool add_to_page(void *context, bytes data_key, bytes value)
{
    scan_page *page = context;
    bytes key = bytes_after(data_key, page->name_bytes);
    if (page->slots && !slot_set_has(page->slots, slot_of_key(key))) {
        page->more = ++page->strays == MAX_STRAYS_PER_PAGE;
        return !page->more;
    }
    size_t size = page->pairs->size + PAIR_FRAME_BYTES + key.size + value.size;
    page->more = page->count == page->limit || size > MAX_SCAN_PAGE_BYTES;
    if (page->more || !layout_is_data_key(data_key)) return false;
    encode_array(page->pairs, 2);
    encode_bytes(page->pairs, key);
    buffer_append(page->pairs, value);
    page->count++;
    memcpy(page->last, data_key.data, data_key.size);
    page->last_size = data_key.size;
    return true;
}

static bool page_covers(const scan_page *page, bytes key)
{
    return bytes_has_prefix(key, page->prefix) && bytes_compare(key, page->from) >= 0 &&
           (!page->more || bytes_compare(key, bytes_of(page->last, page->last_size)) <= 0);
}

/* The newest lock comes first: it tends to end last, which saves reading the page again. */
static read_result find_obstacle(const ledger *l, const scan_page *page, uint64_t ordered_height)
{
    read_result result = {0};
    for (const map_entry *entry = l->own.by_key.last; entry && !result.obstacle;
         entry = entry->previous) {
        result.cost_bytes += BYTES_PER_LOCK;
        if (may_hide_a_write(entry->value, ordered_height) &&
            page_covers(page, map_entry_key(entry)))
            result.obstacle = entry->value;
    }
    return result;
}

static bool is_of_the_system(const query *q)
{
    return bytes_equal(q->contract, bytes_of_text(SYSTEM_CONTRACT));
}

static void answer_with_page(ledger *l, const query *q, const scan_page *page,
                             const slot_set *owned)
{
    if (page->more && page->count == 0) {
        refuse(l, q, REFUSAL_BUSY, "these keys are moving between shards: ask again in a moment");
        return;
    }
    buffer *body = open_answer(l, q, ANSWER_PAGE);
    encode_array(body, 3);
    encode_array(body, page->count);
    buffer_append(body, buffer_bytes(page->pairs));
    encode_bool(body, page->more);
    slots_encode(body, owned);
}

static read_result read_page(ledger *l, const query *q, uint64_t ordered_height)
{
    uint8_t prefix[MAX_DATA_KEY_BYTES];
    uint8_t from[MAX_DATA_KEY_BYTES + 1];
    scan_page page = {.prefix = layout_data_key(prefix, q->contract, q->key),
                      .name_bytes = layout_data_key_size(q->contract, BYTES_EMPTY),
                      .limit = q->limit,
                      .pairs = &l->scratch};
    page.from = page.prefix;
    if (q->has_after) {
        page.from = layout_data_key(from, q->contract, q->after);
        from[page.from.size++] = 0;
    }
    slot_set owned;
    bool owns_any = slots_owned(l, &owned) > 0 || is_of_the_system(q);
    if (shard_has_seen_growth(l) && !is_of_the_system(q)) page.slots = &owned;
    l->scratch.size = 0;
    if (owns_any) state_scan(l->state, page.prefix, page.from, add_to_page, &page);

    read_result result = find_obstacle(l, &page, ordered_height);
    /* How many deleted keys the scan stepped over differs between replicas, so assume all. */
    result.cost_bytes += l->scratch.size + BYTES_PER_STRAY * (size_t)page.strays +
                         BYTES_PER_DELETE * (l->writes.deletes + l->writes.earlier_deletes);
    result.answered = !result.obstacle;
    if (result.answered) answer_with_page(l, q, &page, &owned);
    return result;
}

static bool belongs_here(const ledger *l, const query *q)
{
    if (is_of_the_system(q)) return l->shard == DIRECTORY_SHARD;
    return q->kind != QUERY_KEY || directory_owner(&l->directory, q->key) == l->shard;
}

static read_result read_data(ledger *l, const query *q, uint64_t ordered_height)
{
    if (!belongs_here(l, q))
        return refuse(l, q, REFUSAL_WRONG_SHARD, "another shard owns this key: ask that one");
    if (is_of_the_system(q) || map_find(&l->directory.versions, q->contract))
        return (q->kind == QUERY_KEY ? read_key : read_page)(l, q, ordered_height);
    /* Another shard may have switched to its first version already, and written this key. */
    if (directory_holds_back(&l->directory, q->contract)) return (read_result){0};
    return refuse(l, q, REFUSAL_NO_CONTRACT,
                  "no contract of this name is deployed: check the name, or deploy it");
}

static read_result read_contract(ledger *l, const query *q)
{
    if (directory_holds_back(&l->directory, q->contract)) return (read_result){0};
    const deployed_contract *contract = directory_contract(&l->directory, q->contract);
    buffer *body = open_answer(l, q, ANSWER_CONTRACT);
    if (!contract) {
        encode_null(body);
        return ANSWERED;
    }
    encode_array(body, 3);
    encode_uint(body, contract->version);
    encode_bytes(body, contract->code.source);
    buffer_append(body, contract->functions);
    return ANSWERED;
}

static read_result read_shard(ledger *l, const query *q)
{
    buffer *body = open_answer(l, q, ANSWER_SHARD);
    encode_array(body, 4);
    encode_uint(body, l->backlog.count);
    encode_uint(body, l->own.by_key.count);
    encode_uint(body, streams_unacknowledged(&l->streams));
    directory_list_contracts(&l->directory, body);
    return ANSWERED;
}

read_result read_try(ledger *l, const query *q, uint64_t ordered_height)
{
    if (l->briefing.is_awaited && q->kind != QUERY_ENVELOPE)
        return refuse(l, q, REFUSAL_BUSY,
                      "the shard is new, and not yet open: ask again in a moment");
    size_t size_before = l->answers.encoded.size;
    read_result result;
    switch (q->kind) {
    case QUERY_ENVELOPE: result = read_envelope(l, q); break;
    case QUERY_CONTRACT: result = read_contract(l, q); break;
    case QUERY_SHARD: result = read_shard(l, q); break;
    default: result = read_data(l, q, ordered_height); break;
    }
    result.cost_bytes += BYTES_PER_READ + l->answers.encoded.size - size_before;
    return result;
}
