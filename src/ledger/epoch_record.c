#include "ledger/epoch_record.h"

#include <stdlib.h>

#include "attest/evidence.h"
#include "base/map.h"
#include "enclave/statement.h"
#include "ledger/fields.h"

enum {
    DRAWN_FIELDS = 8,
    FIXED_FIELDS = 3,
    DRAW_FIELDS = 5,
};

_Static_assert(2 * MAX_EVIDENCE_BYTES + 6 * MAX_NODES + 4 * KIB < MAX_VALUE_BYTES,
               "a record with one draw is a value");

void epoch_number_organisations(const roster *r, node_list nodes, uint32_t *out)
{
    map first = {0};
    for (uint32_t i = 0; i < nodes.count; i++) {
        map_entry *entry = map_insert(&first, bytes_of_text(r->nodes[nodes.nodes[i]].organisation));
        out[i] = entry->value ? *(const uint32_t *)entry->value : i;
        entry->value = &out[i];
    }
    map_free(&first, NULL);
}

bool epoch_deal(epoch_summary *e, const roster *r, node_list nodes, uint32_t shard_count,
                problem *why)
{
    if (e->draw_count > 0)
        return assignment_deal(&e->draws[0].value, nodes, shard_count, &e->dealt, why);
    uint32_t organisations[MAX_NODES];
    epoch_number_organisations(r, nodes, organisations);
    return assignment_spread(nodes, organisations, shard_count, &e->dealt, why);
}

static void encode_nodes(buffer *out, node_list nodes)
{
    encode_array(out, nodes.count);
    for (uint32_t i = 0; i < nodes.count; i++) encode_uint(out, nodes.nodes[i]);
}

static void encode_ascending(buffer *out, const assignment *a)
{
    bool is_dealt[MAX_NODES] = {0};
    for (uint32_t i = 0; i < a->node_count; i++) is_dealt[a->nodes[i]] = true;
    encode_array(out, a->node_count);
    for (uint32_t node = 0; node < MAX_NODES; node++)
        if (is_dealt[node]) encode_uint(out, node);
}

static void encode_draw(buffer *out, const epoch_draw *draw, bytes evidence)
{
    encode_map(out, DRAW_FIELDS);
    encode_uint(encode_field(out, "node"), draw->node);
    encode_hex(encode_field(out, "value"), digest_bytes(&draw->value));
    encode_hex(encode_field(out, "evidence"), evidence);
    encode_hex(encode_field(out, "signature"), signature_bytes(&draw->drawn_as));
    encode_hex(encode_field(out, "incarnation"), public_key_bytes(&draw->incarnation));
}

static void encode_record(buffer *out, const epoch_summary *e, const bytes *evidence,
                          uint32_t draw_count)
{
    encode_map(out, draw_count > 0 ? DRAWN_FIELDS : FIXED_FIELDS);
    if (draw_count > 0) {
        encode_hex(encode_field(out, "seed"), digest_bytes(&e->draws[0].value));
        encode_array(encode_field(out, "draws"), draw_count);
        for (uint32_t i = 0; i < draw_count; i++) encode_draw(out, &e->draws[i], evidence[i]);
    }
    encode_uint(encode_field(out, "epoch"), e->epoch);
    encode_ascending(encode_field(out, "nodes"), &e->dealt);
    if (draw_count > 0) {
        encode_uint(encode_field(out, "round"), e->round);
        encode_hex(encode_field(out, "challenge"), digest_bytes(&e->challenge));
    }
    encode_array(encode_field(out, "committees"), e->dealt.shard_count);
    for (uint32_t shard = 0; shard < e->dealt.shard_count; shard++)
        encode_nodes(out, assignment_committee(&e->dealt, shard));
    if (draw_count > 0) encode_uint(encode_field(out, "filter_bits"), e->filter_bits);
}

void epoch_encode(buffer *out, const epoch_summary *e, const bytes *evidence)
{
    size_t start = out->size;
    for (uint32_t draw_count = e->draw_count;; draw_count--) {
        encode_record(out, e, evidence, draw_count);
        if (out->size - start <= MAX_VALUE_BYTES || draw_count <= 1) return;
        out->size = start;
    }
}

/* What epoch_check reads of a record. The rest it works out, and compares. */
typedef struct {
    uint32_t node_count;
    uint32_t nodes[MAX_NODES];
    uint32_t shard_count;
    bytes evidence[MAX_EPOCH_DRAWS];
    uint8_t evidence_room[MAX_EPOCH_DRAWS][MAX_EVIDENCE_BYTES];
} record_inputs;

static decoder *read_field(decoder *d, const char *name)
{
    if (!bytes_equal(decode_text(d), bytes_of_text(name))) decoder_fail(d, "a field out of place");
    return d;
}

static void read_map(decoder *d, uint64_t fields)
{
    token head = decode_token(d);
    if (head.kind != TOKEN_MAP || head.number != fields) decoder_fail(d, "the wrong fields");
}

static void read_hex(decoder *d, uint8_t *out, size_t size)
{
    if (!hex_decode(decode_text(d), out, size)) decoder_fail(d, "text that is not hexadecimal");
}

