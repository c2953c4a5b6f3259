/* A shard's state machine: it executes ordered blocks.
 *
 * All that it does follows from genesis and the blocks. Contracts' keys, outcomes and packets go to
 * the state in each block. Locks, transactions in flight and the last header go there only in a
 * block whose head says `checkpoint`: freeze the state after such a block and no other. A ledger
 * opened on that state goes on exactly as one that never stopped.
 *
 * It takes the signatures in an ordered block as checked: an honest replica did so before voting.
 */
#pragma once

#include "base/instant.h"
#include "format/block.h"
#include "format/bulletin.h"
#include "format/receipt.h"
#include "format/stream.h"
#include "store/state.h"

typedef struct ledger ledger;

/* The last block executed. Its views last until the next one. */
typedef struct {
    result_header header;       /* height 0 before the first block */
    bytes encoded_header;       /* empty before the first block */
    digest header_hash;         /* the network's id before the first block */
    const stream_leaf *streams; /* by shard, for all MAX_SHARDS; zeros past the header's count */
    /* At most one for each request. None in a ledger that was just opened. */
    size_t answer_count;
    const request_id *answer_ids;
    const bytes *answers;
    const digest *answer_hashes; /* merkle_leaf of each */
    bool was_slow;               /* it ran for tens of milliseconds; for timeouts only */
    bool checkpoint;             /* genesis's settings, a new plan or a new term put one here */
    /* The block ends the term, and ledger_charter governs the next. It ends a checkpoint too.
     * False in a ledger that was just opened. */
    bool reopens;
} ledger_head;

enum {
    /* Nearly all of a state is keys that start below this. With no others, it opens as an empty
     * one. */
    LEDGER_BULK_FENCE = 'F'
};

/* Borrows `g` and `s`. `first` is the shard's roster_first_charter, from which an empty state
 * starts. Refuses a VM version that it lacks. */
ledger *ledger_open(const genesis *g, const charter *first, state *s, problem *why);
void ledger_close(ledger *l);

/* Executes the next block. An item that is malformed, misplaced or out of turn is skipped. */
void ledger_execute(ledger *l, const block *b, const digest *block_digest);
const ledger_head *ledger_last(const ledger *l);

/* The block time from which the ledger has work that no request will bring: it then wants a
 * block, even an empty one. NEVER when idle. */
uint64_t ledger_due_ms(const ledger *l);

/* Whether so much is unfinished that new envelopes should wait outside. */
bool ledger_is_saturated(const ledger *l);
/* Even then a signer has room, short of a hard limit, while it holds less than an even share. */
bool ledger_has_room_for(const ledger *l, const public_key *signer);

/* True of any key while a new shard has yet to be told. */
bool ledger_is_enrolled(ledger *l, const public_key *key);
/* Whether the envelope has been ordered, and is still remembered. */
bool ledger_remembers(ledger *l, const request_id *envelope_id);
uint32_t ledger_owner_of_key(const ledger *l, bytes key);

/* How many packets to `peer` it has acknowledged. Those after them, up to `sent`, are held. */
uint64_t ledger_acknowledged(const ledger *l, uint32_t peer);
/* A held packet. The view lasts as long as one from state_get. */
bytes ledger_packet(ledger *l, uint32_t peer, uint64_t number, digest *hash_before);
/* The newest committee of `peer` that a batch or a roster has shown it. Older ones' batches are
 * skipped. A new shard hears only the directory until it has a roster: this is then UINT64_MAX. */
uint64_t ledger_peer_handover(const ledger *l, uint32_t peer);

/* Membership. The pointers stay the same for the ledger's life, and each block may change what they
 * point to. */

/* For the next block. It has voting keys for the seats that it gave new result keys, and otherwise
 * zeros. */
const charter *ledger_charter(const ledger *l);
/* The committee before the last handover. Its size is 0 if there has been none. */
const committee *ledger_previous_committee(const ledger *l);
/* The directory's own, or the last copy that it sent here. */
const roster *ledger_roster(const ledger *l);
bytes ledger_encoded_roster(const ledger *l);

/* A committee that a block has installed, until the certified handover is ordered. */
typedef struct {
    uint64_t height; /* 0 if there is none */
    buffer header;
    committee successor; /* of this shard, or of one that the directory founds */
} unsealed_handover;

const unsealed_handover *ledger_unsealed(const ledger *l);
/* Visits the handovers that this shard has sealed, each shard's in order, the lowest shard first.
 */
void ledger_each_handover(ledger *l, void (*visit)(void *context, bytes handover), void *context);

/* Whether ordering the bulletin next would change anything. This does not depend on the time, and
 * is false once the bulletin has been executed. */
bool ledger_wants_bulletin(const ledger *l, const bulletin *b);

typedef struct {
    member_list unready; /* the nodes that the next handover, or a founding, has yet to hear from */
    uint32_t roll_count; /* at the directory: the nodes registered for this round, */
    bool is_roll_complete;  /* and whether that is all of them */
    uint32_t slots_leaving; /* that it has yet to pass to a new shard */
} ledger_progress;

void ledger_get_progress(const ledger *l, ledger_progress *out);
