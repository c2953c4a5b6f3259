#include "cli/catalog.h"

#include <stdlib.h>

#include "base/arena.h"
#include "base/map.h"
#include "base/memory.h"
#include "cli/suggest.h"
#include "contract/contract.h"
#include "os/clock.h"

typedef struct {
    bytes name;
    bytes functions; /* answer.h's */
    contract_code code;
} known_contract;

struct catalog {
    client *client;
    contract_vm *vm;
    map contracts; /* name to known_contract, in `memory` */
    arena memory;
};

catalog *catalog_create(client *c)
{
    catalog *known = NEW(catalog);
    known->client = c;
    return known;
}

void catalog_destroy(catalog *known)
{
    if (!known) return;
    if (known->vm) contract_vm_destroy(known->vm);
    map_free(&known->contracts, NULL);
    arena_free(&known->memory);
    free(known);
}

bool catalog_check_name(bytes contract, problem *why)
{
    if (bytes_equal(contract, bytes_of_text(SYSTEM_CONTRACT)))
        return FAIL(why, PROBLEM_INVALID,
                    "the contract name \"" SYSTEM_CONTRACT "\" is kept for the system");
    return name_is_valid(contract) ||
           FAIL(why, PROBLEM_INVALID,
                "\"%.*s\" cannot name a contract: a name is 1 to %d letters, digits, _ and -, and "
                "starts with a letter or _",
                BYTES_PRINTF(bytes_of(contract.data, MIN_OF(contract.size, 2 * MAX_NAME_BYTES))),
                MAX_NAME_BYTES);
}

/* Collects names for a message: the nearest to a mistyped one, or else all of them. */
typedef struct {
    suggestion near;
    buffer all;
} name_list;

static void name_list_add(name_list *names, bytes name)
{
    suggestion_offer(&names->near, name);
    buffer_printf(&names->all, "%s%.*s", names->all.size ? ", " : "", BYTES_PRINTF(name));
}

/* Ends the problem's message with them, and releases the list. */
static void name_list_offer(name_list *names, problem *why)
{
    if (names->near.best.size > 0)
        problem_set(why, why->code, "%s; did you mean %.*s?", why->message,
                    BYTES_PRINTF(names->near.best));
    else if (names->all.size > 0)
        problem_set(why, why->code, "%s; choose from %s", why->message, buffer_text(&names->all));
    buffer_free(&names->all);
}

void catalog_explain_absent(client *c, bytes contract, problem *why)
{
    name_list names = {.near.typed = contract};
    const client_reply *reply = client_query_any_shard(c, &(query){.kind = QUERY_SHARD});
    const answer *shard = &reply->receipt.proof.answer;
    decoder contracts = decoder_of(shard->items);
    for (uint32_t i = 0; !reply->failure && i < shard->count; i++) {
        decode_tuple(&contracts, 2);
        name_list_add(&names, decode_text(&contracts));
        decode_uint(&contracts);
    }
    problem_set(why, PROBLEM_NOT_FOUND,
                "there is no contract %.*s (`sherd deploy FILE.lua` installs one)",
                BYTES_PRINTF(contract));
    name_list_offer(&names, why);
}

static const known_contract *fetch_contract(catalog *known, bytes name, problem *why)
{
    known_contract *contract = map_get(&known->contracts, name);
    if (contract) return contract;
    if (!catalog_check_name(name, why)) return NULL;

    const client_reply *reply =
        client_query_any_shard(known->client, &(query){.kind = QUERY_CONTRACT, .contract = name});
    if (reply->failure) {
        *why = *reply->failure;
        return NULL;
    }
    const answer *described = &reply->receipt.proof.answer;
    if (!described->found) {
        catalog_explain_absent(known->client, name, why);
        return NULL;
    }
    contract = arena_allocate(&known->memory, sizeof *contract);
    *contract = (known_contract){
        .name = arena_copy(&known->memory, name),
        .functions = arena_copy(&known->memory, described->functions),
        .code = {arena_copy(&known->memory, described->source), hash_of(described->source)},
    };
    map_insert(&known->contracts, name)->value = contract;
    return contract;
}

static void decode_function(decoder *d, catalog_function *out)
{
    decode_tuple(d, 2);
    out->name = decode_text(d);
    out->parameter_count = (uint32_t)decode_array(d, MAX_CALL_ARGUMENTS);
    for (uint32_t i = 0; i < out->parameter_count; i++) {
        decode_tuple(d, 2);
        out->parameters[i].name = decode_text(d);
        out->parameters[i].type = decode_text(d);
    }
}

