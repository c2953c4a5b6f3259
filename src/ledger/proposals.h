/* Calls to the built-in contract that wait for more admins. They live in the state alone, each as a
 * record with its whole call, and as a key of the built-in contract for anyone to read. */
#pragma once

#include "ledger/ledger.h"

enum {
    PROPOSAL_ID_BYTES = DIGEST_BYTES,
    MAX_OPEN_APPROVALS = 16, /* of one admin */
};

typedef struct {
    uint8_t id[PROPOSAL_ID_BYTES];
    buffer call; /* release it with buffer_free */
    uint64_t expires_ms;
    uint32_t approval_count;
    public_key approvals[MAX_ADMINS]; /* all are current admins */
} proposal;

/* The reshuffle or new shard whose transition is under way, for an admin who agrees too late. */
typedef struct {
    uint8_t id[PROPOSAL_ID_BYTES]; /* zeros if there is none */
    uint64_t plan;                 /* these two are as in its result */
    uint64_t epoch;
} motion;

/* Both fill a zeroed `out`. The first gives the open proposal of this call, or a new one. */
void proposals_find_call(ledger *l, bytes encoded_call, proposal *out);
bool proposals_find_id(ledger *l, const uint8_t id[PROPOSAL_ID_BYTES], proposal *out);

/* Each returns whether that changed it. */
bool proposal_approve(proposal *p, const public_key *admin);
bool proposal_withdraw(proposal *p, const public_key *admin);

/* With no approvals it is closed. */
void proposals_store(ledger *l, const proposal *p);
void proposals_close(ledger *l, const proposal *p);

/* Closes the proposals of a function whose first argument is `subject`, in any case of letters. An
 * empty one stands for any. */
void proposals_close_calls(ledger *l, const char *function, bytes subject);

uint32_t proposals_count_approved_by(ledger *l, const public_key *admin);
void proposals_withdraw_all(ledger *l, const public_key *admin);
/* Closes those that have expired. No block is made for that. */
void proposals_prune(ledger *l);

void motion_save(const motion *m, buffer *out);
void motion_load(motion *m, decoder *d);
