/* The parts of a replica that keep its storage whole and bounded.
 *
 *     healing ─▶ resume ─▶ chain ─▶ checkpoints ─▶ pruning
 *                  ▲                     │
 *               transfer ◀── a peer's ─ loans
 *
 * A replica is *adrift* while its state is not one that its log goes on from. One that joins a
 * running shard is *new* until it has fetched its first state: it would take too long to execute
 * the whole past, and would have to believe committees that are long gone. It is *held* in both
 * cases, and while it installs a state: consensus gets no message and no step. */
#pragma once

#include "node/notes.h"
#include "node/parts.h"
#include "store/image.h"

/* A checkpoint that can be served. */
typedef struct {
    checkpoint named;
    state_image *image;
    log_position oldest; /* the blocks after it lie from here on */
} kept_checkpoint;

/* chain.c */
consensus_host chain_host(replica *r);
/* The positions that a block's note gives, whether or not they have been pruned. */
bool chain_locate(replica *r, uint64_t height, log_position *block_at, log_position *decision_at);

/* resume.c */
/* Appends an anchor for where consensus stands, and returns its `oldest`. */
log_position anchor_append(buffer *out, const replica *r, log_position position, bool jumped);
/* Opens the state, the ledger, the log and consensus. On PROBLEM_DAMAGED, `*culprit` is set. */
bool resume_open(replica *r, const log_options *options, const log_extent *extent,
                 node_damage *culprit, problem *why);
void resume_close(replica *r);
bool replica_is_adrift(const replica *r);
bool replica_lacks_state(const replica *r); /* it is adrift or new */
/* Whether it is all of its committee, and so has nobody to heal from. */
bool replica_is_alone(const replica *r);
/* While adrift: the least height of a state that the log can go on from, or 0 if the replica's own
 * will do because the log is new. */
uint64_t resume_least_height(const replica *r);
/* Brings consensus to a state that is about to be installed, and gives that state's anchor. Returns
 * the position that must be durable first, or 0 with the node's failure set. */
log_position resume_meet(replica *r, uint64_t height, bytes described, buffer *encoded_anchor);
/* Opens the ledger and the checkpoints on that state, and goes on through the log. */
bool resume_installed(replica *r, bytes certificate);

/* checkpoints.c */
checkpoints *checkpoints_create(replica *r, log_position oldest);
void checkpoints_destroy(checkpoints *c);
/* After a block that ends a checkpoint. `position` is its decision's, and `oldest` its anchor's. */
void checkpoints_executed(checkpoints *c, log_position position, log_position oldest);
/* In a replay, after each record: writes what is due, and waits for it. */
void checkpoints_replayed(checkpoints *c);
/* Takes a certificate that has been checked, if it is of the durable checkpoint or an earlier one.
 */
void checkpoints_restore(checkpoints *c, bytes certificate);
/* While true, no further block may be executed. */
bool checkpoints_are_behind(const checkpoints *c);
bool checkpoints_are_written(const checkpoints *c);
log_position checkpoints_awaited_position(const checkpoints *c);
const kept_checkpoint *checkpoints_durable(const checkpoints *c);
/* The newest that is both durable and certified; its height is 0 if there is none. */
const kept_checkpoint *checkpoints_certified(const checkpoints *c);
bool checkpoints_certificate_is_durable(const checkpoints *c);
bytes checkpoints_certificate(const checkpoints *c);
/* How many have become durable since the state was opened. */
uint64_t checkpoints_count(const checkpoints *c);

/* loans.c: serves certified checkpoints to its associates. */
enum {
    REPLY_BYTES = 512 * KIB /* a reply takes pieces until it has this much */
};
loans *loans_create(replica *r);
void loans_destroy(loans *l);
/* The least position that a borrower may yet ask for, or UINT64_MAX. */
log_position loans_oldest_position(const loans *l);

/* transfer.c: fetches a certified checkpoint. */
transfer *transfer_create(replica *r);
void transfer_destroy(transfer *t);
bool transfer_stops_execution(const transfer *t);
log_position transfer_awaited_position(const transfer *t);

/* replica.c: opens and closes the parts that rest on the ledger's past. */
void replica_open_upper_parts(replica *r);
void replica_close_upper_parts(replica *r);
