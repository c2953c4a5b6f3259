/*     roster = [1, "roster", network, version, [* node], standings: bytes, [+ admin],
 *               [* measurement], epoch, beacon, plan, [+ shard], growth, owners: bytes]
 *     node   = [name, organisation, identity, attestation, peer address, url]   ; added since
 * genesis epoch  = [number, is open, due_ms, epoch_skip] beacon = [beacon_phase, round, challenge,
 * filter bits] shard  = [handover, [* member], plan, [* target], << charter >> or nothing] growth =
 * [growth_phase, [* founder], moving: bytes]
 *
 * In a decoded roster, every number that names a node or a shard is one that it has. */
#include "base/memory.h"
#include "format/domain.h"
#include "format/roster.h"

enum {
    ROSTER_FIELDS = 11,
    NODE_ITEMS = 6,
    SHARD_ITEMS = 5
};

static const char KIND[] = "roster";

static void encode_node(buffer *out, const genesis_node *n)
{
    encode_array(out, NODE_ITEMS);
    encode_text(out, bytes_of_text(n->name));
    encode_text(out, bytes_of_text(n->organisation));
    encode_public_key(out, &n->identity);
    encode_public_key(out, &n->attestation);
    encode_text(out, bytes_of_text(n->peer_address));
    encode_text(out, bytes_of_text(n->url));
}

static void encode_epoch(buffer *out, const roster *r)
{
    encode_array(out, 4);
    encode_uint(out, r->epoch);
    encode_bool(out, r->is_open);
    encode_uint(out, r->epoch_due_ms);
    encode_uint(out, r->skipped);
}

static void encode_beacon(buffer *out, const roster *r)
{
    encode_array(out, 4);
    encode_uint(out, r->beacon);
    encode_uint(out, r->round);
    encode_digest(out, &r->challenge);
    encode_uint(out, r->filter_bits);
}

static void encode_shard(buffer *out, const roster_shard *s)
{
    encode_array(out, SHARD_ITEMS);
    encode_uint(out, s->handover);
    member_list_encode(out, &s->members);
    encode_uint(out, s->plan);
    member_list_encode(out, &s->target);
    encode_bytes(out, buffer_bytes(&s->founding));
}

static void encode_growth(buffer *out, const roster *r)
{
    encode_array(out, 3);
    encode_uint(out, r->growth);
    member_list_encode(out, &r->founders);
    encode_bytes(out, bytes_of(r->moving.bits, sizeof r->moving.bits));
}

void roster_encode(buffer *out, const genesis *g, const roster *r)
{
    domain_encode(out, KIND, &g->network, ROSTER_FIELDS);
    encode_uint(out, r->version);
    encode_array(out, r->node_count - g->node_count);
    for (uint32_t i = g->node_count; i < r->node_count; i++) encode_node(out, &r->nodes[i]);
    encode_bytes(out, bytes_of(r->standings, r->node_count));
    encode_public_keys(out, r->admins, r->admin_count);
    encode_digests(out, r->measurements, r->measurement_count);
    encode_epoch(out, r);
    encode_beacon(out, r);
    encode_uint(out, r->plan);
    encode_array(out, r->shard_count);
    for (uint32_t i = 0; i < r->shard_count; i++) encode_shard(out, &r->shards[i]);
    encode_growth(out, r);
    encode_bytes(out, bytes_of(r->owners, sizeof r->owners));
}

/* `out` is zeroed. */
static void decode_string(decoder *d, char *out, size_t room)
{
    bytes text = decode_text(d);
    if (text.size == 0 || text.size >= room || memchr(text.data, 0, text.size))
        decoder_fail(d, "a node's name or address that is empty, too long, or holds a zero byte");
    else
        memcpy(out, text.data, text.size);
}

static void decode_node(decoder *d, genesis_node *n)
{
    decode_tuple(d, NODE_ITEMS);
    decode_string(d, n->name, sizeof n->name);
    decode_string(d, n->organisation, sizeof n->organisation);
    n->identity = decode_public_key(d);
    n->attestation = decode_public_key(d);
    decode_string(d, n->peer_address, sizeof n->peer_address);
    decode_string(d, n->url, sizeof n->url);
    if (!genesis_node_check(n, NULL)) decoder_fail(d, "a node's name or address that is not one");
}

