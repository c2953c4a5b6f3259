/* A bulletin: what a node tells a shard about itself, ordered like a transaction.
 *
 *     bulletin  = [<< statement >>, signature]                  ; by the node's identity key
 *     statement = [1, "bulletin", network, shard, node, kind, number, body]
 *
 *     kind       number         body
 *     READY      the handover   [shard of the seat, serial, result key, voting key, evidence]
 *     SEAL       the handover   [<< handover >>, << checkpoint's certificate, or nothing >>]
 *     REGISTER   the round      [incarnation, evidence]
 *     DRAW       the round      [incarnation, challenge, filter bits, value, enclave's signature]
 *     CLOSE      the round      [beacon_phase, roll count]
 *
 * A voter checks every signature in one, those of the evidence and the draw too. */
#pragma once

#include "crypto/claims.h"
#include "format/roster.h"

enum {
    MAX_BULLETIN_BYTES = 64 * KIB
};

typedef enum {
    BULLETIN_READY,    /* it can take a seat in that committee; a founder tells the directory */
    BULLETIN_SEAL,     /* a certified handover, for the state to keep */
    BULLETIN_REGISTER, /* these three go to the directory */
    BULLETIN_DRAW,
    BULLETIN_CLOSE, /* Δ has passed at this member, and all that it holds is ordered */
    BULLETIN_KIND_COUNT,
} bulletin_kind;

/* Only the fields of its kind are set. Views point into the bytes that were decoded. */
typedef struct {
    uint32_t shard; /* that orders it */
    uint32_t node;
    bulletin_kind kind;
    uint64_t number;

    uint32_t seat_shard;
    uint64_t serial; /* a later READY of the node has a higher one */
    public_key result_key;
    public_key incarnation; /* or the voting key, under `pbft` */
    bytes evidence;
    bytes handover;
    bytes checkpoint;
    digest challenge;
    uint32_t filter_bits;
    digest value;
    signature drawn_as;
    beacon_phase phase;
    uint32_t roll_count;

    /* Set by bulletin_decode. */
    bytes statement;
    signature signed_as;
} bulletin;

void bulletin_encode(buffer *out, const digest *network, const bulletin *b,
                     const key_pair *identity);
/* Checks the shape alone. */
bool bulletin_decode(bytes encoded, const digest *network, bulletin *out, problem *why);
