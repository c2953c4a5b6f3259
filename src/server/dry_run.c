#include "server/dry_run.h"

#include <stdlib.h>

#include "base/arena.h"
#include "base/map.h"
#include "base/memory.h"
#include "base/text.h"
#include "contract/contract.h"
#include "format/json.h"
#include "server/key_owner.h"

enum {
    MAX_JSON_BYTES = 512 * KIB,
    MAX_FETCHED_BYTES = 8 * MIB,
};

/* A contract's source, or a key's value. */
typedef struct {
    bool found;
    bytes contents;
} fetched;

struct dry_run {
    buffer transaction;
    contract_request request;
    uint8_t owners[SLOT_COUNT];
    map known; /* a query's subject, to what was fetched */
    arena memory;
    size_t fetched_bytes;
    buffer subject; /* of the last lookup, which is the one that a stopped run wants */
    query wanted;
    json_t *outcome;
};

static bool encode_json_call(json_t *json, buffer *out, problem *why)
{
    const char *contract = NULL;
    const char *function = NULL;
    json_t *arguments = NULL;
    json_error_t error;
    if (json_unpack_ex(json, &error, JSON_STRICT, "{s:s, s:s, s?o}", "contract", &contract,
                       "function", &function, "arguments", &arguments) != 0)
        return FAIL(why, PROBLEM_INVALID, "%s; write {contract, function, arguments}", error.text);
    call c = {.contract = json_string_bytes(json_object_get(json, "contract")),
              .function = json_string_bytes(json_object_get(json, "function")),
              .argument_count = (uint32_t)json_array_size(arguments)};
    if (!name_is_valid(c.contract) || !name_is_valid(c.function))
        return FAIL(why, PROBLEM_INVALID, "a name is 1 to %d letters, digits, _ or -",
                    MAX_NAME_BYTES);
    if ((arguments && !json_is_array(arguments)) || c.argument_count > MAX_CALL_ARGUMENTS)
        return FAIL(why, PROBLEM_INVALID, "arguments must be an array of at most %d values",
                    MAX_CALL_ARGUMENTS);
    buffer values = {0};
    bool encoded = true;
    for (size_t i = 0; encoded && i < c.argument_count; i++)
        encoded = value_from_json(json_array_get(arguments, i), &values, why);
    c.arguments = buffer_bytes(&values);
    if (encoded) call_encode(out, &c);
    buffer_free(&values);
    return encoded;
}

static bool read_request(const json_t *json, dry_run *d, problem *why)
{
    const json_t *calls = json_object_get(json, "calls");
    const json_t *caller = json_object_get(json, "caller");
    size_t count = json_array_size(calls);
    if (count == 0 || count > MAX_TRANSACTION_CALLS || json_object_size(json) != (caller ? 2 : 1))
        return FAIL(why, PROBLEM_INVALID,
                    "send an object with `calls`, an array of 1 to %d, and perhaps `caller`",
                    MAX_TRANSACTION_CALLS);
    if (caller && !hex_decode(json_string_bytes(caller), d->request.caller.data, PUBLIC_KEY_BYTES))
        return FAIL(why, PROBLEM_INVALID, "caller must be a public key in hexadecimal");
    encode_array(&d->transaction, count);
    for (size_t i = 0; i < count; i++) {
        if (encode_json_call(json_array_get(calls, i), &d->transaction, why)) continue;
        problem_add_context(why, "calls[%zu]", i);
        return false;
    }
    d->request.transaction = buffer_bytes(&d->transaction);
    return true;
}

dry_run *dry_run_create(bytes json, uint64_t time_ms, problem *why)
{
    if (json.size > MAX_JSON_BYTES) {
        problem_set(why, PROBLEM_TOO_LARGE, "a dry run takes at most %d bytes", MAX_JSON_BYTES);
        return NULL;
    }
    dry_run *d = NEW(dry_run);
    d->request = (contract_request){.time_ms = time_ms, .outcome_limit = MAX_OUTCOME_BYTES};
    json_t *parsed = json_parse(json, JSON_ALLOW_NUL, why);
    bool valid = parsed && read_request(parsed, d, why);
    json_decref(parsed);
    if (valid) return d;
    dry_run_destroy(d);
    return NULL;
}

void dry_run_destroy(dry_run *d)
{
    buffer_free(&d->transaction);
    buffer_free(&d->subject);
    map_free(&d->known, NULL);
    arena_free(&d->memory);
    json_decref(d->outcome);
    free(d);
}

void dry_run_place(dry_run *d, const uint8_t owners[SLOT_COUNT])
{
    memcpy(d->owners, owners, sizeof d->owners);
}

