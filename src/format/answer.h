/* An answer: what a shard says about one request. Answers are the leaves under a result
 * header's answers root.
 *
 *     answer  = [request digest, kind, body]
 *
 *     kind                body
 *     ANSWER_OUTCOMES     [height at which the envelope was first ordered, [+ outcome]]
 *     ANSWER_REFUSED      [refusal, reason: text]
 *     ANSWER_ENVELOPE     [envelope_state, the body of ANSWER_OUTCOMES if done / null]
 *     ANSWER_VALUE        value / null
 *     ANSWER_PAGE         [[* [key: bytes, value]], more: bool, the slots spoken for: bytes]
 *     ANSWER_CONTRACT     [version, source: bytes, functions] / null
 *     ANSWER_SHARD        [transactions in flight, locks held, packets unacknowledged,
 *                          [* [contract: text, version]]]
 *
 *     outcome   = [0, [+ result of each call], [* event], [+ shard]]     ; committed
 *               / [1, error: text, [], [+ shard]]                        ; aborted
 *     event     = [contract: text, name: text, value]
 *     functions = [* [name: text, [* [parameter: text, type: text]]]]    ; by name
 *
 * A page's slots are the 512 bytes of a slot_set. */
#pragma once

#include "base/problem.h"
#include "format/codec.h"
#include "format/placement.h"

typedef enum {
    ANSWER_OUTCOMES, /* to an envelope, once all of its transactions have ended */
    ANSWER_REFUSED,  /* to any request: this copy of it did nothing */
    ANSWER_ENVELOPE, /* the rest answer the queries, in the order of query_kind */
    ANSWER_VALUE,
    ANSWER_PAGE,
    ANSWER_CONTRACT,
    ANSWER_SHARD,
    ANSWER_KIND_COUNT,
} answer_kind;

typedef enum {
    REFUSAL_EXPIRED,     /* it never ran, and never will */
    REFUSAL_FORGOTTEN,   /* too old to tell whether it once ran; it will not run again */
    REFUSAL_TOO_EARLY,   /* its expiry is further ahead than genesis allows */
    REFUSAL_FORBIDDEN,   /* the signer is not enrolled */
    REFUSAL_BUSY,        /* send it again later */
    REFUSAL_WRONG_SHARD, /* a query for a key that another shard owns */
    REFUSAL_NO_CONTRACT, /* a query for the keys of a contract that is not deployed */
    REFUSAL_COUNT,
} refusal;

typedef enum {
    ENVELOPE_UNKNOWN, /* not ordered so far; it may still be */
    ENVELOPE_PENDING,
    ENVELOPE_DONE,
    ENVELOPE_EXPIRED,
    ENVELOPE_FORGOTTEN,
    ENVELOPE_STATE_COUNT,
} envelope_state;

/* Only the fields of its kind are set. Views point into the bytes that were decoded. */
typedef struct {
    bytes encoded;
    digest request_digest;
    answer_kind kind;
    bytes body;

    refusal refused;
    bytes reason;
    envelope_state state;
    uint64_t ordered_height; /* with outcomes */
    uint32_t count;          /* of `items` */
    bytes items;             /* end to end: outcomes, a page's pairs, or a shard's contracts */
    bool found;              /* the value or contract exists */
    bytes value;
    bool more;
    slot_set slots; /* that the shard owned when it read the page */
    uint64_t version;
    bytes source;
    bytes functions; /* the whole array */
    uint64_t in_flight;
    uint64_t locks;
    uint64_t unacknowledged;
} answer;

typedef struct {
    bool committed;
    bytes results; /* the whole array, if committed */
    bytes error;   /* text, if aborted */
    bytes events;  /* the whole array */
    bytes shards;  /* the whole array: home and each shard that owns a key touched, ascending */
} outcome;

/* Writes all but the body, which the caller appends. */
void answer_encode_head(buffer *out, const digest *request_digest, answer_kind kind);
/* Checks the whole shape. */
bool answer_decode(bytes encoded, answer *out, problem *why);

void outcome_encode(buffer *out, const outcome *o);
outcome outcome_decode(decoder *items);
