/* A proof ties an answer to a certified header. With its request, it is a receipt.
 *
 *     proof   = [<< answer >>, index, path: bytes, certified header]
 *     receipt = [1, "receipt", network, << envelope / query >>, proof, [* handover]]
 *
 * The handovers are those of atlas_append_lineage, from genesis to the header's committee.
 * Every byte of a receipt is checked, so no other bytes verify as the same receipt. */
#pragma once

#include "format/answer.h"
#include "format/atlas.h"
#include "format/envelope.h"
#include "format/query.h"

typedef struct {
    answer answer;
    result_header header;
    bytes certified; /* its encoding */
} proof;

typedef struct {
    bool is_envelope; /* else a query */
    envelope envelope;
    query query;
    proof proof;
} receipt;

void proof_encode(buffer *out, bytes encoded_answer, uint64_t index, bytes path, bytes certified);

/* Checks that the proof answers the request with this digest at this home, and claims the
 * header's signatures. Claims that are proven already, as when `needed` last served a proof from
 * the same block, are not made again. Fails with PROBLEM_NOT_FOUND only as atlas_check_header does.
 */
bool proof_check(bytes encoded, const atlas *known, const digest *request_digest, uint32_t home,
                 proof *out, claims *needed, problem *why);

/* Whether the answer is of a kind, and has as many outcomes, as suits the request. */
bool answer_suits_envelope(const answer *a, const envelope *e);
bool answer_suits_query(const answer *a, const query *q);

/* The proof has passed proof_check with this atlas. */
void receipt_encode(buffer *out, const atlas *known, bytes request, bytes encoded_proof);

/* Checks everything, every signature included. Views in `out` point into `encoded`. */
bool receipt_verify(bytes encoded, const genesis *g, receipt *out, problem *why);
