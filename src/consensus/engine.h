/* The state that the parts of consensus share, and what each part offers the others.
 *
 *     ordering.c     proposals and votes          marks.c      moving the window
 *     delivery.c     decided blocks, in order     view.c       replacing a leader
 *     catch_up.c     gossip, and pulling blocks   term.c       notices and closing blocks
 *     journal.c      resuming from the log        recovery.c   a term after most have stopped
 *     voter.c        signing votes                waivers.c    recovering without a member
 *     seats.c        generations and their members
 *
 * A message is a sequence of CBOR items: its type, the sender's term, and the fields below. */
#pragma once

#include "base/allowance.h"
#include "base/sparse.h"
#include "consensus/consensus.h"
#include "consensus/findings.h"
#include "consensus/history.h"
#include "consensus/window.h"

typedef enum {
    MESSAGE_PROPOSE,     /* view, sequence, << block >> */
    MESSAGE_VOTE,        /* vote_kind, ballot, signature */
    MESSAGE_FETCH,       /* sequence, block digest */
    MESSAGE_BLOCK,       /* sequence, << block >> */
    MESSAGE_MARK_VOTE,   /* sequence, signature */
    MESSAGE_MARK,        /* mark */
    MESSAGE_WANTS,       /* [* [member, view, signature]] */
    MESSAGE_VIEW_CHANGE, /* view, [[member, enclave's report, signature]], findings */
    MESSAGE_NEW_VIEW,    /* the same, with q reports */
    MESSAGE_STATUS,      /* view, changing: bool, delivered, low mark */
    MESSAGE_PULL,        /* the first height wanted */
    MESSAGE_DECISIONS,   /* certificate, << block >>, and so on to the end */
    MESSAGE_NOTICE,      /* notice */
    MESSAGE_REPORT,      /* attempt, incarnation, evidence, findings */
    MESSAGE_ENDORSE,     /* attempt, the record's hash, signature */
    MESSAGE_RECORD,      /* << signed record >> */
    MESSAGE_WAIVER,      /* << waiver >> */
    MESSAGE_TYPE_COUNT,
} message_type;

enum {
    MARK_INTERVAL = 16,
    MARKS_HELD = WINDOW_SLOTS / MARK_INTERVAL,
    PIPELINE_DEPTH = 4,
    TICKS_PER_TIMEOUT = 8,
};

#define NO_SEAT UINT32_MAX

/* What is known of a node that has the shard's blocks or wants them, with a seat or without. */
typedef struct {
    uint64_t delivered; /* on its own word */
    uint64_t delivered_at_tick;
    uint64_t told_ms;
    allowance served;   /* in bytes of blocks */
    uint64_t helped_ms; /* when it was last sent what its status showed that it lacks */
} contact_state;

/* What is known of one member, this one included. */
typedef struct {
    uint64_t heard_ms;
    uint64_t replaced_ms;    /* when a closing block last gave it a new incarnation, or 0 */
    uint64_t passed_over_ms; /* how long its notices waited in terms that ended without them */
    uint64_t dropped_ms;     /* when the last such term ended */

    /* In this generation. */
    struct {
        uint64_t sequence;
        signature signed_as;
    } marks[MARKS_HELD];
    buffer waiver;
    uint64_t waiver_issued_ms; /* as the waiver gives it */
    uint64_t waived_ms;        /* when it came */

    /* In this term. */
    uint64_t wanted_view;
    signature want;
    buffer view_change; /* for the current view, if this member is to lead it */
    buffer notice;
    uint64_t notice_ms; /* when the first one came, less the wait that is carried over */

    /* In this attempt at recovery. */
    buffer report;
    bool endorsed;
    digest endorsed_record;
    signature endorsement;
} member_state;

struct consensus {
    consensus_host host;
    const key_pair *identity;
    const key_pair *result_key;
    uint32_t self; /* or NO_SEAT */
    uint32_t size;
    uint64_t timeout_ms;
    instant now;
    member_state *members;
    sparse contacts; /* a contact_state by node */
    buffer guests;   /* the node numbers, each a uint32_t, that the host has given */
    problem failure;
    buffer outgoing;
    buffer scratch;
    buffer filler; /* the empty block that fills gaps */
    digest filler_digest;
    uint64_t reign;
    uint64_t stage;
    uint64_t awaited_position;

