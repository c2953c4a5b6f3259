/* The parts of a ledger, for the files of this folder that carry out its protocol. */
#pragma once

#include "base/arena.h"
#include "ledger/backlog.h"
#include "ledger/beacon.h"
#include "ledger/borrower.h"
#include "ledger/briefing.h"
#include "ledger/deployment.h"
#include "ledger/directory.h"
#include "ledger/growth.h"
#include "ledger/handoff.h"
#include "ledger/ledger.h"
#include "ledger/members.h"
#include "ledger/message.h"
#include "ledger/proposals.h"
#include "ledger/queries.h"
#include "ledger/rosters.h"
#include "ledger/seats.h"
#include "ledger/streams.h"

/* A block starts no more runs once it has passed either of these. */
enum {
    BLOCK_STEPS = 15 * 1000 * 1000, /* about 0.3 seconds at worst */
    BLOCK_OUTPUT_BYTES = 16 * MIB,  /* outcomes, writes and messages */
};

/* What a block may send for the keys that it borrows, and as much again for those that it lends. */
enum {
    BLOCK_LOCK_BYTES = 4 * MIB
};

enum {
    SLOW_BLOCK_STEPS = 2 * 1000 * 1000
};

struct ledger {
    const genesis *genesis;
    uint32_t shard;
    state *state;
    contract_vm *vm;

    /* All that a snapshot holds. */
    ledger_head head;
    buffer encoded_header;
    stream_set streams;
    directory directory;
    deployment deployment;
    outcome_book outcomes;
    backlog backlog;
    lock_table own; /* on this shard's keys */
    borrowed_keys borrowed;
    parked_queries parked;
    roster roster; /* these two have a state record of their own */
    roster_record record;
    seating seats;
    handoff handoff;
    briefing briefing;
    /* These five are the directory's alone. */
    beacon_round beacon;
    muster founders;
    member_notices notices;
    motion motion;
    uint64_t proposals_expire_ms; /* none does until after this */

    /* Both are zero at a checkpoint. */
    uint64_t blocks_since_checkpoint;
    uint64_t bytes_since_checkpoint;

    /* The block in progress. */
    uint64_t height;
    uint64_t now_ms;
    digest block_digest;
    uint64_t steps;
    size_t outcome_bytes;
    answer_list answers;
    write_log writes; /* a snapshot holds its count of deletes */

    /* Scratch space. */
    buffer message;
    buffer scratch;
    buffer run_keys;
    arena run_memory;
};

static inline bool shard_has_budget(const ledger *l)
{
    size_t output_bytes = l->outcome_bytes + l->outcomes.stored_bytes + l->writes.size +
                          l->borrowed.written_bytes + l->streams.sent_bytes;
    return l->steps < BLOCK_STEPS && output_bytes < BLOCK_OUTPUT_BYTES;
}

/* Starts a message. Append the rest to the buffer returned, then call shard_send. */
static inline buffer *shard_compose(ledger *l, message_kind kind)
{
    l->message.size = 0;
    encode_uint(&l->message, kind);
    return &l->message;
}

static inline buffer *shard_compose_about(ledger *l, message_kind kind, bytes data_key)
{
    buffer *out = shard_compose(l, kind);
    encode_bytes(out, data_key);
    return out;
}

static inline bool shard_is_peer(const ledger *l, uint32_t shard)
{
    return shard < l->streams.count && shard != l->shard;
}

static inline void shard_send(ledger *l, uint32_t peer)
{
    streams_send(&l->streams, peer, buffer_bytes(&l->message));
}

static inline void shard_send_to_all(ledger *l)
{
    streams_send_to_all(&l->streams, buffer_bytes(&l->message));
}

/* Until then no slot has moved, and the state holds no key of a slot that is another's. */
static inline bool shard_has_seen_growth(const ledger *l)
{
    return l->streams.count > l->genesis->shard_count;
}

/* Applies a transaction's write to one of this shard's keys. */
static inline void shard_write(ledger *l, bytes key, bytes value)
{
    write_log_apply(&l->writes, key, value);
    if (l->handoff.leaving_count > 0) handoff_forward(l, key, value);
}
