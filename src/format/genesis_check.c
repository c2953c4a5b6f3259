/* What makes a genesis usable. It cannot be corrected once a network runs, so this is strict. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/map.h"
#include "base/memory.h"
#include "base/text.h"
#include "format/genesis_fields.h"
#include "format/request.h"

enum {
    MAX_PORT = 65535,
    FIELD_PATH_BYTES = 48,
    LEAST_TO_RESHUFFLE = 3 /* the smallest committee with f = 1 */
};

#define NAME_RULE "must be 1 to 64 of A-Z a-z 0-9 _ -, with a letter or _ first"
/* The text in a fixed array. With no NUL it is longer than any check allows. */
#define TEXT_IN(array) bytes_of((array), strnlen((array), sizeof(array)))

static bool holds_only(bytes text, const char *allowed)
{
    for (size_t i = 0; i < text.size; i++)
        if (!strchr(allowed, text.data[i])) return false;
    return text.size > 0;
}

static bool is_host(bytes host)
{
    if (host.size > 2 && host.data[0] == '[' && host.data[host.size - 1] == ']')
        return holds_only(bytes_of(host.data + 1, host.size - 2), "0123456789abcdefABCDEF:.");
    return holds_only(host, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_");
}

static bool is_address(bytes text, const char *scheme)
{
    if (text.size >= MAX_ADDRESS_BYTES || !bytes_has_prefix(text, bytes_of_text(scheme)))
        return false;
    text = bytes_after(text, strlen(scheme));
    const uint8_t *colon = text.size > 0 ? memrchr(text.data, ':', text.size) : NULL;
    if (!colon) return false;
    bytes host = bytes_of(text.data, (size_t)(colon - text.data));
    bytes digits = bytes_after(text, host.size + 1);
    int64_t port = 0;
    return is_host(host) && holds_only(digits, "0123456789") &&
           text_read_decimal(digits, 0, &port) == NUMBER_EXACT && port >= 1 && port <= MAX_PORT;
}

static bool check_range(const char *group, const char *field, uint64_t value, uint64_t least,
                        uint64_t most, problem *why)
{
    return (value >= least && value <= most) ||
           FAIL(why, PROBLEM_INVALID,
                "%s%s is %" PRIu64 ", and must be from %" PRIu64 " to %" PRIu64, group, field,
                value, least, most);
}

static bool check_formation(const genesis *g, problem *why)
{
    if (g->formation >= FORMATION_COUNT)
        return FAIL(why, PROBLEM_INVALID, "formation must be " FORMATION_RULE);
    if (g->formation == FORMATION_FIXED)
        return g->settings.epoch_ms == 0 ||
               FAIL(
                   why, PROBLEM_INVALID,
                   "settings.epoch_ms must be 0 under formation \"fixed\", whose committees change "
                   "only by the admins' vote");
    return strcmp(g->protocol, "ahl+") == 0 ||
           FAIL(why, PROBLEM_INVALID,
                "formation \"%s\" draws in enclaves, which protocol \"%s\" lacks; choose formation "
                "\"fixed\", or protocol \"ahl+\"",
                formation_name(g->formation), g->protocol);
}

static bool check_network(const genesis *g, problem *why)
{
    if (!name_is_valid(TEXT_IN(g->name))) return FAIL(why, PROBLEM_INVALID, "name " NAME_RULE);
    if (!bytes_equal(TEXT_IN(g->protocol), bytes_of_text("ahl+")) &&
        !bytes_equal(TEXT_IN(g->protocol), bytes_of_text("pbft")))
        return FAIL(why, PROBLEM_UNSUPPORTED,
                    "protocol must be \"ahl+\" or \"pbft\" in this build");
    if (!bytes_equal(TEXT_IN(g->platform), bytes_of_text("software")))
        return FAIL(why, PROBLEM_UNSUPPORTED, "platform must be \"software\" in this build");
    for (size_t i = 0; i < SETTING_COUNT; i++) {
        const setting_field *field = &SETTING_FIELDS[i];
        if (!check_range("settings.", field->name, setting_get(&g->settings, field), field->least,
                         field->most, why))
            return false;
    }
    if (g->admin_count == 0)
        return FAIL(why, PROBLEM_INVALID, "admins is empty; list at least one key, to deploy with");
    if ((uint64_t)g->admin_count + g->client_count > MAX_ENROLLED_KEYS)
        return FAIL(why, PROBLEM_INVALID, "admins and clients together may list at most %d keys",
                    MAX_ENROLLED_KEYS);
    return check_formation(g, why) &&
           check_range("", "vm_version", g->vm_version, 1, UINT32_MAX, why) &&
           check_range("", "shards", g->shard_count, 1, MAX_SHARDS, why) &&
           check_range("the count of ", "nodes", g->node_count, 1, MAX_NODES, why) &&
           check_range("the count of ", "admins", g->admin_count, 1, MAX_ADMINS, why) &&
           check_range("the count of ", "measurements", g->measurement_count, 0, MAX_MEASUREMENTS,
                       why);
}

bool genesis_node_check(const genesis_node *n, problem *why)
{
    if (!name_is_valid(TEXT_IN(n->name))) return FAIL(why, PROBLEM_INVALID, "name " NAME_RULE);
    if (!name_is_valid(TEXT_IN(n->organisation)))
        return FAIL(why, PROBLEM_INVALID, "organisation " NAME_RULE);
    if (!is_address(TEXT_IN(n->peer_address), ""))
        return FAIL(why, PROBLEM_INVALID,
                    "peer_address must be HOST:PORT, with an IPv6 host in brackets");
    return is_address(TEXT_IN(n->url), "http://") ||
           FAIL(why, PROBLEM_INVALID, "url must be http://HOST:PORT");
}

static bool check_node(const genesis *g, uint32_t index, problem *why)
{
    const genesis_node *n = &g->nodes[index];
    problem cause;
    if (!genesis_node_check(n, &cause))
        return FAIL(why, cause.code, "nodes[%u].%s", index, cause.message);
    if (n->shard >= g->shard_count)
        return FAIL(why, PROBLEM_INVALID, "nodes[%u].shard is %u, and must be from 0 to %u", index,
                    n->shard, g->shard_count - 1);
    return !public_key_is_blank(&n->result_key) ||
           FAIL(why, PROBLEM_INVALID, "nodes[%u].result_key is all zeros, which is no key", index);
}

static bool check_nodes(const genesis *g, problem *why)
{
    uint32_t sizes[MAX_SHARDS] = {0};
    for (uint32_t i = 0; i < g->node_count; i++) {
        if (!check_node(g, i, why)) return false;
        sizes[g->nodes[i].shard]++;
    }
    for (uint32_t shard = 0; shard < g->shard_count; shard++) {
        if (sizes[shard] == 0 || sizes[shard] > MAX_COMMITTEE)
            return FAIL(why, PROBLEM_INVALID, "nodes: shard %u has %u, and must have from 1 to %d",
                        shard, sizes[shard], MAX_COMMITTEE);
        if (g->formation == FORMATION_RANDOM && sizes[shard] < LEAST_TO_RESHUFFLE)
            return FAIL(
                why, PROBLEM_INVALID,
                "nodes: shard %u has %u, and formation \"random\" needs %d in each, so that "
                "one can move; add nodes, or choose formation \"fixed\"",
                shard, sizes[shard], LEAST_TO_RESHUFFLE);
    }
    return true;
}

/* `seen` maps each value so far to the path of the field that holds it. */
static bool check_unseen(map *seen, bytes value, const char *list, uint32_t index,
                         const char *field, problem *why)
{
    char path[FIELD_PATH_BYTES];
    snprintf(path, sizeof path, "%s[%u]%s", list, index, field);
    map_entry *entry = map_insert(seen, value);
    if (entry->value)
        return FAIL(why, PROBLEM_INVALID, "%s is the same as %s; each must have its own", path,
                    (const char *)entry->value);
    entry->value = memory_copy(path, sizeof path);
    return true;
}

/* A key has one owner and one job: else one signature could count twice, or a node that holds its
 * identity key could attest for itself. */
static bool check_distinct(const genesis *g, problem *why)
{
    map names = {0};
    map keys = {0};
    bool distinct = true;
    for (uint32_t i = 0; distinct && i < g->node_count; i++) {
        const genesis_node *n = &g->nodes[i];
        distinct =
            check_unseen(&names, TEXT_IN(n->name), "nodes", i, ".name", why) &&
            check_unseen(&keys, public_key_bytes(&n->identity), "nodes", i, ".identity", why) &&
            check_unseen(&keys, public_key_bytes(&n->attestation), "nodes", i, ".attestation",
                         why) &&
            check_unseen(&keys, public_key_bytes(&n->result_key), "nodes", i, ".result_key", why);
    }
    for (uint32_t i = 0; distinct && i < g->admin_count; i++)
        distinct = check_unseen(&keys, public_key_bytes(&g->admins[i]), "admins", i, "", why);
    for (uint32_t i = 0; distinct && i < g->client_count; i++)
        distinct = check_unseen(&keys, public_key_bytes(&g->clients[i]), "clients", i, "", why);
    for (uint32_t i = 0; distinct && i < g->measurement_count; i++)
        distinct =
            check_unseen(&keys, digest_bytes(&g->measurements[i]), "measurements", i, "", why);
    map_free(&names, free);
    map_free(&keys, free);
    return distinct;
}

bool genesis_check(const genesis *g, problem *why)
{
    return check_network(g, why) && check_nodes(g, why) && check_distinct(g, why);
}