static void decode_nodes(decoder *d, const genesis *g, roster *r)
{
    r->node_count = g->node_count + (uint32_t)decode_array(d, MAX_NODES - g->node_count);
    r->nodes = NEW_ARRAY(genesis_node, r->node_count);
    memcpy(r->nodes, g->nodes, g->node_count * sizeof *g->nodes);
    for (uint32_t i = g->node_count; i < r->node_count && !d->fault; i++)
        decode_node(d, &r->nodes[i]);

    r->standings = NEW_ARRAY(uint8_t, r->node_count);
    decode_fixed(d, r->standings, r->node_count);
    for (uint32_t i = 0; i < r->node_count; i++)
        if (r->standings[i] >= STANDING_COUNT) decoder_fail(d, "an unknown standing");
}

static void decode_epoch(decoder *d, roster *r)
{
    decode_tuple(d, 4);
    r->epoch = decode_uint(d);
    r->is_open = decode_bool(d);
    r->epoch_due_ms = decode_uint(d);
    r->skipped = decode_below(d, SKIP_COUNT);
}

static void decode_beacon(decoder *d, roster *r)
{
    decode_tuple(d, 4);
    r->beacon = decode_below(d, BEACON_PHASE_COUNT);
    r->round = decode_uint(d);
    r->challenge = decode_digest(d);
    r->filter_bits = decode_below(d, UINT8_MAX);
}

static bool has_its_founding(const roster *r, const genesis *g, uint32_t shard)
{
    if (shard < g->shard_count) return r->shards[shard].founding.size == 0;
    charter first;
    if (!roster_first_charter(r, g, shard, &first)) return false;
    const committee *c = &first.committee;
    for (uint32_t i = 0; i < c->size; i++)
        if (c->members[i].node >= r->node_count) return false;
    return c->shard == shard && c->handover == 0;
}

static void decode_shards(decoder *d, const genesis *g, roster *r)
{
    r->shard_count = (uint32_t)decode_array(d, MAX_SHARDS);
    r->shards = NEW_ARRAY(roster_shard, r->shard_count);
    if (r->shard_count < g->shard_count) decoder_fail(d, "fewer shards than genesis has");
    for (uint32_t i = 0; i < r->shard_count && !d->fault; i++) {
        roster_shard *s = &r->shards[i];
        decode_tuple(d, SHARD_ITEMS);
        s->handover = decode_uint(d);
        member_list_decode(d, r->node_count, &s->members);
        s->plan = decode_uint(d);
        member_list_decode(d, r->node_count, &s->target);
        buffer_set(&s->founding, decode_bytes(d));
        if (s->members.count == 0 || s->target.count == 0)
            decoder_fail(d, "a shard with no members");
        if (!has_its_founding(r, g, i)) decoder_fail(d, "a founding that is not its shard's");
    }
}

static void decode_growth(decoder *d, roster *r)
{
    decode_tuple(d, 3);
    r->growth = decode_below(d, GROWTH_PHASE_COUNT);
    member_list_decode(d, r->node_count, &r->founders);
    decode_fixed(d, r->moving.bits, sizeof r->moving.bits);
    if (r->growth == GROWTH_FOUNDING && r->shard_count == MAX_SHARDS)
        decoder_fail(d, "the founding of a shard too many");
}

static void decode_owners(decoder *d, roster *r)
{
    decode_fixed(d, r->owners, sizeof r->owners);
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (r->owners[slot] >= r->shard_count) decoder_fail(d, "a slot that no shard owns");
}

static bool decode_version(decoder *d, const digest *network, uint64_t *out, problem *why)
{
    if (!format_fits(d->rest, MAX_ROSTER_BYTES, KIND, why) ||
        !domain_decode(d, KIND, network, ROSTER_FIELDS, why))
        return false;
    *out = decode_uint(d);
    return !d->fault || format_finished(d, KIND, why);
}

bool roster_peek_version(bytes encoded, const digest *network, uint64_t *out, problem *why)
{
    decoder d = decoder_of(encoded);
    return decode_version(&d, network, out, why);
}

bool roster_decode(bytes encoded, const genesis *g, roster *out, problem *why)
{
    memset(out, 0, sizeof *out);
    decoder d = decoder_of(encoded);
    if (!decode_version(&d, &g->network, &out->version, why)) return false;
    decode_nodes(&d, g, out);
    out->admin_count = decode_public_keys(&d, out->admins, MAX_ADMINS);
    if (out->admin_count == 0) decoder_fail(&d, "no admins");
    out->measurement_count = decode_digests(&d, out->measurements, MAX_MEASUREMENTS);
    decode_epoch(&d, out);
    decode_beacon(&d, out);
    out->plan = decode_uint(&d);
    decode_shards(&d, g, out);
    decode_growth(&d, out);
    decode_owners(&d, out);
    if (format_finished(&d, KIND, why)) return true;
    roster_free(out);
    return false;
}