static uint32_t owner_of(const dry_run *d, const contract_access *a)
{
    return key_owner(d->owners, a->contract, a->key);
}

static lookup look_up(dry_run *d, query_kind kind, bytes contract, bytes key, bytes *contents)
{
    d->subject.size = 0;
    encode_uint(&d->subject, kind);
    encode_bytes(&d->subject, contract);
    buffer_append(&d->subject, key);
    const fetched *known = map_get(&d->known, buffer_bytes(&d->subject));
    if (known) {
        *contents = known->contents;
        return known->found ? LOOKUP_FOUND : LOOKUP_ABSENT;
    }
    d->wanted = (query){.head.home = DIRECTORY_SHARD,
                        .kind = kind,
                        .contract = arena_copy(&d->memory, contract),
                        .key = arena_copy(&d->memory, key)};
    return LOOKUP_STOP;
}

static lookup find_code(void *context, bytes contract, contract_code *out)
{
    lookup found = look_up(context, QUERY_CONTRACT, contract, BYTES_EMPTY, &out->source);
    if (found == LOOKUP_FOUND) out->source_hash = hash_of(out->source);
    return found;
}

static lookup find_value(void *context, bytes contract, bytes key, bytes *encoded_value)
{
    return look_up(context, QUERY_KEY, contract, key, encoded_value);
}

static bool skip_lock(void *context, bytes contract, const bytes *keys, size_t count)
{
    (void)context, (void)contract, (void)keys, (void)count;
    return true;
}

static json_t *json_of_access(const contract_access *a, uint32_t shard)
{
    json_t *json = json_pack("{s:o, s:o, s:i, s:b, s:b}", "contract", json_of_string(a->contract),
                             "key", json_of_string(a->key), "shard", (int)shard, "read", a->read,
                             "written", a->written);
    if (a->written)
        json_object_set_new(json, "value", a->value.size ? json_of_value(a->value) : json_null());
    return json;
}

static json_t *json_of_run(const dry_run *d, const contract_result *result)
{
    static const uint8_t EMPTY_ARRAY[] = {0x80};
    bytes none = bytes_of(EMPTY_ARRAY, sizeof EMPTY_ARRAY);
    bool committed = result->status == RUN_COMMITTED;
    outcome o = {committed, result->results, result->error, committed ? result->events : none,
                 none};
    json_t *json = json_of_outcome(&o, &(request_id){0}, 0);
    json_object_del(json, "id");

    uint32_t home = result->access_count > 0 ? owner_of(d, &result->accesses[0]) : 0;
    bool touched[MAX_SHARDS] = {0};
    touched[home] = true;
    json_t *keys = json_array();
    for (size_t i = 0; i < result->access_count; i++) {
        uint32_t shard = owner_of(d, &result->accesses[i]);
        touched[shard] = true;
        json_array_append_new(keys, json_of_access(&result->accesses[i], shard));
    }
    json_t *shards = json_array();
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        if (touched[shard]) json_array_append_new(shards, json_integer(shard));
    json_object_update_new(json,
                           json_pack("{s:o, s:o, s:i, s:o}", "shards", shards, "keys", keys, "home",
                                     (int)home, "steps", json_of_count(result->steps)));
    return json;
}

void dry_run_execute(dry_run *d)
{
    contract_host host = {.context = d, .code = find_code, .read = find_value, .lock = skip_lock};
    contract_vm *vm = contract_vm_create();
    contract_result result;
    contract_run(vm, &host, &d->request, &result);
    if (result.status != RUN_STOPPED) d->outcome = json_of_run(d, &result);
    contract_vm_destroy(vm);
}

bool dry_run_wants(const dry_run *d, query *out)
{
    *out = d->wanted;
    return !d->outcome;
}

bool dry_run_learn(dry_run *d, const answer *a, problem *why)
{
    bytes contents = d->wanted.kind == QUERY_KEY ? a->value : a->source;
    d->fetched_bytes += contents.size;
    if (d->fetched_bytes > MAX_FETCHED_BYTES)
        return FAIL(why, PROBLEM_TOO_LARGE, "a dry run reads at most %d bytes of code and values",
                    MAX_FETCHED_BYTES);
    fetched *known = arena_allocate(&d->memory, sizeof *known);
    *known = (fetched){a->found, arena_copy(&d->memory, contents)};
    map_insert(&d->known, buffer_bytes(&d->subject))->value = known;
    return true;
}

json_t *dry_run_outcome(const dry_run *d)
{
    return json_incref(d->outcome);
}
