/* The host's side of the enclave: typed calls over a narrow byte protocol.
 *
 * A call blocks until the enclave answers. False means that the enclave refused the call under
 * its rules, or that the link broke. */
#pragma once

#include "base/problem.h"
#include "crypto/sign.h"
#include "enclave/statement.h"

typedef struct {
    void *context;
    /* Sends one request and replaces `response` with its answer. False if the enclave is gone. */
    bool (*exchange)(void *context, bytes request, buffer *response);
} enclave_link;

/* Returns `answered`, the result of a call below, and if that is false says that the node must
 * stop. */
bool enclave_answered(problem *failure, bool answered);

/* Binds the incarnation to one network for life, and gives its key and its evidence. Asking
 * again for the same network gives the same. */
bool enclave_identify(const enclave_link *link, const digest *network, public_key *incarnation,
                      buffer *evidence);

/* Starts a higher term for `shard`, at view 0 and with no votes. The old one never signs again. */
bool enclave_enter(const enclave_link *link, uint32_t shard, term_number term, uint64_t low_mark);

/* Signs in the current view and the window only, and only one block for each kind, view and
 * sequence number (the same one again is fine). Records a COMMIT. */
bool enclave_vote(const enclave_link *link, uint32_t shard, vote_kind kind, const ballot *b,
                  signature *out);

/* Raises the low mark, and drops the votes up to it. Never lowers it. */
bool enclave_advance(const enclave_link *link, uint32_t shard, uint64_t low_mark);

/* One draw for each strictly increasing round; the same question again gets the same answer. The
 * draw wins once in 2^filter_bits times. Only then is `*won` true, and are `*value` and the
 * signature on statement_of_draw given. */
bool enclave_draw(const enclave_link *link, uint64_t round, const digest *challenge,
                  uint32_t filter_bits, bool *won, digest *value, signature *out);

/* Moves to a higher view and signs every recorded COMMIT, in one step. Records outlive views. */
bool enclave_view_change(const enclave_link *link, uint32_t shard, uint64_t view,
                         commit_report *report, signature *out);
