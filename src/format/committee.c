#include "format/committee.h"

enum {
    CHARTER_ITEMS = 5
};

/* The nodes read so far, one bit each. */
typedef struct {
    uint8_t bits[MAX_NODES / 8];
} seen_nodes;

static uint32_t decode_unseen_node(decoder *d, uint32_t node_count, seen_nodes *seen)
{
    uint32_t node = decode_below(d, node_count < MAX_NODES ? node_count : MAX_NODES);
    uint8_t bit = (uint8_t)(1U << node % 8);
    if (seen->bits[node / 8] & bit) decoder_fail(d, "a node with two seats");
    seen->bits[node / 8] |= bit;
    return node;
}

bool public_key_is_among(const public_key *key, const public_key *keys, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (public_key_equal(key, &keys[i])) return true;
    return false;
}

void committee_set_thresholds(committee *c, bool attested)
{
    c->faults = c->size > 0 ? (c->size - 1) / (attested ? 2 : 3) : 0;
    c->quorum = (c->size + (attested ? 0 : c->faults)) / 2 + 1;
}

int committee_member_of_node(const committee *c, uint32_t node)
{
    for (uint32_t i = 0; i < c->size; i++)
        if (c->members[i].node == node) return (int)i;
    return -1;
}

member_list committee_nodes(const committee *c)
{
    member_list list = {.count = c->size};
    for (uint32_t i = 0; i < c->size; i++) list.nodes[i] = c->members[i].node;
    return list;
}

void committee_encode(buffer *out, const committee *c)
{
    encode_array(out, 3);
    encode_uint(out, c->shard);
    encode_uint(out, c->handover);
    encode_array(out, c->size);
    for (uint32_t i = 0; i < c->size; i++) {
        encode_array(out, 2);
        encode_uint(out, c->members[i].node);
        encode_public_key(out, &c->members[i].result_key);
    }
}

void committee_decode(decoder *d, bool attested, committee *out)
{
    memset(out, 0, sizeof *out);
    decode_tuple(d, 3);
    out->shard = decode_below(d, MAX_SHARDS);
    out->handover = decode_uint(d);
    out->size = (uint32_t)decode_array(d, MAX_COMMITTEE);
    if (out->size == 0) decoder_fail(d, "a committee with no members");
    seen_nodes seen = {0};
    for (uint32_t i = 0; i < out->size; i++) {
        decode_tuple(d, 2);
        out->members[i].node = decode_unseen_node(d, MAX_NODES, &seen);
        out->members[i].result_key = decode_public_key(d);
    }
    committee_set_thresholds(out, attested);
}

digest committee_hash(const committee *c)
{
    buffer encoded = {0};
    committee_encode(&encoded, c);
    digest hash = hash_of(buffer_bytes(&encoded));
    buffer_free(&encoded);
    return hash;
}

void charter_encode(buffer *out, const charter *c)
{
    encode_array(out, CHARTER_ITEMS);
    committee_encode(out, &c->committee);
    encode_array(out, c->committee.size);
    for (uint32_t i = 0; i < c->committee.size; i++) {
        encode_array(out, 3);
        encode_public_key(out, &c->keys[i].identity);
        encode_public_key(out, &c->keys[i].attestation);
        encode_public_key(out, &c->voting_keys[i]);
    }
    encode_uint(out, c->first_leader);
    encode_public_keys(out, c->admins, c->admin_count);
    encode_digests(out, c->measurements, c->measurement_count);
}

void charter_decode(decoder *d, bool attested, charter *out)
{
    memset(out, 0, sizeof *out);
    decode_tuple(d, CHARTER_ITEMS);
    committee_decode(d, attested, &out->committee);
    decode_tuple(d, out->committee.size);
    for (uint32_t i = 0; i < out->committee.size; i++) {
        decode_tuple(d, 3);
        out->keys[i].identity = decode_public_key(d);
        out->keys[i].attestation = decode_public_key(d);
        out->voting_keys[i] = decode_public_key(d);
    }
    out->first_leader = decode_below(d, out->committee.size);
    out->admin_count = decode_public_keys(d, out->admins, MAX_ADMINS);
    if (out->admin_count == 0) decoder_fail(d, "no admins");
    out->measurement_count = decode_digests(d, out->measurements, MAX_MEASUREMENTS);
}

bool member_list_has(const member_list *list, uint32_t node)
{
    for (uint32_t i = 0; i < list->count; i++)
        if (list->nodes[i] == node) return true;
    return false;
}

bool member_list_has_same(const member_list *a, const member_list *b)
{
    if (a->count != b->count) return false;
    for (uint32_t i = 0; i < a->count; i++)
        if (!member_list_has(b, a->nodes[i])) return false;
    return true;
}

void member_list_encode(buffer *out, const member_list *list)
{
    encode_array(out, list->count);
    for (uint32_t i = 0; i < list->count; i++) encode_uint(out, list->nodes[i]);
}

void member_list_decode(decoder *d, uint32_t node_count, member_list *out)
{
    *out = (member_list){.count = (uint32_t)decode_array(d, MAX_COMMITTEE)};
    seen_nodes seen = {0};
    for (uint32_t i = 0; i < out->count; i++)
        out->nodes[i] = decode_unseen_node(d, node_count, &seen);
}
