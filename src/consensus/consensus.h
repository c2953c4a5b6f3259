/* One member's part in ordering opaque blocks within a committee.
 *
 *     leader ─ block ─▶ on disk ─ PREPARE ─▶ q on disk ─ COMMIT ─▶ q ─▶ deliver
 *
 * Under `ahl+` votes are signed by the member's enclave, which cannot equivocate, so any two
 * majorities agree. Under `pbft` quorums are larger, and any two share an honest member.
 * docs/consensus.md has the rules and the reasons for them.
 *
 * Peers are named by their node numbers. A replica with no seat only *follows*: it pulls decided
 * blocks, as a member that lags does.
 *
 * Messages only change what is known. consensus_step then does whatever has become possible. */
#pragma once

#include "base/instant.h"
#include "enclave/link.h"
#include "format/block.h"
#include "format/header.h"

typedef struct consensus consensus;

/* A message opens with a CBOR integer, its type. Those below this one belong to consensus. */
enum {
    CONSENSUS_MESSAGE_TYPES = 20
};

typedef enum {
    VERDICT_DONE,     /* acted on, or of no use any more */
    VERDICT_INVALID,  /* no honest member sends this */
    VERDICT_UNPROVEN, /* offer it again once its claims have been verified */
    VERDICT_EARLY,    /* offer it again once the status's `stage` has changed */
} verdict;

/* A decided block. The positions are those that the host's `write` gave. */
typedef struct {
    uint64_t height;
    bytes encoded;
    block contents;
    digest digest;
    uint64_t block_position;
    uint64_t decision_position;
} decided_block;

typedef struct {
    void *context;
    void (*send)(void *context, uint32_t node, bytes message);
    void (*report)(void *context, const char *line);
    const char *(*name)(void *context, uint32_t node);

    /* The log. Records become durable in order, and a position is never 0. */
    uint64_t (*write)(void *context, uint8_t type, bytes record);
    bool (*is_durable)(void *context, uint64_t position);
    bool (*read)(void *context, uint64_t position, uint8_t *type, buffer *record);
    /* The positions that `deliver` was given for this height. */
    bool (*locate)(void *context, uint64_t height, uint64_t *block_position,
                   uint64_t *decision_position);

    /* Sets the items of the next block; they last until the next call. False if there is no call
     * for a block, or if `only_if_full` and there is too little to fill one. */
    bool (*gather)(void *context, bool only_if_full, block *next);
    /* VERDICT_DONE if a proposal's items are valid. That counts only from a call after which all
     * claims are proven. */
    verdict (*check)(void *context, const block *proposed, claims *needed);
    bool (*can_deliver)(void *context);
    /* Each height once, in order. It may call consensus_reopen, and the functions that only read.
     */
    void (*deliver)(void *context, const decided_block *decided);

    enclave_link enclave; /* unused under `pbft` */
} consensus_host;

/* Borrows `g` and the keys. `first` is the shard's first charter. `entropy` must be new at each
 * start. NULL if the enclave does not answer. */
consensus *consensus_create(const genesis *g, const charter *first, const key_pair *identity,
                            const key_pair *result_key, const digest *entropy,
                            const consensus_host *host, problem *why);
void consensus_destroy(consensus *c);

/* The block just delivered ends the term, as a closing block does, and `next` governs from there.
 * Every replica must say so of the same blocks, in a replay too. */
void consensus_reopen(consensus *c, const charter *next);

/* The nodes beside the members with which it exchanges decided blocks. Copies them. */
void consensus_set_contacts(consensus *c, const uint32_t *nodes, uint32_t count);

/* Appends what stands in for the log up to the block just delivered. */
void consensus_summarise(const consensus *c, buffer *out);

/* Before anything else, resume from the last summary, if any, and then from each record after
 * its block's decision. Decided blocks are delivered again, without asking `can_deliver`. */
bool consensus_restore_summary(consensus *c, bytes summary, problem *why);
bool consensus_restore_record(consensus *c, uint64_t position, uint8_t type, bytes record,
                              problem *why);

/* For a replica that has never voted. It only follows the committees before `least_handover`. Its
 * log is whole once it has a later seat with its key, or a blank one. Any other member with an
 * empty log has lost it, and counts as missing until a new term admits it. */
void consensus_declare_fresh(consensus *c, uint64_t least_handover);
/* What it would vote with in a new seat, and the evidence for that. */
public_key consensus_voting_key(const consensus *c, bytes *evidence);

/* Appends what a member must know to go on from the block just delivered. It is the same at every
 * member, so it can stand under the state's root. */
void consensus_describe_generation(const consensus *c, buffer *out);

/* Whether it has yet to reach a state at this height, whose generation is so described. */
bool consensus_is_before(const consensus *c, uint64_t height, bytes described);
/* Goes on from a certified state that it has yet to reach. Returns a
 * position that stands for that height's decision, or 0 if the description is malformed. Give the
 * member no message and no step until that position, and then the state with a new summary, are
 * durable: a restart before that resumes as if nothing had happened. */
uint64_t consensus_jump(consensus *c, uint64_t height, bytes described);

/* The least position that a summary made now would name, or UINT64_MAX for none. */
uint64_t consensus_oldest_position(const consensus *c);

/* The bytes of a delivered block. False if there is none at that height. */
bool consensus_read_block(consensus *c, uint64_t height, buffer *out);

void consensus_set_time(consensus *c, instant now);
verdict consensus_on_message(consensus *c, uint32_t node, bytes encoded, claims *needed);
void consensus_on_connected(consensus *c, uint32_t node);
/* This member has been executing a block until now, and an honest leader as long. */
void consensus_excuse_leader(consensus *c);
/* A waiver from the admins (format/waiver.h). VERDICT_INVALID comes with a problem. */
verdict consensus_on_waiver(consensus *c, bytes encoded, claims *needed, problem *why);

/* Votes, delivers and proposes. */
void consensus_step(consensus *c);

/* Runs the timers, and returns the steady time at which they next need to. `waiting_since_ms` is
 * when the request that has waited longest became the next in line, or NEVER if there is none. */
uint64_t consensus_watch(consensus *c, uint64_t waiting_since_ms);

typedef struct {
    term_number term;
    uint64_t view;
    uint32_t leader; /* its node number */
    uint64_t delivered;
    bool has_proposed_more; /* in this view, than it has delivered */
    bool is_level;          /* with where f + 1 members stood a tick ago */
    bool voting;
    bool changing_view;
    bool recovering;
    bool has_whole_log; /* and that is on disk: the member can take part in a recovery */
    uint64_t reign;     /* changes with each term and view: what was proposed before may be lost */
    uint64_t stage;     /* changes whenever an early message may have become timely */
    uint64_t awaited_position; /* the log should be synced up to here without delay */
} consensus_status;

consensus_status consensus_get_status(const consensus *c);
/* The highest block that any contact says it has delivered. */
uint64_t consensus_furthest(const consensus *c);
/* Whether the committee is stopped for want of this member: a recovery, or a quorum, needs it. */
bool consensus_awaits(const consensus *c, uint32_t node);
/* Not NULL once the enclave is lost. No vote follows that. */
const problem *consensus_failure(const consensus *c);
