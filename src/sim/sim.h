/* The simulator: real nodes on a virtual network, disk and clock, under faults drawn from a seed.
 * A seed gives the same run, byte for byte, in any process. */
#pragma once

#include "crypto/hash.h"
#include "sim/scenario.h"

/* What a run counts, with the names that reports use: first the faults, then what was reached. */
#define SIM_FAULTS(X)                                                                              \
    X(CRASH_NODE, "node_crashes")                                                                  \
    X(CRASH_LEADER, "leader_crashes")                                                              \
    X(CRASH_COMMITTEE, "committee_crashes")                                                        \
    X(CRASH_EVERYTHING, "total_crashes")                                                           \
    X(CRASH_IN_VIEW_CHANGE, "crashes_in_view_change")                                              \
    X(CRASH_IN_RECOVERY, "crashes_in_recovery")                                                    \
    X(CRASH_IN_TRANSFER, "crashes_in_transfer")                                                    \
    X(CRASH_IN_ROLL, "crashes_in_roll")                                                            \
    X(CRASH_IN_DRAW, "crashes_in_draw")                                                            \
    X(CRASH_IN_FETCHING, "crashes_while_joining")                                                  \
    X(CRASH_WHEN_READY, "crashes_when_ready")                                                      \
    X(CRASH_WHEN_UNSEALED, "crashes_when_unsealed")                                                \
    X(CRASH_IN_FOUNDING, "crashes_in_founding")                                                    \
    X(CRASH_IN_BRIEFING, "crashes_in_briefing")                                                    \
    X(CRASH_IN_COPY, "crashes_in_copy")                                                            \
    X(CRASH_IN_HANDOFF, "crashes_in_handoff")                                                      \
    X(ABSENTEE, "absent_nodes")                                                                    \
    X(EXILE, "exiles")                                                                             \
    X(TORN_WRITE, "torn_writes")                                                                   \
    X(FAILED_SYNC, "failed_syncs")                                                                 \
    X(STALLED_DISK, "stalled_disks")                                                               \
    X(FULL_DISK, "full_disks")                                                                     \
    X(LOST_WRITE, "lost_writes")                                                                   \
    X(CORRUPT_WRITE, "corrupt_writes")                                                             \
    X(CORRUPT_STATE, "corrupt_states")                                                             \
    X(LOST_STATE, "lost_states")                                                                   \
    X(LOST_ENCLAVE, "lost_enclaves")                                                               \
    X(PAUSE, "pauses")                                                                             \
    X(PARTITION, "partitions")                                                                     \
    X(ONE_WAY_PARTITION, "one_way_partitions")                                                     \
    X(LOST, "messages_lost")                                                                       \
    X(DELAYED, "messages_delayed")                                                                 \
    X(REORDERED, "messages_reordered")                                                             \
    X(DUPLICATED, "messages_duplicated")                                                           \
    X(CLOCK_STEP, "clock_steps")                                                                   \
    X(LOST_DISK, "lost_disks")                                                                     \
    X(OLD_DISK, "old_disks")                                                                       \
    X(LOST_KEY, "lost_result_keys")                                                                \
    X(LOST_ATLAS, "lost_atlases")                                                                  \
    X(TWIN, "twins")                                                                               \
    X(CLONED_ENCLAVE, "cloned_enclaves")                                                           \
    X(PLOT, "plots")                                                                               \
    X(EQUIVOCATION, "equivocations")                                                               \
    X(SILENCE, "messages_withheld")                                                                \
    X(HIDDEN_VOTES, "hidden_votes")                                                                \
    X(CENSORED, "requests_censored")                                                               \
    X(SLOW_PROPOSAL, "slow_proposals")                                                             \
    X(FORGED_STREAM, "streams_forged")                                                             \
    X(REPLAYED_STREAM, "streams_replayed")                                                         \
    X(REORDERED_STREAM, "streams_reordered")                                                       \
    X(WITHHELD_STREAM, "streams_withheld")                                                         \
    X(FALSE_RESULT, "false_results")                                                               \
    X(FALSE_REPLY, "false_replies")                                                                \
    X(FALSE_HISTORY, "false_histories")                                                            \
    X(FALSE_CHECKPOINT, "false_checkpoints")                                                       \
    X(FALSE_OFFER, "false_snapshots")                                                              \
    X(FALSE_PIECE, "false_snapshot_pieces")                                                        \
    X(FORGED_ENVELOPE, "envelopes_forged")                                                         \
    X(REPLAYED_MESSAGE, "messages_replayed")                                                       \
    X(GARBLED_MESSAGE, "messages_garbled")                                                         \
    X(WITHHELD_BULLETIN, "bulletins_withheld")                                                     \
    X(LATE_BULLETIN, "bulletins_late")                                                             \
    X(REPLAYED_BULLETIN, "bulletins_replayed")                                                     \
    X(CLONED_DRAW, "draws_from_clones")                                                            \
    X(FORGED_DRAW, "draws_forged")                                                                 \
    X(EARLY_CLOSE, "early_closes")                                                                 \
    X(DESERTION, "desertions")                                                                     \
    X(FALSE_NEWS, "false_news")                                                                    \
    X(FORGED_HANDOVER, "handovers_forged")                                                         \
    X(OLD_KEY_STREAM, "streams_from_former_members")                                               \
    X(OLD_KEY_RECEIPT, "receipts_from_former_members")                                             \
    X(VANISHED_CLIENT, "clients_vanished")                                                         \
    X(CONFLICTING_ENVELOPE, "conflicting_envelopes")
