/* The parts of a node, and what they offer one another.
 *
 *     client ─▶ gateway ─▶ service ─▶ pool ─▶ consensus ─▶ chain ─▶ certifier ─▶ service ─▶ ...
 *                                              ▲                        │
 *                                          arrivals ◀── other shards ◀─ courier
 *
 * The gateway, the inbox, gossip and the lottery belong to the node. The rest make up a replica, of
 * which it hosts one for each shard that it keeps, is joining or has yet to drop. */
#pragma once

#include "base/allowance.h"
#include "base/map.h"
#include "base/memory.h"
#include "base/sparse.h"
#include "consensus/consensus.h"
#include "ledger/ledger.h"
#include "node/node.h"
#include "store/log.h"

/* A message is a sequence of CBOR items: its type, then these fields. The shard that it is
 * about travels beside it. */
typedef enum {
    /* Between any two nodes. */
    WIRE_REQUEST = CONSENSUS_MESSAGE_TYPES, /* life, ticket, group, kind, height, << body >> */
    WIRE_REPLY,                             /* life, ticket, problem_code, << body or message >> */
    WIRE_STREAM,                            /* << stream batch >> */
    WIRE_LEADER,                            /* the node that leads the shard */
    WIRE_BULLETIN,                          /* << bulletin >> */
    WIRE_SUMMARY, /* whether it is a reply: bool, << the atlas's summary >> */
    WIRE_NEWS,    /* << news >> */
    /* Between a replica and its associates. */
    WIRE_FORWARD,     /* the sender's height, block item */
    WIRE_RESULT,      /* << result header >>, signature */
    WIRE_RESULT_WANT, /* height */
    WIRE_CHECKPOINT,  /* checkpoint (notes.h), signature, content: bool */
    WIRE_OFFER_WANT,  /* the least height of use */
    WIRE_OFFER,       /* << checkpoint's certificate >> */
    WIRE_PIECES_WANT, /* number, the checkpoint's height, << names of places >> */
    WIRE_PIECES,      /* number, << the first of those pieces >> */
    WIRE_TYPE_COUNT,
} wire_type;

typedef struct replica replica;

typedef struct {
    uint32_t peer;
    uint32_t shard;
    replica *replica; /* of that shard; NULL only for what the node itself handles */
    decoder fields;
    claims *needed;
} incoming;

/* A gateway sorts its clients into this many groups, and each group has a share of a queue. */
enum {
    CLIENT_GROUPS = 61
};

/* Who is owed a reply. A gateway's `life` tells its tickets from those before it restarted. */
typedef struct {
    uint32_t peer;
    uint64_t life;
    uint64_t ticket;
    uint32_t group;
} origin;

typedef struct inbox inbox;
typedef struct gateway gateway;
typedef struct gossip gossip;
typedef struct lottery lottery;
typedef struct board board;
typedef struct service service;
typedef struct pool pool;
typedef struct arrivals arrivals;
typedef struct checkpoints checkpoints;
typedef struct certifier certifier;
typedef struct courier courier;
typedef struct loans loans;
typedef struct transfer transfer;
typedef struct resumption resumption;

/* A bulletin of this node's, which it sends again for as long as it is of use. */
typedef struct {
    bulletin says; /* its views are not kept */
    buffer encoded;
    uint64_t resend_ms;
} own_bulletin;

/* Where a replica stands among the nodes that keep its shard. */
typedef struct {
    /* The other nodes that it deals with. The first `keeper_count` have had the shard's data. */
    uint32_t associates[4 * MAX_COMMITTEE];
    uint32_t associate_count;
    uint32_t keeper_count;
    uint64_t atlas_revision; /* when they were listed */
    uint64_t stage;          /* of consensus, as last seen */
    bool atlas_lacks_seals;
    own_bulletin ready;
    own_bulletin seal;
    own_bulletin close;
    struct {
        uint64_t round;
        beacon_phase phase;
        uint64_t version;  /* of the roster that opened it */
        uint64_t since_ms; /* when that was certified, or NEVER */
        uint64_t remind_ms;
    } beacon;
} standing;

