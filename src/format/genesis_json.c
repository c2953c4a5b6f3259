/* The genesis file. Every field is required and no other is allowed, so that a slip of the hand
 * is an error, and no default can change a network's id from one release to the next. */
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/domain.h"
#include "format/genesis_fields.h"
#include "format/json.h"

enum {
    MAX_GENESIS_BYTES = 8 * MIB,
    PATH_BYTES = 32
};

/* Takes the fields out of one object. What is left at the end is unknown. */
typedef struct {
    json_t *object;
    char path[PATH_BYTES]; /* goes before a field's name, as "nodes[2]." does */
    problem *why;
} fields;

static bool wrong(const fields *f, const char *name, const char *rule)
{
    if (!json_object_get(f->object, name))
        return FAIL(f->why, PROBLEM_INVALID, "%s%s is missing; it must be %s", f->path, name, rule);
    return FAIL(f->why, PROBLEM_INVALID, "%s%s must be %s", f->path, name, rule);
}

static bool taken(fields *f, const char *name)
{
    return json_object_del(f->object, name) == 0;
}

static bool none_left(const fields *f)
{
    void *first = json_object_iter(f->object);
    if (!first) return true;
    buffer name = {0};
    text_append_printable(&name, bytes_of_text(json_object_iter_key(first)));
    problem_set(f->why, PROBLEM_INVALID, "%s%.80s is not a field of genesis; remove it", f->path,
                buffer_text(&name));
    buffer_free(&name);
    return false;
}

static bool take_number(fields *f, const char *name, uint64_t *out)
{
    const json_t *value = json_object_get(f->object, name);
    if (!json_is_integer(value) || json_integer_value(value) < 0)
        return wrong(f, name, "a whole number");
    *out = (uint64_t)json_integer_value(value);
    return taken(f, name);
}

static bool take_small_number(fields *f, const char *name, uint32_t *out)
{
    uint64_t wide = 0;
    if (!take_number(f, name, &wide)) return false;
    *out = (uint32_t)wide;
    return wide <= UINT32_MAX || FAIL(f->why, PROBLEM_INVALID, "%s%s is too large", f->path, name);
}

static bool take_text(fields *f, const char *name, char *out, size_t room)
{
    const json_t *value = json_object_get(f->object, name);
    if (!json_is_string(value)) return wrong(f, name, "a string");
    if (json_string_length(value) >= room)
        return FAIL(f->why, PROBLEM_INVALID, "%s%s is longer than %zu bytes", f->path, name,
                    room - 1);
    snprintf(out, room, "%s", json_string_value(value));
    return taken(f, name);
}

static bool read_hex(const json_t *value, uint8_t *out, size_t size)
{
    return json_is_string(value) && hex_decode(json_string_bytes(value), out, size);
}

static bool take_key(fields *f, const char *name, public_key *out)
{
    if (!read_hex(json_object_get(f->object, name), out->data, sizeof out->data))
        return wrong(f, name, "a public key: 64 hexadecimal digits");
    return taken(f, name);
}

static bool take_keys(fields *f, const char *name, public_key **out, uint32_t *count)
{
    const json_t *list = json_object_get(f->object, name);
    if (!json_is_array(list) || json_array_size(list) > MAX_ENROLLED_KEYS)
        return wrong(f, name, "an array of at most 4,096 public keys");
    *count = (uint32_t)json_array_size(list);
    *out = NEW_ARRAY(public_key, *count);
    for (uint32_t i = 0; i < *count; i++)
        if (!read_hex(json_array_get(list, i), (*out)[i].data, PUBLIC_KEY_BYTES))
            return FAIL(f->why, PROBLEM_INVALID,
                        "%s[%u] must be a public key: 64 hexadecimal digits", name, i);
    return taken(f, name);
}

static bool take_measurements(fields *f, genesis *g)
{
    const json_t *list = json_object_get(f->object, "measurements");
    if (!json_is_array(list) || json_array_size(list) > MAX_MEASUREMENTS)
        return wrong(f, "measurements",
                     "an array of at most 16 hashes, or empty to allow any enclave");
    g->measurement_count = (uint32_t)json_array_size(list);
    for (uint32_t i = 0; i < g->measurement_count; i++)
        if (!read_hex(json_array_get(list, i), g->measurements[i].data, DIGEST_BYTES))
            return FAIL(f->why, PROBLEM_INVALID,
                        "measurements[%u] must be the 64 hexadecimal digits that `sherd-enclave "
                        "--measurement` prints",
                        i);
    return taken(f, "measurements");
}

static bool take_formation(fields *f, formation_kind *out)
{
    if (!formation_named(json_string_bytes(json_object_get(f->object, "formation")), out))
        return wrong(f, "formation", FORMATION_RULE);
    return taken(f, "formation");
}

static bool take_settings(fields *top, genesis_settings *out)
{
    fields f = {json_object_get(top->object, "settings"), "settings.", top->why};
    if (!json_is_object(f.object)) return wrong(top, "settings", "an object");
    for (size_t i = 0; i < SETTING_COUNT; i++) {
        uint64_t value = 0;
        if (!take_number(&f, SETTING_FIELDS[i].name, &value)) return false;
        setting_set(out, &SETTING_FIELDS[i], value);
    }
    return none_left(&f) && taken(top, "settings");
}

