/* The bytes between a node and its enclave. Fields are big-endian and of fixed width, so the
 * trusted code needs no parser.
 *
 *     request  = WIRE_VERSION, operation, arguments
 *     response = WIRE_DONE, results  /  WIRE_REFUSED
 *
 *     operation         arguments                    results
 *     CALL_IDENTIFY     network                      incarnation's key, evidence
 *     CALL_ENTER        shard, term, low mark
 *     CALL_VOTE         shard, kind, ballot          signature
 *     CALL_ADVANCE      shard, low mark
 *     CALL_VIEW_CHANGE  shard, view                  signature, report
 *     CALL_DRAW         round, challenge, bits       value, signature; or nothing if it loses */
#pragma once

#include "enclave/statement.h"

enum {
    WIRE_VERSION = 1,
    WIRE_DONE = 0,
    WIRE_REFUSED = 1,

    WIRE_CODE_BYTES = 1, /* a version, operation, status or kind of vote */
    WIRE_SHARD_BYTES = 4,
    WIRE_COUNT_BYTES = 4,
    WIRE_NUMBER_BYTES = 8
};

typedef enum {
    CALL_IDENTIFY = 1,
    CALL_ENTER,
    CALL_VOTE,
    CALL_ADVANCE,
    CALL_VIEW_CHANGE,
    CALL_DRAW,
} enclave_call;

void wire_put_term(buffer *out, term_number term);
void wire_put_ballot(buffer *out, const ballot *b);
void wire_put_report(buffer *out, const commit_report *report);
void wire_put_question(buffer *out, uint64_t round, const digest *challenge, uint32_t filter_bits);

/* Reading past the end gives zeros, and wire_finished then says false. */
typedef struct {
    bytes rest;
    bool faulty;
} wire_reader;

void wire_take(wire_reader *r, void *out, size_t size);
uint64_t wire_take_number(wire_reader *r, size_t width);
term_number wire_take_term(wire_reader *r);
ballot wire_take_ballot(wire_reader *r);
void wire_take_report(wire_reader *r, commit_report *out);

static inline bool wire_finished(const wire_reader *r)
{
    return !r->faulty && r->rest.size == 0;
}