struct replica {
    replica *next;
    node *node;
    uint32_t shard;
    const shard_store *store;
    charter first;
    executor tasks; /* the host's, counted */
    size_t unfinished_tasks;
    const committee *committee; /* the ledger's */
    int member;                 /* its seat there, or -1 */
    standing standing;
    block_log *log;
    state *state;
    ledger *ledger;
    consensus *consensus;
    service *service;
    pool *pool;
    board *board;
    arrivals *arrivals;
    checkpoints *checkpoints;
    certifier *certifier;
    courier *courier;
    loans *loans;
    transfer *transfer;
    resumption *resumption; /* NULL once the log has been gone through */
    bool replaying;
    bool passing_over;    /* blocks that a state from a peer includes */
    uint64_t first_block; /* the oldest that has a note */
    uint64_t transfers;
    uint32_t logs_set_aside;
    uint32_t states_set_aside;
    uint64_t room_retry_ms; /* 0 unless the disk has been full */
    uint64_t log_complaint_ms;
    bool streams_go_first;
    bool ran_slow_block;         /* since the time was last set */
    uint64_t empty_block_height; /* where and in which reign it last proposed an empty block */
    uint64_t empty_block_reign;
    uint64_t due_since_ms; /* when the ledger began to want a block, or NEVER */
    buffer items;          /* of the block being gathered */
};

struct node {
    const genesis *genesis;
    node_host host;
    key_pair identity;
    uint32_t self; /* or NO_NODE */
    digest entropy;
    uint64_t log_segment_bytes;
    uint64_t log_keep_bytes;
    uint32_t verifier_count;
    bool verifies_in_step;
    instant now;
    uint64_t timeout_ms;
    problem failure;
    node_damage damage; /* where the failure alone does not tell */
    uint32_t damaged_shard;
    buffer outgoing;
    uint32_t outgoing_shard;
    uint32_t contacts[MAX_SHARDS]; /* by shard: the node to try first */
    sparse favours;                /* an allowance by peer */
    atlas *atlas;
    bool is_puzzled; /* the message in hand rests on something that the atlas lacks */
    uint64_t stage;  /* changes whenever an early message may have become timely */
    inbox *inbox;
    gateway *gateway;
    gossip *gossip;
    lottery *lottery;

    shard_store *stores[MAX_SHARDS];
    replica *replicas;        /* ascending by shard */
    replica *retired;         /* until their tasks have finished */
    uint64_t hosted_revision; /* of the atlas, when the replicas were last matched to it */
    uint64_t rehost_ms;       /* when to do that again regardless, or NEVER */
};

typedef verdict wire_handler(node *n, incoming *in);

/* outlet.c */
buffer *wire_start(node *n, uint32_t shard, wire_type type);
void wire_send(node *n, uint32_t peer, traffic_class traffic);
/* The same, but also to another replica of this node. */
void wire_deliver(node *n, uint32_t peer, traffic_class traffic);
void wire_broadcast(node *n, const committee *members, traffic_class traffic);
void node_send(node *n, uint32_t peer, uint32_t shard, traffic_class traffic, bytes message);
__attribute__((format(printf, 3, 4))) void node_report(node *n, report_level level,
                                                       const char *format, ...);
/* Whether a peer may have another block read or header signed for it now. */
bool node_may_favour(node *n, uint32_t peer);
void node_count_favour(node *n, uint32_t peer, size_t size);
bool replica_leads(const replica *r);
uint64_t replica_height(const replica *r);

/* The seat of the node to try first. */
uint32_t node_contact_in(const node *n, const committee *members);
/* The verdict on a message whose check failed for this reason. */
verdict node_judge_failure(node *n, const problem *why);

static inline void lower(uint64_t *least, uint64_t value)
{
    if (value < *least) *least = value;
}

/* node.c */
verdict node_dispatch(node *n, uint32_t peer, uint32_t shard, bytes message, claims *needed);

/* hosting.c: which replicas there are. */
bool hosting_open(node *n, const node_options *options, problem *why);
uint64_t hosting_step(node *n);
/* The store has held a whole log. */
void hosting_settle(node *n, uint32_t shard);
void hosting_close(node *n);
/* NULL if there is none. */
replica *node_replica(const node *n, uint32_t shard);

/* replica.c */
replica *replica_open(node *n, const charter *first, node_damage damage, problem *why);
void replica_close(replica *r);
const problem *replica_failure(const replica *r);
/* A step has two halves, and between them the node offers early messages again. */
void replica_order(replica *r);
uint64_t replica_step(replica *r);

/* gossip.c: keeps the atlas up to date. */
gossip *gossip_create(node *n, bytes saved_atlas);
void gossip_destroy(gossip *g);
wire_handler gossip_on_summary, gossip_on_news;
/* Compares atlases with a peer, unless that has just been done. */
void gossip_compare(gossip *g, uint32_t peer);
/* This node's own replica has something that every node should hear of. */
void gossip_spread(gossip *g);
/* Acts on whatever the atlas has learned since the last call. */
void gossip_take_stock(gossip *g);
uint64_t gossip_step(gossip *g);