#define SIM_PROGRESS(X)                                                                            \
    X(MESSAGE, "messages")                                                                         \
    X(BLOCK, "blocks")                                                                             \
    X(CHECKPOINT, "checkpoints")                                                                   \
    X(VIEW_CHANGE, "view_changes")                                                                 \
    X(NEW_TERM, "new_terms")                                                                       \
    X(RECOVERY, "recoveries")                                                                      \
    X(COMMITTED, "committed")                                                                      \
    X(CROSS_SHARD, "committed_across_shards")                                                      \
    X(ABORTED, "aborted")                                                                          \
    X(EXPIRED, "envelopes_expired")                                                                \
    X(FORGOTTEN, "envelopes_forgotten")                                                            \
    X(QUERY, "queries")                                                                            \
    X(RESENT, "requests_resent")                                                                   \
    X(LIST_COMMITTED, "committed_on_lists")                                                        \
    X(LONE_DECISION, "decisions_at_one_member")                                                    \
    X(ENCLAVE_REFUSAL, "enclave_refusals")                                                         \
    X(CARRYING_VIEW, "new_views_with_blocks")                                                      \
    X(GAP, "new_views_with_gaps")                                                                  \
    X(OVERTAKEN_RECOVERY, "recoveries_overtaken")                                                  \
    X(WAIVER, "waivers")                                                                           \
    X(FETCH, "blocks_fetched")                                                                     \
    X(PULL, "pulls")                                                                               \
    X(PULL_ACROSS_GENERATIONS, "pulls_across_generations")                                         \
    X(TRANSFER, "states_fetched")                                                                  \
    X(PIECE_REFUSED, "false_pieces_noticed")                                                       \
    X(ADRIFT, "starts_without_state")                                                              \
    X(PRUNING, "prunings")                                                                         \
    X(LOG_SET_ASIDE, "logs_set_aside")                                                             \
    X(STATE_SET_ASIDE, "states_set_aside")                                                         \
    X(ROOM_AWAITED, "waits_for_room")                                                              \
    X(STREAM_RESEND, "streams_resent")                                                             \
    X(RECALL, "locks_recalled")                                                                    \
    X(SHARE, "locks_shared")                                                                       \
    X(COPY_GRANTED, "copies_granted")                                                              \
    X(COPY_DROPPED, "copies_dropped")                                                              \
    X(BOOTSTRAP, "random_bootstraps")                                                              \
    X(EPOCH, "epochs")                                                                             \
    X(VOTED_RESHUFFLE, "voted_reshuffles")                                                         \
    X(SCHEDULED_RESHUFFLE, "scheduled_reshuffles")                                                 \
    X(EMPTY_ROUND, "rounds_without_winner")                                                        \
    X(SEED_CHECKED, "seeds_checked")                                                               \
    X(TIMELY_DRAW, "draws_in_time")                                                                \
    X(HANDOVER, "handovers")                                                                       \
    X(BLANK_SEAT, "blank_seats")                                                                   \
    X(REKEYED_SEAT, "seats_rekeyed")                                                               \
    X(ERASURE, "stores_erased")                                                                    \
    X(OLD_RECEIPT, "old_receipts_verified")                                                        \
    X(NODE_ADDED, "nodes_added")                                                                   \
    X(NODE_REMOVED, "nodes_removed")                                                               \
    X(NODE_REKEYED, "nodes_rekeyed")                                                               \
    X(NODE_MOVED, "nodes_moved")                                                                   \
    X(ADMIN_CHANGE, "admin_changes")                                                               \
    X(MEASUREMENT_CHANGE, "measurement_changes")                                                   \
    X(JOINT_DECREE, "decrees_of_several_admins")                                                   \
    X(WITHDRAWAL, "approvals_withdrawn")                                                           \
    X(DECREE_REFUSED, "decrees_refused")                                                           \
    X(ENROLLED_CLIENT, "clients_enrolled")                                                         \
    X(REVOKED_CLIENT, "clients_revoked")                                                           \
    X(GROWTH, "shards_added")                                                                      \
    X(REDIRECTED, "queries_redirected")                                                            \
    X(SLOWNESS_NOTICED, "slow_leaders_noticed")                                                    \
    X(INVALID_NOTICED, "invalid_messages_noticed")