bool catalog_find(catalog *known, bytes contract, bytes function, catalog_function *out,
                  problem *why)
{
    const known_contract *found = fetch_contract(known, contract, why);
    if (!found) return false;
    out->contract = found->name;

    name_list names = {.near.typed = function};
    decoder functions = decoder_of(found->functions);
    for (size_t left = decode_array(&functions, SIZE_MAX); left > 0; left--) {
        decode_function(&functions, out);
        if (bytes_equal(out->name, function)) {
            buffer_free(&names.all);
            return true;
        }
        name_list_add(&names, out->name);
    }
    problem_set(why, PROBLEM_NOT_FOUND, "the contract %.*s has no function %.*s",
                BYTES_PRINTF(contract), BYTES_PRINTF(function));
    name_list_offer(&names, why);
    return false;
}

bool catalog_check_count(const catalog_function *f, size_t count, problem *why)
{
    if (count == f->parameter_count) return true;
    buffer parameters = {0};
    for (uint32_t i = 0; i < f->parameter_count; i++)
        buffer_printf(&parameters, "%s%.*s: %.*s", i ? ", " : "",
                      BYTES_PRINTF(f->parameters[i].name), BYTES_PRINTF(f->parameters[i].type));
    problem_set(why, PROBLEM_INVALID, "%.*s.%.*s(%.700s) takes %u argument%s, but was given %zu",
                BYTES_PRINTF(f->contract), BYTES_PRINTF(f->name), buffer_text(&parameters),
                f->parameter_count, f->parameter_count == 1 ? "" : "s", count);
    buffer_free(&parameters);
    return false;
}

bool catalog_encode_call(const catalog_function *f, const bytes *texts, size_t count, buffer *out,
                         problem *why)
{
    if (!catalog_check_count(f, count, why)) return false;
    size_t start = out->size;
    /* The arguments are the last part of a call, so they can be converted in place. */
    call_encode(out, &(call){f->contract, f->name, f->parameter_count, BYTES_EMPTY});
    for (size_t i = 0; i < count; i++) {
        const catalog_parameter *p = &f->parameters[i];
        if (contract_argument_from_text(p->name, p->type, texts[i], out, why)) continue;
        problem_add_context(why, "%.*s.%.*s", BYTES_PRINTF(f->contract), BYTES_PRINTF(f->name));
        out->size = start;
        return false;
    }
    return true;
}

static lookup find_code(void *context, bytes contract, contract_code *out)
{
    const known_contract *found = map_get(&((catalog *)context)->contracts, contract);
    if (found) *out = found->code;
    return found ? LOOKUP_FOUND : LOOKUP_STOP;
}

static lookup stop_at_read(void *context, bytes contract, bytes key, bytes *encoded_value)
{
    (void)context, (void)contract, (void)key, (void)encoded_value;
    return LOOKUP_STOP;
}

static bool stop_at_lock(void *context, bytes contract, const bytes *keys, size_t count)
{
    (void)context, (void)contract, (void)keys, (void)count;
    return false;
}

uint32_t catalog_choose_home(catalog *known, bytes transaction, const public_key *caller)
{
    if (client_roster(known->client)->shard_count == 1) return 0;
    if (!known->vm) known->vm = contract_vm_create();
    contract_host host = {
        .context = known, .code = find_code, .read = stop_at_read, .lock = stop_at_lock};
    contract_request request = {transaction, *caller, clock_now().wall_ms, MAX_OUTCOME_BYTES};
    contract_result result;
    contract_run(known->vm, &host, &request, &result);
    return result.access_count ? client_shard_of_key(known->client, result.accesses[0].key) : 0;
}

bool catalog_check_read(const query *q, problem *why)
{
    if (q->key.size > MAX_KEY_BYTES || (q->kind == QUERY_KEY && q->key.size == 0))
        return FAIL(why, PROBLEM_INVALID, "a key has 1 to %d bytes, and this one has %zu",
                    MAX_KEY_BYTES, q->key.size);
    return bytes_equal(q->contract, bytes_of_text(SYSTEM_CONTRACT)) ||
           catalog_check_name(q->contract, why);
}

void catalog_explain_read(client *c, bytes contract, const problem *failure, problem *why)
{
    *why = *failure;
    if (why->code == PROBLEM_NOT_FOUND) catalog_explain_absent(c, contract, why);
}
