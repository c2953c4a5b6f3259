/* JSON views of the formats, shared by HTTP and the command line. Each function that returns a
 * json_t returns a new reference, and takes input that has passed its decoder.
 *
 * Integers stay exact. A string that is not UTF-8 shows as {"$bytes": HEX}. A map whose keys are
 * not all text, or that could be mistaken for one of these forms, shows as
 * {"$map": [[KEY, VALUE], ...]}. value_from_json reads both back. */
#pragma once

#include <jansson.h>

#include "format/receipt.h"

/* Parses any JSON value, after a byte-order mark if there is one. Refuses a repeated field and an
 * integer past 64 bits. `flags` are more of Jansson's. NULL on failure. */
json_t *json_parse(bytes text, size_t flags, problem *why);
/* Appends `json` as text, with Jansson's `flags`. */
void json_append(buffer *out, const json_t *json, size_t flags);
/* A view of a JSON string. */
bytes json_string_bytes(const json_t *string);

/* An integer, or its digits as a string if it is past what Jansson holds. */
json_t *json_of_count(uint64_t count);
json_t *json_of_string(bytes string);
json_t *json_of_hex(bytes binary);
json_t *json_of_keys(const public_key *keys, uint32_t count);
json_t *json_of_digests(const digest *digests, uint32_t count);
json_t *json_of_value(bytes encoded_value);

/* Appends the value. Refuses fractions, and anything past the limits on values. */
bool value_from_json(const json_t *json, buffer *out, problem *why);
bool value_from_json_text(bytes text, buffer *out, problem *why);

/* [{contract, function, arguments}] */
json_t *json_of_calls(bytes transaction);

/* {id, status: "committed" | "aborted", result, results, error, events, shards}. `results` has
 * one item a call. `result` is the only call's result, or the same as `results` if there are
 * several. What does not apply is null. */
json_t *json_of_outcome(const outcome *o, const request_id *envelope_id, uint32_t index);

/* [{name, params: [{name, type}]}] */
json_t *json_of_functions(bytes functions);

json_t *json_of_header(const result_header *h);

/* What an atlas knows: {network, formation, version, epoch, open, in_transition, epoch_due_ms,
 * skipped, plan, admins, measurements}, and
 *   beacon   {phase, round, challenge, filter_bits}
 *   growth   {phase, founders: [name], slots_left}
 *   nodes    [{number, name, organisation, standing, identity, attestation, peer_address, url}]
 *   shards   [{shard, handover, members: [name], absent: [name], target: [name], quorum, faults,
 *              settled, slots}]
 * A shard's members are the newest known, and `absent` are those with blank seats. What does not
 * apply is null. */
json_t *json_of_roster(const atlas *known);

/* What a receipt proves: {network, shard, handover, height, time_ms, kind: "envelope" | "query",
 * id}, and
 *   for an envelope   signer, and transactions: [an outcome with its `calls`]
 *   for a refusal     refused: NAME, reason
 *   for a key         contract, key, value
 *   for a scan        contract, entries: [{key, value}], more, slots (how many it speaks for)
 *   for a contract    name, version, source, functions (each null if it is absent)
 *   for an id         envelope, state, and if done, transactions: [outcome]
 *   for a shard       in_flight, locks, unacknowledged_packets, contracts: [{name, version}] */
json_t *json_of_receipt(const receipt *r, const digest *network);

/* "expired", "forgotten", "too-early", "forbidden", "busy", "wrong-shard", "no-contract" */
const char *refusal_name(refusal refused);
/* "unknown", "pending", "done", "expired", "forgotten" */
const char *envelope_state_name(envelope_state state);
/* "active", "leaving", "gone" */
const char *node_standing_name(node_standing standing);
/* "idle", "roll", "draw" */
const char *beacon_phase_name(beacon_phase phase);
/* "none", "drawing", "founding", "briefing", "moving" */
const char *growth_phase_name(growth_phase phase);
/* "none", "no-faults", "risk" */
const char *epoch_skip_name(epoch_skip skipped);