    bool attested;
    public_key incarnation; /* the key that this member's votes are signed with */
    buffer evidence;
    key_pair voting_key; /* `pbft` only */
    buffer key_nonce;
    uint64_t whole_position; /* 0 while the log is not whole */
    struct {
        bool is_declared;
        uint64_t least_handover;
    } fresh;
    struct {
        bool entered; /* the current term */
        uint64_t view;
        uint64_t low_mark;
    } signer;

    opening opening;
    generation generation; /* points into `opening` */
    uint64_t promised;     /* attempts below it are abandoned */
    uint64_t promise_position;

    term_number term;
    public_key keys[MAX_COMMITTEE]; /* the term's incarnations */
    uint32_t first_leader;          /* of view 0 */
    buffer signed_record;           /* for an attempt above 0, */
    uint64_t record_position;
    plan adopted; /* and what it adopted, which binds every view of the term */

    uint64_t view;
    bool changing_view;
    uint64_t view_position;
    buffer view_message; /* this member's VIEW-CHANGE while changing, and then the NEW-VIEW */
    plan carried;        /* by the NEW-VIEW */
    uint64_t last_proposed;
    bool closing_proposed;

    window window;
    uint64_t delivered;
    uint64_t low_mark; /* never above `delivered` */
    buffer low_mark_proof;
    uint64_t low_mark_position;
    buffer mark_ahead; /* a proven mark that `delivered` has yet to reach */
    uint64_t mark_due; /* to be signed once `mark_due_position` is durable */
    uint64_t mark_due_position;
    uint64_t mark_signed;

    uint64_t attempt; /* of the recovery under way, or 0 */
    bool report_sent;
    buffer draft_record;

    uint64_t tick_ms;
    uint64_t announced; /* `delivered`, as the last status gave it */
    bool pull_again;
    uint32_t pull_turn;
    uint32_t pulled_from;      /* a node */
    uint64_t frontier;         /* that f + 1 members had reached at the last tick */
    uint64_t stalled_since_ms; /* NEVER while nothing is waiting */
    uint64_t view_since_ms;
    unsigned failed_views;

    struct {
        uint64_t waiting_since_ms; /* as last given */
        uint64_t settled_ms;       /* when `debt_ms` was last brought up to date */
        uint64_t debt_ms;
        unsigned doublings;
        uint64_t doubled_ms;
    } pace;
};

typedef struct {
    message_type type;
    uint32_t node;
    uint32_t from; /* its seat, or NO_SEAT */
    term_number term;
    bytes whole;
    decoder fields;
    claims *needed;
} message;

typedef verdict message_handler(consensus *c, message *m);

/* engine.c */
buffer *message_start(consensus *c, message_type type);
void message_send(consensus *c, uint32_t member);
void message_broadcast(consensus *c);
void message_send_node(consensus *c, uint32_t node);
void send_to_member(consensus *c, uint32_t member, bytes encoded);
contact_state *contact_of(consensus *c, uint32_t node);
/* A few bytes can ask for megabytes, so each node has an allowance of them. */
bool may_serve(consensus *c, uint32_t node);
void message_serve(consensus *c, uint32_t node);
void broadcast(consensus *c, bytes encoded);
message message_open(bytes encoded);
/* For a message that is not of this term: early if it is of a later one, else of no use. */
verdict verdict_of_order(int order);
/* Whether every signature that the message relies on has been verified. */
bool is_proven(const message *m);
/* Writes a record that something is about to wait for. */
uint64_t write_urgently(consensus *c, entry_type type, bytes record);
bool is_durable(const consensus *c, uint64_t position);

__attribute__((format(printf, 2, 3))) void tell(consensus *c, const char *format, ...);
uint32_t leader_of(const consensus *c, uint64_t view);
uint32_t node_of(const consensus *c, uint32_t member);
bool is_voter(const consensus *c);
/* Whether no term has listed any incarnation yet. */
bool is_unformed(const consensus *c);
const char *name_of(const consensus *c, uint32_t member);
signature sign_scratch(const consensus *c);
void claim_scratch(const consensus *c, uint32_t member, const signature *claimed, claims *needed);
/* This member's mark and prepared certificates: all of them, or only this term's. */
void gather_findings(const consensus *c, bool this_term_only, findings *out);

