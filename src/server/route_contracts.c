/* The routes that read contracts and their keys, by ordered queries that the server makes. */
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/json.h"
#include "server/key_owner.h"
#include "server/parameters.h"
#include "server/routes.h"
#include "server/scan_page.h"

enum {
    DEFAULT_PAGE_KEYS = 100,
    SPARE_PAGE_KEYS = 16,
};

/* One page of a scan, on its way from shard to shard. */
typedef struct {
    char contract[MAX_NAME_BYTES + 1];
    key_parameter prefix;
    key_parameter after;
    uint64_t limit;
    scan_page *page;
} scan_walk;

static bool check_name(bytes name, problem *why)
{
    return name_is_valid(name) ||
           FAIL(why, PROBLEM_INVALID, "a contract's name is 1 to %d letters, digits, _ or -",
                MAX_NAME_BYTES);
}

static void ask(const route_call *in, query *q, errand_step send_json)
{
    errand *e = errand_start(in->errands, in->request, DEFAULT_WAIT_MS);
    if (!e) return;
    errand_step next = in->request->wants_cbor ? errand_send_receipt : send_json;
    if (q->kind == QUERY_KEY)
        errand_look_up(e, q, next);
    else
        errand_query(e, q, next);
}

/* Answers with those of the receipt's fields that `names`, which ends with NULL, lists. */
static void send_fields(errand *e, const receipt *r, const char *const *names)
{
    json_t *all = json_of_receipt(r, &e->all->genesis->network);
    json_t *chosen = json_object();
    for (; *names; names++) json_object_set(chosen, *names, json_object_get(all, *names));
    json_decref(all);
    errand_send_json(e, HTTP_OK, chosen);
}

static void on_contracts(errand *e, const errand_reply *reply)
{
    receipt r;
    if (errand_open_receipt(e, buffer_bytes(&e->sent), false, reply, &r))
        send_fields(e, &r, (const char *[]){"contracts", NULL});
}

bool route_contracts(const route_call *in, problem *why)
{
    (void)why;
    ask(in, &(query){.head.home = DIRECTORY_SHARD, .kind = QUERY_SHARD}, on_contracts);
    return true;
}

static void on_contract(errand *e, const errand_reply *reply)
{
    receipt r;
    if (!errand_open_receipt(e, buffer_bytes(&e->sent), false, reply, &r)) return;
    if (r.proof.answer.found) {
        send_fields(e, &r, (const char *[]){"name", "version", "functions", "source", NULL});
        return;
    }
    problem why;
    problem_set(&why, PROBLEM_NOT_FOUND, "no contract is named %.*s; GET /v1/contracts lists them",
                BYTES_PRINTF(r.query.contract));
    errand_send_problem(e, 0, &why, NULL);
}

bool route_contract(const route_call *in, problem *why)
{
    if (!check_name(in->variables[0], why)) return false;
    query q = {.head.home = DIRECTORY_SHARD, .kind = QUERY_CONTRACT, .contract = in->variables[0]};
    ask(in, &q, on_contract);
    return true;
}

static void on_value(errand *e, const errand_reply *reply)
{
    receipt r;
    if (errand_open_receipt(e, buffer_bytes(&e->sent), false, reply, &r))
        send_fields(e, &r, (const char *[]){"key", "value", NULL});
}

bool route_value(const route_call *in, problem *why)
{
    key_parameter key = {0};
    if (!check_name(in->variables[0], why) || !parameter_key(in->request, "key", &key, why))
        return false;
    if (key.size == 0) return FAIL(why, PROBLEM_INVALID, "name the key to read: ?key=KEY");
    query q = {.kind = QUERY_KEY, .contract = in->variables[0], .key = key_parameter_bytes(&key)};
    ask(in, &q, on_value);
    return true;
}

static bool read_cursor(const route_call *in, key_parameter *after, problem *why)
{
    buffer text = {0};
    after->given = http_parameter(in->request, "cursor", &text) && text.size > 0;
    after->size = text.size / 2;
    bool valid = !after->given ||
                 (after->size <= MAX_KEY_BYTES &&
                  hex_decode(buffer_bytes(&text), after->data, after->size)) ||
                 FAIL(why, PROBLEM_INVALID, "cursor must be one that an earlier page gave");
    buffer_free(&text);
    return valid;
}

static void walk_on(errand *e);

static void on_page(errand *e, const errand_reply *reply)
{
    const scan_walk *walk = e->notes;
    receipt r;
    if (!errand_open_receipt(e, buffer_bytes(&e->sent), false, reply, &r)) return;
    answer *page = &r.proof.answer;
    if (contract_is_built_in(r.query.contract)) memset(&page->slots, 0xff, sizeof page->slots);
    if (scan_page_take(walk->page, page))
        walk_on(e);
    else
        errand_pause(e, walk_on);
}

/* Each shard is asked for about twice its share of the page, which mostly fills it. */
static void walk_on(errand *e)
{
    const scan_walk *walk = e->notes;
    uint32_t slot = 0;
    if (!scan_page_lacks(walk->page, &slot)) {
        errand_send_json(e, HTTP_OK, scan_page_json(walk->page));
        return;
    }
    const roster *r = errands_roster(e->all);
    bool is_built_in = contract_is_built_in(bytes_of_text(walk->contract));
    uint64_t share = 2 * walk->limit / (is_built_in ? 1 : r->shard_count) + SPARE_PAGE_KEYS;
    query q = {.head.home = is_built_in ? DIRECTORY_SHARD : r->owners[slot],
               .kind = QUERY_SCAN,
               .contract = bytes_of_text(walk->contract),
               .key = key_parameter_bytes(&walk->prefix),
               .has_after = walk->after.given,
               .after = key_parameter_bytes(&walk->after),
               .limit = (uint32_t)MIN_OF(share, walk->limit)};
    errand_query(e, &q, on_page);
}

static void walk_free(void *notes)
{
    scan_walk *walk = notes;
    scan_page_destroy(walk->page);
    free(walk);
}

bool route_keys(const route_call *in, problem *why)
{
    scan_walk walk = {.limit = DEFAULT_PAGE_KEYS};
    if (!check_name(in->variables[0], why) ||
        !parameter_key(in->request, "prefix", &walk.prefix, why) ||
        !read_cursor(in, &walk.after, why) ||
        !parameter_number(in->request, "limit", 1, MAX_SCAN_KEYS, &walk.limit, why))
        return false;
    snprintf(walk.contract, sizeof walk.contract, "%.*s", BYTES_PRINTF(in->variables[0]));
    errand *e = errand_start(in->errands, in->request, DEFAULT_WAIT_MS);
    if (!e) return true;
    walk.page = scan_page_create((uint32_t)walk.limit);
    e->notes = memory_copy(&walk, sizeof walk);
    e->release_notes = walk_free;
    walk_on(e);
    return true;
}
