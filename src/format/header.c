#include "format/header.h"

#include <inttypes.h>

#include "format/domain.h"
#include "format/header_parts.h"

enum {
    HEADER_FIELDS = 13,
    CERTIFIED_DEPTH = 3
};

static const char KIND[] = "result";

void endorsements_encode(buffer *out, const endorsement *list, uint32_t count)
{
    encode_array(out, count);
    for (uint32_t i = 0; i < count; i++) {
        encode_array(out, 2);
        encode_uint(out, list[i].member);
        encode_signature(out, &list[i].signed_as);
    }
}

uint32_t endorsements_decode(decoder *d, uint32_t committee_size, endorsement out[MAX_COMMITTEE])
{
    if (committee_size > MAX_COMMITTEE) committee_size = MAX_COMMITTEE;
    uint32_t count = (uint32_t)decode_array(d, committee_size);
    for (uint32_t i = 0; i < count; i++) {
        decode_tuple(d, 2);
        out[i].member = decode_below(d, committee_size);
        out[i].signed_as = decode_signature(d);
        if (i > 0 && out[i].member <= out[i - 1].member)
            decoder_fail(d, "signers out of order or repeated");
    }
    return d->fault ? 0 : count;
}

static void encode_unless_blank(buffer *out, const digest *value)
{
    if (digest_is_blank(value))
        encode_null(out);
    else
        encode_digest(out, value);
}

static digest decode_or_blank(decoder *d)
{
    if (decode_null(d)) return (digest){0};
    digest value = decode_digest(d);
    if (digest_is_blank(&value)) decoder_fail(d, "a hash of zeros in place of null");
    return value;
}

void header_encode(buffer *out, const digest *network, const result_header *h)
{
    domain_encode(out, KIND, network, HEADER_FIELDS);
    encode_uint(out, h->shard);
    encode_uint(out, h->handover);
    encode_uint(out, h->height);
    encode_digest(out, &h->previous);
    encode_digest(out, &h->block);
    encode_uint(out, h->time_ms);
    encode_uint(out, h->answer_count);
    encode_digest(out, &h->answers_root);
    encode_digest(out, &h->writes_root);
    encode_uint(out, h->stream_count);
    encode_digest(out, &h->streams_root);
    encode_unless_blank(out, &h->successor);
    encode_unless_blank(out, &h->roster);
}

bool header_decode(bytes encoded, const digest *network, result_header *out, problem *why)
{
    memset(out, 0, sizeof *out);
    decoder d = decoder_of(encoded);
    if (!domain_decode(&d, KIND, network, HEADER_FIELDS, why)) return false;
    out->shard = decode_below(&d, MAX_SHARDS);
    out->handover = decode_uint(&d);
    out->height = decode_uint(&d);
    out->previous = decode_digest(&d);
    out->block = decode_digest(&d);
    out->time_ms = decode_uint(&d);
    out->answer_count = decode_uint(&d);
    out->answers_root = decode_digest(&d);
    out->writes_root = decode_digest(&d);
    out->stream_count = decode_below(&d, MAX_SHARDS + 1);
    out->streams_root = decode_digest(&d);
    out->successor = decode_or_blank(&d);
    out->roster = decode_or_blank(&d);
    return format_finished(&d, "result header", why);
}

void certified_header_encode(buffer *out, bytes header, const endorsement *list, uint32_t count)
{
    encode_array(out, 2);
    encode_bytes(out, header);
    endorsements_encode(out, list, count);
}

bytes certified_header_next(decoder *d)
{
    return decode_item(d, CERTIFIED_DEPTH);
}

bool header_parts_decode(bytes certified, const digest *network, header_parts *parts,
                         result_header *out, problem *why)
{
    decoder d = decoder_of(certified);
    decode_tuple(&d, 2);
    parts->encoded = decode_bytes(&d);
    parts->count = endorsements_decode(&d, MAX_COMMITTEE, parts->list);
    return format_finished(&d, "certified header", why) &&
           header_decode(parts->encoded, network, out, why);
}

bool header_parts_claim(const header_parts *parts, const committee *signers, claims *needed,
                        problem *why)
{
    if (parts->count != signers->faults + 1)
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the header has %u signatures, and exactly %u certify one from shard %u",
                    parts->count, signers->faults + 1, signers->shard);

    for (uint32_t i = 0; i < parts->count; i++) {
        const endorsement *e = &parts->list[i];
        if (e->member >= signers->size)
            return FAIL(why, PROBLEM_UNVERIFIED,
                        "the header is signed by member %u, and shard %u has %u members", e->member,
                        signers->shard, signers->size);
        const public_key *key = &signers->members[e->member].result_key;
        if (public_key_is_blank(key))
            return FAIL(why, PROBLEM_UNVERIFIED,
                        "the header is signed by member %u of shard %u, whose seat has no key",
                        e->member, signers->shard);
        claims_add(needed, key, parts->encoded, &e->signed_as);
    }
    return true;
}

bool certified_header_decode(bytes certified, const digest *network, result_header *out,
                             problem *why)
{
    header_parts parts;
    return header_parts_decode(certified, network, &parts, out, why);
}

bool certified_header_check(bytes certified, const digest *network, const committee *signers,
                            result_header *out, claims *needed, problem *why)
{
    header_parts parts;
    if (!header_parts_decode(certified, network, &parts, out, why)) return false;
    if (out->shard != signers->shard || out->handover != signers->handover)
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the header is from handover %" PRIu64 " of shard %u, not handover %" PRIu64
                    " of shard %u",
                    out->handover, out->shard, signers->handover, signers->shard);
    return header_parts_claim(&parts, signers, needed, why);
}