/* lottery.c: this node's part in the beacon, and in founding a shard. */
lottery *lottery_create(node *n);
void lottery_destroy(lottery *l);
uint64_t lottery_step(lottery *l);

/* standing.c */
/* After the ledger has been opened, or has changed its charter. */
void standing_reseat(replica *r);
/* After the ledger has been opened, or has sealed a handover. */
void standing_share_seals(replica *r);
void standing_free(standing *s);
/* Passes on what the ledger and the atlas have learned, each to the other. */
void standing_follow(replica *r);
bool replica_associates_with(const replica *r, uint32_t peer);
bool replica_atlas_has(const replica *r, uint64_t handover);
/* The highest that the node has heard of, whether or not it has the handover. */
uint64_t replica_newest_handover(const replica *r);
/* Whether it has a seat, by all that the node knows, and a state. */
bool replica_serves(const replica *r);
/* NULL if it is not known. `spare` may be used to hold it. */
const committee *replica_committee_at(const replica *r, uint64_t handover, committee *spare);
/* Whether this replica's result key is that of a seat there. */
bool replica_signs_for(const replica *r, const committee *members);

/* petitions.c: the bulletins that a replica sends. */
uint64_t petitions_step(replica *r);
/* Sends a bulletin to each of `members` if it is new, or its time has come. Returns the next such
 * time. */
uint64_t bulletin_post(node *n, own_bulletin *own, bulletin *says, const committee *members);

/* board.c: checked bulletins that wait to be ordered. */
board *board_create(replica *r);
void board_destroy(board *b);
/* VERDICT_DONE if a bulletin is valid, given that the claims which this adds hold. */
verdict board_check(replica *r, bytes encoded, claims *needed);
verdict board_offer(board *b, bytes encoded, claims *needed);
wire_handler board_on_bulletin;
void board_ordered(board *b, bytes encoded);
/* Whether a registration or a draw waits. */
bool board_holds_lots(const board *b);
uint64_t board_waiting_since_ms(const board *b);
uint64_t board_step(board *b);

/* inbox.c: messages that wait for their signatures to be checked, or for their time. */
inbox *inbox_create(node *n);
void inbox_destroy(inbox *box);
/* False if there was no room to hold the message. */
bool inbox_offer(inbox *box, uint32_t peer, uint32_t shard, bytes message);
/* For a message from this node to itself, which waits for the next step. */
void inbox_loop_back(inbox *box, uint32_t shard, bytes message);
bool inbox_has_loop_backs(const inbox *box);
void inbox_take_loop_backs(inbox *box);
/* Offers early messages again if the node has moved on, and says whether it did. */
bool inbox_retry_early(inbox *box);
/* Verifies and acts on what waits, if that is very little. */
void inbox_check_brief(inbox *box);
void inbox_submit_checks(inbox *box);

/* gateway.c: takes clients' requests to the right shard, and brings back the replies. */
gateway *gateway_create(node *n);
void gateway_destroy(gateway *g);
wire_handler gateway_on_reply;
/* A reply from this node's own replica. */
void gateway_finish(gateway *g, uint64_t ticket, const problem *failure, bytes body);
uint64_t gateway_step(gateway *g);

/* A request that was decoded. An envelope is only an outline, since walking its transactions is
 * the dearer part: ask ordered_request_is_whole once, before it is pooled or voted for. */
typedef struct {
    block_item item;
    request_id id;
    digest digest;
    uint32_t home;
    uint32_t weight; /* its transactions, or 1 */
    envelope envelope;
    query query;
} ordered_request;

/* service.c: answers gateways for this shard. */
bool ordered_request_decode(block_item item, const digest *network, ordered_request *out,
                            problem *why);
bool ordered_request_is_whole(const ordered_request *request, problem *why);
/* Returns false. */
bool service_refuse_stranger(const public_key *signer, problem *why);
bool service_may_write(replica *r, const ordered_request *request, problem *why);
service *service_create(void);
void service_destroy(service *s);
wire_handler service_on_request;
origin service_origin_of(uint32_t peer, bytes request_message);
/* Replies to a WIRE_REQUEST whose envelope has a false signature. */
void service_refuse_forgery(node *n, uint32_t peer, uint32_t shard, bytes message);
bool service_is_awaited(const service *s, const request_id *id);
void service_answer(replica *r, const request_id *id, bytes encoded_proof);
/* Forgets the waiters for a request, or with NULL all. Their gateways ask again, and are answered
 * from a later block. */