/* seats.c */
/* Whatever was in flight beyond the generation's base is void. */
void seats_begin_generation(consensus *c, const opening *o);
void seats_free(consensus *c);

/* voter.c. Those that ask the enclave stop the member if it does not answer. */
bool voter_start(consensus *c, const digest *entropy);
void voter_restore(consensus *c, bytes nonce, uint64_t position);
bool voter_evidence_holds(const consensus *c, uint32_t member, bytes evidence,
                          const public_key *incarnation, claims *needed);
/* Whether a seat in this committee can only be one that this node held with an earlier log. */
bool voter_is_past(const consensus *c, const committee *members);
/* Makes a fresh log whole, if the time has come. */
void voter_take_seat(consensus *c);
/* Brings the signer to this member's term and low mark. view_step does the same for the view. */
void voter_align(consensus *c);
void voter_encode_view(const consensus *c, buffer *out);
void voter_note_view(consensus *c);
void voter_note_proposal(consensus *c, slot *s);
/* Whether this member may sign anything in its present term and view. */
bool voter_is_ready(const consensus *c);
bool voter_vote(consensus *c, vote_kind kind, const ballot *b, signature *out);
bool voter_change_view(consensus *c, const findings *own, commit_report *report, signature *out);

/* ordering.c */
message_handler ordering_on_propose, ordering_on_vote, ordering_on_fetch, ordering_on_block;
void ordering_vote(consensus *c);
bool ordering_propose(consensus *c);
bool ordering_is_open(const consensus *c);
void ordering_tick(consensus *c);

/* delivery.c */
/* Holds the block and writes it to the log, unless the slot has it. */
held_block *delivery_hold(consensus *c, slot *s, bytes encoded, const digest *block_digest);
/* The slot of the next height, if it is decided and its block is here. */
slot *delivery_next(const consensus *c);
void delivery_complete(consensus *c, slot *s, uint64_t decision_position);
bool delivery_step(consensus *c);

/* marks.c */
message_handler marks_on_vote, marks_on_mark;
void marks_adopt(consensus *c, const mark *m, uint64_t position);
void marks_reset(consensus *c);
void marks_step(consensus *c);
void marks_send(consensus *c, uint32_t member);
void marks_tick(consensus *c);

/* view.c, and leader_watch.c for the timers and WANTs */
message_handler view_on_change, view_on_new, watch_on_wants;
void view_begin(consensus *c, uint64_t view, bool changing);
/* Enters the view of a NEW-VIEW that has been checked. False if it is malformed. */
bool view_start(consensus *c, bytes new_view);
void view_step(consensus *c);
void view_tick(consensus *c);
void watch_send_wants(consensus *c);
uint64_t watch_leader(consensus *c, uint64_t waiting_since_ms);

/* catch_up.c */
message_handler catch_up_on_status, catch_up_on_pull, catch_up_on_decisions;
void catch_up_send_status(consensus *c, uint32_t node);
bool catch_up_is_behind(const consensus *c);
void catch_up_step(consensus *c);
void catch_up_tick(consensus *c);

/* term.c */
message_handler term_on_notice;
void term_begin(consensus *c, term_number term, const public_key *keys, uint32_t first_leader);
/* Whether so many members cannot vote that no quorum is left. */
bool term_is_lost(const consensus *c);
/* Since when a closing block has been due, or NEVER. */
uint64_t term_closing_due_ms(const consensus *c);
void term_encode_closing(const consensus *c, buffer *out);
bool term_check_closing(consensus *c, bytes closing, claims *needed);
void term_close(consensus *c, bytes closing);
void term_announce(consensus *c);
void term_step(consensus *c);
void term_send_notices(consensus *c);

/* recovery.c */
message_handler recovery_on_report, recovery_on_endorse, recovery_on_record;
void recovery_reset(consensus *c);
void recovery_enter(consensus *c, bytes signed_record, const recovery_record *record,
                    uint64_t position);
void recovery_step(consensus *c);
void recovery_send_record(consensus *c, uint32_t member);
void recovery_tick(consensus *c);

/* waivers.c */
message_handler waivers_on_waiver;
bool is_waived(const consensus *c, uint32_t member);
/* Appends the waivers held, unless `out` is NULL, and returns how many they are. */
uint32_t waivers_append(const consensus *c, buffer *out);
void waivers_send(consensus *c);
