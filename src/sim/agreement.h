/* The checker of agreement: each shard has one history, whichever replica tells it, and however
 * often that replica restarts. It also counts how far the committees got. */
#pragma once

#include "node/node.h"

typedef struct agreement agreement;

/* Adds to `counts`, which is indexed by sim_counter and borrowed. */
agreement *agreement_create(const digest *network, uint64_t *counts);
void agreement_free(agreement *a);

/* Each is false, with a problem, if what it is shown contradicts what it was shown before. */
bool agreement_note_execution(agreement *a, bytes encoded_block, const result_header *header,
                              problem *why);
bool agreement_note_status(agreement *a, const node_status *status, problem *why);
bool agreement_note_vote(agreement *a, uint32_t shard, uint32_t voter, term_number term,
                         vote_kind kind, const ballot *b, problem *why);
/* The header in a stream batch or a client's proof. */
bool agreement_note_certified(agreement *a, const result_header *header, problem *why);

/* The highest that any replica of the shard has executed. */
uint64_t agreement_height(const agreement *a, uint32_t shard);