void service_forget(service *s, const request_id *id);
uint64_t service_step(replica *r);

/* The block that a leader is putting together. */
typedef struct {
    buffer *items;
    uint32_t count;
    uint32_t weight;
} block_draft;

/* draft.c */
bool draft_add(block_draft *draft, block_item item, uint32_t weight);
bool draft_gather(void *context, bool only_if_full, block *next);
verdict draft_check(void *context, const block *proposed, claims *needed);
void board_gather(board *b, block_draft *draft);
/* Since when the ledger itself has wanted a block; `*wake_ms` is lowered to when it next will. */
uint64_t draft_due_since_ms(replica *r, uint64_t *wake_ms);

/* pool.c: checked envelopes and queries that wait to be ordered. */
pool *pool_create(replica *r);
void pool_destroy(pool *p);
/* Whether these very bytes are held, so that their signature needs no second check. */
bool pool_holds(const pool *p, const ordered_request *request);
bool pool_has_room(pool *p, uint32_t peer, const ordered_request *request);
/* `peer` is who gave it: this node, for a request from a gateway. */
void pool_add(pool *p, uint32_t peer, const ordered_request *request);
wire_handler pool_on_forward;
uint32_t pool_unproposed_weight(pool *p);
void pool_gather(pool *p, block_draft *draft);
void pool_ordered(pool *p, block_item item, uint64_t height);
uint64_t pool_waiting_since_ms(pool *p);
uint64_t pool_count(const pool *p);
uint64_t pool_step(pool *p);
/* Sends an item to one node to be ordered, or with EVERY_MEMBER to all. */
#define EVERY_MEMBER UINT32_MAX
void pool_forward(replica *r, block_item item, uint32_t peer);

/* arrivals.c: checked stream batches that wait to be ordered. */
arrivals *arrivals_create(replica *r);
void arrivals_destroy(arrivals *a);
bool arrivals_holds(const arrivals *a, bytes batch);
verdict arrivals_offer(arrivals *a, uint32_t peer, bytes encoded, claims *needed);
wire_handler arrivals_on_stream;
void arrivals_gather(arrivals *a, block_draft *draft);
void arrivals_ordered(arrivals *a, bytes batch);
uint64_t arrivals_waiting_since_ms(const arrivals *a);
uint64_t arrivals_step(arrivals *a);

/* chain.c: the log and the state under consensus and the ledger. */
/* The result header at an executed height. The view lasts as long as one from state_get. */
bytes chain_header(replica *r, uint64_t height);
void chain_sync(replica *r);

/* Storage, which repair.h describes. */
bool healing_open(replica *r, node_damage damage, problem *why);
const problem *healing_lack_of_room(const replica *r);
uint64_t healing_step(replica *r);
void pruning_start(replica *r);
uint64_t pruning_step(replica *r);
wire_handler loans_on_offer_want, loans_on_pieces_want, transfer_on_offer, transfer_on_pieces;
uint64_t loans_step(loans *l);
uint64_t transfer_step(transfer *t);
void transfer_describe(const transfer *t, node_status *out);
bool replica_is_held(const replica *r);
wire_handler checkpoints_on_signature;
uint64_t checkpoints_step(checkpoints *c);
void checkpoints_describe(const checkpoints *c, node_status *out);

/* certifier.c: gathers signatures on result headers. */
certifier *certifier_create(replica *r);
void certifier_destroy(certifier *c);
/* Takes the ledger's last block. */
void certifier_executed(certifier *c);
wire_handler certifier_on_signature, certifier_on_want;
uint64_t certifier_step(certifier *c);
uint64_t certifier_height(const certifier *c);

/* courier.c: sends this shard's streams. */
courier *courier_create(replica *r);
void courier_destroy(courier *c);
/* A newer certified header, with its leaves by shard. */
void courier_certified(courier *c, bytes certified, const stream_leaf *leaves, uint32_t count);
/* Tells `peer`, which sent packets that are ordered already, that they have been received. */
void courier_acknowledge(courier *c, uint32_t shard, uint32_t peer);
uint64_t courier_step(courier *c);

/* status.c */
void replica_get_status(const replica *r, node_status *out);
void node_status_encode(buffer *out, const node_status *status);
