#include "format/receipt.h"

#include "base/memory.h"
#include "crypto/merkle.h"
#include "format/cose.h"
#include "format/domain.h"

enum {
    PROOF_ITEMS = 4,
    RECEIPT_FIELDS = 3
};

static const char KIND[] = "receipt";

_Static_assert(ANSWER_SHARD - ANSWER_ENVELOPE == QUERY_SHARD - QUERY_ENVELOPE,
               "answers follow the order of their queries");

void proof_encode(buffer *out, bytes encoded_answer, uint64_t index, bytes path, bytes certified)
{
    encode_array(out, PROOF_ITEMS);
    encode_bytes(out, encoded_answer);
    encode_uint(out, index);
    encode_bytes(out, path);
    buffer_append(out, certified);
}

typedef struct {
    bytes answer;
    uint64_t index;
    bytes path;
    bytes certified;
} proof_parts;

static proof_parts proof_parts_decode(decoder *d)
{
    proof_parts parts;
    decode_tuple(d, PROOF_ITEMS);
    parts.answer = decode_bytes(d);
    parts.index = decode_uint(d);
    parts.path = decode_bytes(d);
    parts.certified = certified_header_next(d);
    return parts;
}

bool proof_check(bytes encoded, const atlas *known, const digest *request_digest, uint32_t home,
                 proof *out, claims *needed, problem *why)
{
    *out = (proof){0};
    decoder d = decoder_of(encoded);
    proof_parts parts = proof_parts_decode(&d);
    out->certified = parts.certified;
    if (!format_finished(&d, "proof", why) || !answer_decode(parts.answer, &out->answer, why) ||
        !atlas_check_header(known, out->certified, &out->header, needed, why))
        return false;

    if (!digest_equal(&out->answer.request_digest, request_digest))
        return FAIL(why, PROBLEM_UNVERIFIED, "the proof answers another request");
    if (out->header.shard != home)
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the proof is from shard %u, but the request's home is shard %u",
                    out->header.shard, home);
    digest leaf = merkle_leaf(parts.answer);
    return merkle_path_holds(&leaf, parts.index, out->header.answer_count, parts.path,
                             &out->header.answers_root) ||
           FAIL(why, PROBLEM_UNVERIFIED, "the answer is not one that its header covers");
}

bool answer_suits_envelope(const answer *a, const envelope *e)
{
    return a->kind == ANSWER_REFUSED ||
           (a->kind == ANSWER_OUTCOMES && a->count == e->transaction_count);
}

bool answer_suits_query(const answer *a, const query *q)
{
    if (a->kind == ANSWER_REFUSED) return true;
    if (a->kind != (answer_kind)(ANSWER_ENVELOPE + q->kind)) return false;
    return q->kind != QUERY_SCAN || a->count <= q->limit;
}

void receipt_encode(buffer *out, const atlas *known, bytes request, bytes encoded_proof)
{
    const digest *network = &atlas_genesis(known)->network;
    decoder d = decoder_of(encoded_proof);
    result_header header;
    bool is_checked =
        certified_header_decode(proof_parts_decode(&d).certified, network, &header, NULL);
    INVARIANT(is_checked);

    domain_encode(out, KIND, network, RECEIPT_FIELDS);
    encode_bytes(out, request);
    buffer_append(out, encoded_proof);
    atlas_append_lineage(known, header.shard, header.handover, out);
}

static bool learn_lineage(atlas *known, bytes lineage, problem *why)
{
    decoder d = decoder_of(lineage);
    size_t count = decode_array(&d, SIZE_MAX);
    for (size_t i = 0; i < count; i++) {
        bytes handover = handover_next(&d);
        if (d.fault) break;
        if (!atlas_learn_handover(known, handover, why)) {
            problem_add_context(why, "handover %zu of the %zu in the receipt", i + 1, count);
            return false;
        }
    }
    return format_finished(&d, KIND, why);
}

/* A spare or repeated handover would let other bytes verify as the same receipt. */
static bool check_lineage_is_least(const atlas *known, const result_header *header, bytes lineage,
                                   problem *why)
{
    buffer least = {0};
    atlas_append_lineage(known, header->shard, header->handover, &least);
    bool is_least = bytes_equal(lineage, buffer_bytes(&least));
    buffer_free(&least);
    return is_least ||
           FAIL(why, PROBLEM_UNVERIFIED, "the receipt holds a handover that it does not need");
}

static bool check_answer(bytes request, bytes encoded_proof, const atlas *known, receipt *out,
                         claims *needed, problem *why)
{
    const digest *network = &atlas_genesis(known)->network;
    bool suits = false;
    out->is_envelope = cose_is_sign1(request);
    if (out->is_envelope) {
        envelope *e = &out->envelope;
        if (!envelope_decode(request, network, e, why) ||
            !proof_check(encoded_proof, known, &e->digest, e->head.home, &out->proof, needed, why))
            return false;
        envelope_claim(e, needed);
        suits = answer_suits_envelope(&out->proof.answer, e);
    } else {
        query *q = &out->query;
        if (!query_decode(request, network, q, why) ||
            !proof_check(encoded_proof, known, &q->digest, q->head.home, &out->proof, needed, why))
            return false;
        suits = answer_suits_query(&out->proof.answer, q);
    }
    return suits || FAIL(why, PROBLEM_UNVERIFIED, "the answer does not suit its request");
}

/* Verifies the handovers' signatures, and claims the others. */
static bool check_receipt(bytes encoded, atlas *known, receipt *out, claims *needed, problem *why)
{
    decoder d = decoder_of(encoded);
    if (!format_fits(encoded, MAX_RECEIPT_BYTES, KIND, why) ||
        !domain_decode(&d, KIND, &atlas_genesis(known)->network, RECEIPT_FIELDS, why))
        return false;
    bytes request = decode_bytes(&d);
    bytes start = d.rest;
    proof_parts_decode(&d);
    if (d.fault) return format_finished(&d, KIND, why);

    return learn_lineage(known, d.rest, why) &&
           check_answer(request, decoded_since(&d, start), known, out, needed, why) &&
           check_lineage_is_least(known, &out->proof.header, d.rest, why);
}

bool receipt_verify(bytes encoded, const genesis *g, receipt *out, problem *why)
{
    *out = (receipt){0};
    atlas *known = atlas_create(g);
    claims needed = {0};
    bool valid = check_receipt(encoded, known, out, &needed, why) &&
                 (claims_verify(&needed) ||
                  FAIL(why, PROBLEM_UNVERIFIED, "a signature in the receipt does not hold"));
    claims_free(&needed);
    atlas_destroy(known);
    /* A receipt stands alone: there is nothing more to learn. */
    if (!valid && why && why->code == PROBLEM_NOT_FOUND) why->code = PROBLEM_UNVERIFIED;
    return valid;
}
