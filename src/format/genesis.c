#include "format/genesis.h"

#include <stdlib.h>

#include "base/memory.h"
#include "format/domain.h"
#include "format/genesis_fields.h"

#define DAY_MS (UINT64_C(24) * 60 * 60 * 1000)
#define SETTING(name) #name, offsetof(genesis_settings, name)

const setting_field SETTING_FIELDS[SETTING_COUNT] = {
    {SETTING(view_timeout_ms), 1000, 1, DAY_MS},
    {SETTING(clock_skew_ms), 10000, 1, DAY_MS},
    {SETTING(max_lifetime_ms), DAY_MS, 1, 3650 * DAY_MS},
    {SETTING(retention_ms), 7 * DAY_MS, 1, 3650 * DAY_MS},
    {SETTING(checkpoint_blocks), 2048, 1, UINT64_C(1) << 32},
    {SETTING(checkpoint_bytes), UINT64_C(48) * MIB, 1, UINT64_C(1) << 40},
    {SETTING(epoch_ms), 0, 0, 3650 * DAY_MS},
    {SETTING(beacon_wait_ms), 5000, 1, DAY_MS},
    {SETTING(seat_wait_ms), DAY_MS / 24, 1, 3650 * DAY_MS},
    {SETTING(moves), 0, 0, MAX_COMMITTEE},
    {SETTING(risk_bits), 0, 0, 256},
    {SETTING(adversary_ppm), 125000, 0, 1000000},
};

uint64_t setting_get(const genesis_settings *settings, const setting_field *field)
{
    uint64_t value;
    memcpy(&value, (const char *)settings + field->offset, sizeof value);
    return value;
}

void setting_set(genesis_settings *settings, const setting_field *field, uint64_t value)
{
    memcpy((char *)settings + field->offset, &value, sizeof value);
}

void genesis_start(genesis *g)
{
    *g = (genesis){.protocol = "ahl+", .platform = "software", .vm_version = 1};
    for (size_t i = 0; i < SETTING_COUNT; i++)
        setting_set(&g->settings, &SETTING_FIELDS[i], SETTING_FIELDS[i].initial);
}

static void encode_node(buffer *out, const genesis_node *n)
{
    encode_array(out, 8);
    encode_text(out, bytes_of_text(n->name));
    encode_text(out, bytes_of_text(n->organisation));
    encode_uint(out, n->shard);
    encode_public_key(out, &n->identity);
    encode_public_key(out, &n->attestation);
    encode_public_key(out, &n->result_key);
    encode_text(out, bytes_of_text(n->peer_address));
    encode_text(out, bytes_of_text(n->url));
}

static digest network_id(const genesis *g)
{
    buffer out = {0};
    encode_array(&out, 14);
    encode_uint(&out, FORMAT_VERSION);
    encode_text(&out, bytes_of_text("genesis"));
    encode_text(&out, bytes_of_text(g->name));
    encode_bytes(&out, bytes_of(g->nonce, sizeof g->nonce));
    encode_text(&out, bytes_of_text(g->protocol));
    encode_text(&out, bytes_of_text(g->platform));
    encode_text(&out, bytes_of_text(formation_name(g->formation)));
    encode_uint(&out, g->vm_version);
    encode_array(&out, SETTING_COUNT);
    for (size_t i = 0; i < SETTING_COUNT; i++)
        encode_uint(&out, setting_get(&g->settings, &SETTING_FIELDS[i]));
    encode_uint(&out, g->shard_count);
    encode_array(&out, g->node_count);
    for (uint32_t i = 0; i < g->node_count; i++) encode_node(&out, &g->nodes[i]);
    encode_public_keys(&out, g->admins, g->admin_count);
    encode_public_keys(&out, g->clients, g->client_count);
    encode_digests(&out, g->measurements, g->measurement_count);

    digest id = hash_of(buffer_bytes(&out));
    buffer_free(&out);
    return id;
}

static committee *form_committees(const genesis *g)
{
    committee *committees = NEW_ARRAY(committee, g->shard_count);
    for (uint32_t node = 0; node < g->node_count; node++) {
        committee *c = &committees[g->nodes[node].shard];
        c->members[c->size++] = (committee_member){node, g->nodes[node].result_key};
    }
    for (uint32_t shard = 0; shard < g->shard_count; shard++) {
        committees[shard].shard = shard;
        committee_set_thresholds(&committees[shard], g->attested);
    }
    return committees;
}

bool genesis_seal(genesis *g, problem *why)
{
    if (!genesis_check(g, why)) return false;
    g->network = network_id(g);
    g->attested = strcmp(g->protocol, "ahl+") == 0;
    free(g->committees);
    g->committees = form_committees(g);
    return true;
}

void genesis_free(genesis *g)
{
    free(g->nodes);
    free(g->admins);
    free(g->clients);
    free(g->committees);
    *g = (genesis){0};
}

int genesis_node_with_identity(const genesis *g, const public_key *identity)
{
    for (uint32_t i = 0; i < g->node_count; i++)
        if (public_key_equal(&g->nodes[i].identity, identity)) return (int)i;
    return -1;
}

const char *formation_name(formation_kind formation)
{
    static const char *const NAMES[FORMATION_COUNT] = {
        [FORMATION_FIXED] = "fixed",
        [FORMATION_RANDOM] = "random",
        [FORMATION_DEV] = "dev",
    };
    return NAMES[formation];
}

bool formation_named(bytes name, formation_kind *out)
{
    for (*out = 0; *out < FORMATION_COUNT; ++*out)
        if (bytes_equal(name, bytes_of_text(formation_name(*out)))) return true;
    return false;
}