static bool read_node(json_t *object, uint32_t index, genesis_node *n, problem *why)
{
    if (!json_is_object(object))
        return FAIL(why, PROBLEM_INVALID, "nodes[%u] must be an object", index);
    fields f = {.object = object, .why = why};
    snprintf(f.path, sizeof f.path, "nodes[%u].", index);
    return take_text(&f, "name", n->name, sizeof n->name) &&
           take_text(&f, "organisation", n->organisation, sizeof n->organisation) &&
           take_small_number(&f, "shard", &n->shard) && take_key(&f, "identity", &n->identity) &&
           take_key(&f, "attestation", &n->attestation) &&
           take_key(&f, "result_key", &n->result_key) &&
           take_text(&f, "peer_address", n->peer_address, sizeof n->peer_address) &&
           take_text(&f, "url", n->url, sizeof n->url) && none_left(&f);
}

static bool take_nodes(fields *f, genesis *g)
{
    const json_t *list = json_object_get(f->object, "nodes");
    if (!json_is_array(list) || json_array_size(list) > MAX_NODES)
        return wrong(f, "nodes", "an array of at most 4,096 nodes");
    g->node_count = (uint32_t)json_array_size(list);
    g->nodes = NEW_ARRAY(genesis_node, g->node_count);
    for (uint32_t i = 0; i < g->node_count; i++)
        if (!read_node(json_array_get(list, i), i, &g->nodes[i], f->why)) return false;
    return taken(f, "nodes");
}

static bool take_nonce(fields *f, genesis *g)
{
    if (!read_hex(json_object_get(f->object, "nonce"), g->nonce, sizeof g->nonce))
        return wrong(f, "nonce", "32 hexadecimal digits");
    return taken(f, "nonce");
}

static bool read_genesis(json_t *object, genesis *g, problem *why)
{
    if (!json_is_object(object))
        return FAIL(why, PROBLEM_INVALID, "a genesis must be a JSON object");
    fields f = {.object = object, .why = why};
    uint64_t format = 0;
    if (!take_number(&f, "format", &format)) return false;
    if (format != FORMAT_VERSION)
        return FAIL(why, PROBLEM_UNSUPPORTED,
                    "format is %llu, and this build reads format %d; use a release of Sherd that "
                    "reads it",
                    (unsigned long long)format, FORMAT_VERSION);
    return take_text(&f, "name", g->name, sizeof g->name) && take_nonce(&f, g) &&
           take_text(&f, "protocol", g->protocol, sizeof g->protocol) &&
           take_text(&f, "platform", g->platform, sizeof g->platform) &&
           take_formation(&f, &g->formation) && take_number(&f, "vm_version", &g->vm_version) &&
           take_settings(&f, &g->settings) && take_small_number(&f, "shards", &g->shard_count) &&
           take_nodes(&f, g) && take_keys(&f, "admins", &g->admins, &g->admin_count) &&
           take_keys(&f, "clients", &g->clients, &g->client_count) && take_measurements(&f, g) &&
           none_left(&f);
}

bool genesis_parse(bytes json, genesis *out, problem *why)
{
    *out = (genesis){0};
    if (!format_fits(json, MAX_GENESIS_BYTES, "genesis", why)) return false;
    json_t *parsed = json_parse(json, 0, why);
    bool usable = parsed && read_genesis(parsed, out, why) && genesis_seal(out, why);
    json_decref(parsed);
    if (!usable) genesis_free(out);
    return usable;
}

static json_t *json_of_key(const public_key *key)
{
    return json_of_hex(public_key_bytes(key));
}

static json_t *json_of_node(const genesis_node *n)
{
    return json_pack("{ss ss so so so so ss ss}", "name", n->name, "organisation", n->organisation,
                     "shard", json_of_count(n->shard), "identity", json_of_key(&n->identity),
                     "attestation", json_of_key(&n->attestation), "result_key",
                     json_of_key(&n->result_key), "peer_address", n->peer_address, "url", n->url);
}

void genesis_print(const genesis *g, buffer *json)
{
    json_t *settings = json_object();
    for (size_t i = 0; i < SETTING_COUNT; i++)
        json_object_set_new(settings, SETTING_FIELDS[i].name,
                            json_of_count(setting_get(&g->settings, &SETTING_FIELDS[i])));
    json_t *nodes = json_array();
    for (uint32_t i = 0; i < g->node_count; i++)
        json_array_append_new(nodes, json_of_node(&g->nodes[i]));

    json_t *whole = json_object();
    json_object_set_new(whole, "format", json_integer(FORMAT_VERSION));
    json_object_set_new(whole, "name", json_string(g->name));
    json_object_set_new(whole, "nonce", json_of_hex(bytes_of(g->nonce, sizeof g->nonce)));
    json_object_set_new(whole, "protocol", json_string(g->protocol));
    json_object_set_new(whole, "platform", json_string(g->platform));
    json_object_set_new(whole, "formation", json_string(formation_name(g->formation)));
    json_object_set_new(whole, "vm_version", json_of_count(g->vm_version));
    json_object_set_new(whole, "settings", settings);
    json_object_set_new(whole, "shards", json_of_count(g->shard_count));
    json_object_set_new(whole, "nodes", nodes);
    json_object_set_new(whole, "admins", json_of_keys(g->admins, g->admin_count));
    json_object_set_new(whole, "clients", json_of_keys(g->clients, g->client_count));
    json_object_set_new(whole, "measurements",
                        json_of_digests(g->measurements, g->measurement_count));
    json_append(json, whole, JSON_INDENT(2));
    buffer_append_byte(json, '\n');
    json_decref(whole);
}
