/* This runs in the node. It is not trusted, and the enclave's process does not link it. */
#include "enclave/link.h"

#include "attest/evidence.h"
#include "enclave/wire.h"

typedef struct {
    buffer request;
    buffer response;
    wire_reader results;
} round_trip;

static round_trip begin(enclave_call operation)
{
    round_trip trip = {0};
    buffer_append_byte(&trip.request, WIRE_VERSION);
    buffer_append_byte(&trip.request, (uint8_t)operation);
    return trip;
}

static round_trip begin_for_shard(enclave_call operation, uint32_t shard)
{
    round_trip trip = begin(operation);
    buffer_append_big_endian(&trip.request, WIRE_SHARD_BYTES, shard);
    return trip;
}

/* A refusal or a broken link leaves the results faulty. */
static void exchange(const enclave_link *link, round_trip *trip)
{
    bool done = link->exchange(link->context, buffer_bytes(&trip->request), &trip->response) &&
                trip->response.size > 0 && trip->response.data[0] == WIRE_DONE;
    trip->results.faulty = !done;
    if (done) trip->results.rest = bytes_after(buffer_bytes(&trip->response), WIRE_CODE_BYTES);
}

static bool finish(round_trip *trip)
{
    bool whole = wire_finished(&trip->results);
    buffer_free(&trip->request);
    buffer_free(&trip->response);
    return whole;
}

bool enclave_answered(problem *failure, bool answered)
{
    return answered ||
           FAIL(failure, PROBLEM_SYSTEM,
                "the enclave has stopped answering; start the node again to give it a new one");
}

bool enclave_identify(const enclave_link *link, const digest *network, public_key *incarnation,
                      buffer *evidence)
{
    round_trip trip = begin(CALL_IDENTIFY);
    buffer_append(&trip.request, digest_bytes(network));
    exchange(link, &trip);
    wire_take(&trip.results, incarnation->data, PUBLIC_KEY_BYTES);
    bytes rest = trip.results.rest;
    bool fits = rest.size > 0 && rest.size <= MAX_EVIDENCE_BYTES;
    if (fits) buffer_set(evidence, rest);
    trip.results.rest = BYTES_EMPTY;
    return finish(&trip) && fits;
}

bool enclave_enter(const enclave_link *link, uint32_t shard, term_number term, uint64_t low_mark)
{
    round_trip trip = begin_for_shard(CALL_ENTER, shard);
    wire_put_term(&trip.request, term);
    buffer_append_big_endian(&trip.request, WIRE_NUMBER_BYTES, low_mark);
    exchange(link, &trip);
    return finish(&trip);
}

bool enclave_vote(const enclave_link *link, uint32_t shard, vote_kind kind, const ballot *b,
                  signature *out)
{
    round_trip trip = begin_for_shard(CALL_VOTE, shard);
    buffer_append_byte(&trip.request, (uint8_t)kind);
    wire_put_ballot(&trip.request, b);
    exchange(link, &trip);
    wire_take(&trip.results, out->data, SIGNATURE_BYTES);
    return finish(&trip);
}

bool enclave_advance(const enclave_link *link, uint32_t shard, uint64_t low_mark)
{
    round_trip trip = begin_for_shard(CALL_ADVANCE, shard);
    buffer_append_big_endian(&trip.request, WIRE_NUMBER_BYTES, low_mark);
    exchange(link, &trip);
    return finish(&trip);
}

bool enclave_draw(const enclave_link *link, uint64_t round, const digest *challenge,
                  uint32_t filter_bits, bool *won, digest *value, signature *out)
{
    round_trip trip = begin(CALL_DRAW);
    wire_put_question(&trip.request, round, challenge, filter_bits);
    exchange(link, &trip);
    bool has_results = trip.results.rest.size > 0;
    if (has_results) {
        wire_take(&trip.results, value->data, DIGEST_BYTES);
        wire_take(&trip.results, out->data, SIGNATURE_BYTES);
    }
    bool answered = finish(&trip);
    *won = answered && has_results;
    return answered;
}

bool enclave_view_change(const enclave_link *link, uint32_t shard, uint64_t view,
                         commit_report *report, signature *out)
{
    round_trip trip = begin_for_shard(CALL_VIEW_CHANGE, shard);
    buffer_append_big_endian(&trip.request, WIRE_NUMBER_BYTES, view);
    exchange(link, &trip);
    wire_take(&trip.results, out->data, SIGNATURE_BYTES);
    wire_take_report(&trip.results, report);
    return finish(&trip);
}