#define SIM_COUNTER(name, text) COUNT_##name,
typedef enum {
    SIM_FAULTS(SIM_COUNTER) SIM_PROGRESS(SIM_COUNTER) SIM_COUNTER_COUNT,
    FIRST_PROGRESS_COUNTER = COUNT_MESSAGE,
} sim_counter;

const char *sim_counter_name(sim_counter counter);

enum {
    MAX_VIOLATION_BYTES = 1200
};

/* A run stops at its first violation. Holds no pointers. */
typedef struct {
    char checker[16]; /* the one that failed; empty if none did */
    char violation[MAX_VIOLATION_BYTES];
    digest trace_hash;
    uint32_t shards;
    uint32_t committee_size;
    uint64_t virtual_ms;
    uint64_t counts[SIM_COUNTER_COUNT];
} sim_result;

typedef enum {
    PHASE_DEPLOY,   /* the network starts, and the bank contract is deployed */
    PHASE_PLOTS,    /* scripted attacks try to fork a shard (plot.h) */
    PHASE_EXILE,    /* a member is left far behind (exile.h) */
    PHASE_RECRUITS, /* nodes, admins and a client may be added (agenda.h) */
    PHASE_FAULTS,   /* clients and admins work while faults strike */
    PHASE_HEALED,   /* faults have stopped and all nodes run: all work must finish */
    PHASE_RESEND,   /* envelopes are sent again, in some runs hours later */
    PHASE_AUDIT,    /* every balance is read, and no lock may be left */
    PHASE_IDLE,     /* replicas must draw level, and then make no blocks */
    PHASE_COUNT,
} sim_phase;

typedef struct world world; /* sim/world.h */

typedef struct {
    uint64_t seed;
    void *context;
    /* May be NULL. Takes each line of the trace, without a newline. */
    void (*trace)(void *context, const char *line);
    bool trace_messages; /* a line for each message too */
    /* May be NULL. Called as each phase begins, to misbehave in ways that a seed does not draw. */
    void (*meddle)(void *context, world *w, sim_phase phase);
    protocol_choice protocol;
    bool real_signatures; /* otherwise only a few seeds have them */
    bool always_forms;    /* otherwise members change in only some */
} sim_options;

/* False if a checker found a violation. */
bool sim_run(const sim_options *options, sim_result *out);
