/* An envelope: many transactions under one signature.
 *
 *     envelope    = #6.18([protected: << {1: -8, 4: signer} >>, {}, << payload >>, signature])
 *     payload     = [1, "envelope", network, home, expiry_ms, nonce, [+ transaction]]
 *     transaction = [+ call]
 *     call        = [contract: text, function: text, [* argument]]
 *
 * Its digest is the SHA-256 of COSE's Sig_structure, so it covers the signer and the payload but
 * not the signature: a second signature over the same payload is the same envelope. */
#pragma once

#include "base/limits.h"
#include "crypto/claims.h"
#include "format/request.h"
#include "format/system.h"

/* Its views point into the bytes that were decoded. */
typedef struct {
    bytes encoded;
    bytes protected_header;
    bytes payload;
    public_key signer;
    signature signed_as;
    request_head head;
    digest digest;
    request_id id;
    uint32_t transaction_count;
    bytes transactions; /* end to end, without the array's head */
} envelope;

typedef struct {
    bytes contract;
    bytes function;
    uint32_t argument_count;
    bytes arguments; /* values end to end, without the array's head */
} call;

/* A transaction is encode_array(out, count) and then call_encode for each call. */
void call_encode(buffer *out, const call *c);

/* Appends a signed envelope around `count` transactions that stand end to end. */
void envelope_encode(buffer *out, const digest *network, const request_head *head,
                     bytes transactions, uint32_t count, const key_pair *signer);

/* Checks the whole shape, names and limits included, but not the signature. */
bool envelope_decode(bytes encoded, const digest *network, envelope *out, problem *why);
/* The two halves of that. An outline has every field, but its transactions are not yet fit to read.
 */
bool envelope_decode_outline(bytes encoded, const digest *network, envelope *out, problem *why);
bool envelope_check_transactions(const envelope *outline, problem *why);
void envelope_claim(const envelope *e, claims *needed);

/* Steps over one transaction of a decoded envelope, and returns its encoding. */
bytes transaction_next(decoder *transactions);
/* A transaction is read by decode_array(d, MAX_TRANSACTION_CALLS), then this for each call. */
call call_decode(decoder *d);
