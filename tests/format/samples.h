/* Good messages of each kind, in a network of three shards of five. They are the same in every
 * run. The functions append to `out`. */
#pragma once

#include "format/bulletin.h"
#include "format/receipt.h"

enum {
    SAMPLE_HOME = 1,
    SAMPLE_FAULTS = 2,
    SAMPLE_FOUNDED = 3 /* the shard that sample_history adds */
};

extern genesis sample_genesis;
extern atlas *sample_atlas; /* knows genesis alone */
/* Knows sample_roster too, and these committees of three. Each handover is at height 10 times its
 * number, and the founding at height 15, by the directory's committee 1.
 *
 *     shard 0: 1, 2      shard 1: 1, 2      shard 3: 0, 1 */
extern atlas *sample_history;
extern const request_head SAMPLE_HEAD;

/* cmocka's group setup and teardown. */
int samples_setup(void **unused);
int samples_teardown(void **unused);

/* The value that this JSON stands for. */
void sample_value(buffer *out, const char *json);

/* Two transactions, of one call and of two. */
void sample_envelope(buffer *out);
query sample_query(query_kind kind);

/* ANSWER_OUTCOMES suits sample_envelope: one transaction commits, and one aborts. */
void sample_answer(buffer *out, const digest *request_digest, answer_kind kind);

/* Certifies `h` with members `first_signer` onward, each of which signs with its own key. */
void sample_certify(buffer *out, const result_header *h, uint32_t first_signer, uint32_t signers);

/* A receipt whose answer is one of five in a block of `shard`. */
void sample_receipt_for(buffer *out, bytes request, bytes encoded_answer, uint32_t shard,
                        uint32_t signers);
/* A good one, with a request that suits the kind. */
void sample_receipt(buffer *out, answer_kind kind);
/* A query's, from one of the committees in sample_history. */
void sample_later_receipt(buffer *out, uint32_t shard, uint64_t handover);

/* That of the founded shard. */
void sample_charter(charter *out);
/* With a node and a shard added, while slots move. Release it with roster_free. */
void sample_roster(roster *out);
/* From node 2. */
void sample_bulletin(buffer *out, bulletin_kind kind);