static void read_draw(decoder *d, const roster *r, epoch_draw *draw, uint8_t *room, bytes *evidence)
{
    read_map(d, DRAW_FIELDS);
    draw->node = decode_below(read_field(d, "node"), r->node_count);
    read_hex(read_field(d, "value"), draw->value.data, DIGEST_BYTES);
    bytes digits = decode_text(read_field(d, "evidence"));
    *evidence = bytes_of(room, MIN_OF(digits.size / 2, MAX_EVIDENCE_BYTES));
    if (!hex_decode(digits, room, evidence->size)) decoder_fail(d, "evidence that cannot be read");
    read_hex(read_field(d, "signature"), draw->drawn_as.data, SIGNATURE_BYTES);
    read_hex(read_field(d, "incarnation"), draw->incarnation.data, PUBLIC_KEY_BYTES);
}

static void read_record(decoder *d, bool is_drawn, const roster *r, epoch_summary *e,
                        record_inputs *in)
{
    read_map(d, is_drawn ? DRAWN_FIELDS : FIXED_FIELDS);
    if (is_drawn) {
        decode_text(read_field(d, "seed"));
        e->draw_count = (uint32_t)decode_array(read_field(d, "draws"), MAX_EPOCH_DRAWS);
        if (e->draw_count == 0) decoder_fail(d, "no draw");
        for (uint32_t i = 0; i < e->draw_count; i++)
            read_draw(d, r, &e->draws[i], in->evidence_room[i], &in->evidence[i]);
    }
    e->epoch = decode_uint(read_field(d, "epoch"));
    in->node_count = (uint32_t)decode_array(read_field(d, "nodes"), MAX_NODES);
    for (uint32_t i = 0; i < in->node_count; i++) {
        in->nodes[i] = decode_below(d, r->node_count);
        if (i > 0 && in->nodes[i] <= in->nodes[i - 1]) decoder_fail(d, "nodes out of order");
    }
    if (is_drawn) {
        e->round = decode_uint(read_field(d, "round"));
        read_hex(read_field(d, "challenge"), e->challenge.data, DIGEST_BYTES);
    }
    in->shard_count = (uint32_t)decode_array(read_field(d, "committees"), MAX_SHARDS);
    for (uint32_t shard = 0; shard < in->shard_count; shard++) decode_item(d, 2);
    if (is_drawn) e->filter_bits = decode_below(read_field(d, "filter_bits"), UINT8_MAX);
}

static bool draw_holds(const genesis *g, const roster *r, const epoch_summary *e,
                       const epoch_draw *draw, bytes evidence)
{
    buffer statement = {0};
    statement_of_draw(&statement, &g->network, e->round, &e->challenge, e->filter_bits,
                      &draw->value);
    claims needed = {0};
    claims_add(&needed, &draw->incarnation, buffer_bytes(&statement), &draw->drawn_as);
    bool holds = evidence_check(evidence, &r->nodes[draw->node].attestation, &g->network,
                                &draw->incarnation, &needed) &&
                 claims_verify(&needed);
    claims_free(&needed);
    buffer_free(&statement);
    return holds;
}

static bool check_draws(const genesis *g, const roster *r, const epoch_summary *e,
                        const bytes *evidence, problem *why)
{
    for (uint32_t i = 0; i < e->draw_count; i++) {
        const epoch_draw *draw = &e->draws[i];
        const char *name = r->nodes[draw->node].name;
        if (!draw_holds(g, r, e, draw, evidence[i]))
            return FAIL(why, PROBLEM_UNVERIFIED,
                        "the draw of %s is not signed by its enclave for this round", name);
        for (uint32_t j = 0; j < i; j++) {
            if (e->draws[j].node == draw->node)
                return FAIL(why, PROBLEM_UNVERIFIED, "%s has drawn twice", name);
            if (bytes_compare(digest_bytes(&draw->value), digest_bytes(&e->draws[j].value)) < 0)
                return FAIL(why, PROBLEM_UNVERIFIED, "the draw of %s is lower than one before it",
                            name);
        }
    }
    return true;
}

static bool check_deal(bytes record, const roster *r, epoch_summary *e, const record_inputs *in,
                       problem *why)
{
    if (!epoch_deal(e, r, (node_list){in->nodes, in->node_count}, in->shard_count, why))
        return false;
    buffer expected = {0};
    encode_record(&expected, e, in->evidence, e->draw_count);
    bool follows = bytes_equal(buffer_bytes(&expected), record);
    buffer_free(&expected);
    return follows || FAIL(why, PROBLEM_UNVERIFIED, "the record's %s",
                           e->draw_count > 0 ? "seed and committees do not follow from its draws"
                                             : "committees are not spread by organisation");
}

bool epoch_check(bytes record, const genesis *g, const roster *r, epoch_summary *out, problem *why)
{
    memset(out, 0, sizeof *out);
    record_inputs *in = NEW(record_inputs);
    decoder d = decoder_of(record);
    read_record(&d, g->formation != FORMATION_FIXED, r, out, in);
    bool holds =
        decoder_finished(&d) ||
        FAIL(why, PROBLEM_INVALID, "this is no record of an epoch of this network (%s)", d.fault);
    holds =
        holds && check_draws(g, r, out, in->evidence, why) && check_deal(record, r, out, in, why);
    free(in);
    return holds;
}
