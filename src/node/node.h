/* A node: a state machine that does no I/O of its own.
 *
 * The driver repeats this on one thread:
 *
 *     node_set_time
 *     any number of events: node_on_message, node_request, a task's `finish`, ...
 *     node_step, which acts on them all, and says when it must next be called
 *
 * Effects leave through node_host, during any of those calls. No callback may call back in. */
#pragma once

#include "base/instant.h"
#include "base/task.h"
#include "enclave/link.h"
#include "format/atlas.h"
#include "format/block.h"
#include "store/disk.h"

typedef struct node node;
typedef struct table table;

/* A driver queues each class apart and serves the lower first, so that a flood of requests
 * cannot hold up votes. */
typedef enum {
    TRAFFIC_CONSENSUS,
    TRAFFIC_REQUESTS,
    TRAFFIC_CLASS_COUNT,
} traffic_class;

typedef enum {
    LEVEL_DEBUG,
    LEVEL_INFO,
    LEVEL_WARNING,
} report_level;

/* What the host keeps for one replica. */
typedef struct {
    disk *disk; /* these two are borrowed until `close_shard` */
    table *table;
    key_pair result_key;
    uint64_t since; /* as given when the store was made; 0 for the shard that genesis gives */
    /* From its making until `settle_shard`: it has never voted. An empty log is otherwise one that
     * has been lost. */
    bool is_fresh;
} shard_store;

typedef struct {
    void *context;
    /* To another node, by its number in the roster. `shard`, below MAX_SHARDS, must reach
     * node_on_message with it. It may be lost, delayed or reordered. `message` lasts for the call,
     * and has at most MAX_PEER_MESSAGE_BYTES. */
    void (*send)(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                 bytes message);
    /* May be NULL. Long work follows, so what has been sent should not wait for the step's end. */
    void (*flush)(void *context);
    /* Ends a node_request, with either a failure or a body. Both last for the call. */
    void (*reply)(void *context, uint64_t ticket, const problem *failure, bytes body);
    void (*report)(void *context, report_level level, const char *line);
    /* May be NULL. Sees each block as it is executed, those executed again at a start too. */
    void (*executed)(void *context, bytes encoded_block, const result_header *header);

    executor tasks;
    enclave_link enclave; /* a new incarnation for each node_open; unused under `pbft` */

    /* Opens the shard's store. If there is none it makes one, durably, with a new result key. */
    bool (*open_shard)(void *context, uint32_t shard, uint64_t since, shard_store *out,
                       problem *why);
    /* The store is no longer fresh, durably. */
    void (*settle_shard)(void *context, uint32_t shard);
    /* No task uses the store any more. With `erase` the node has left the shard: the result key
     * goes first, and then the data. node_close calls this for each open store. */
    void (*close_shard)(void *context, uint32_t shard, bool erase);
    /* The atlas has grown. Keep its atlas_save for the next start, and follow its roster's nodes.
     * It may come during node_open. The atlas lasts until node_close. */
    void (*learned)(void *context, const atlas *known);
} node_host;

typedef enum {
    DAMAGE_NONE,
    DAMAGE_STATE,
    DAMAGE_LOG,
} node_damage;

typedef struct {
    const genesis *genesis; /* borrowed */
    key_pair identity;
    digest entropy;         /* new at each start */
    const uint32_t *shards; /* that the host has a store for */
    uint32_t shard_count;
    bytes saved_atlas;          /* may be empty, old or damaged */
    uint64_t log_segment_bytes; /* 0 for the default */
    uint64_t log_keep_bytes;    /* older segments are pruned where that is safe; 0 keeps them all */
    node_damage damage;         /* what node_damage_found said at the end of the last life */
    uint32_t damaged_shard;
    uint32_t verifier_count; /* the tasks of LANE_VERIFY that can run at once; 0 for one */
    bool verifies_in_step;   /* node_step may verify a few signatures itself */
} node_options;

/* Resumes a replica from each store. Calls `set_aside` on a disk or table that is damaged, and then
 * heals from the other members. PROBLEM_NO_ROOM is worth trying again. A node that the roster does
 * not list yet asks the nodes that it knows of until it does. */
node *node_open(const node_options *options, const node_host *host, instant now, problem *why);
/* Every task must have been finished or discarded. Sends and replies nothing. */
void node_close(node *n);

/* Before an orderly stop: starts to sync what no vote was waiting for, such as the last decisions.
 * True while there is more to wait for: finish a task, and call it again. */
bool node_flush(node *n);

void node_set_time(node *n, instant now);

/* `peer` has proved who it is. `message` may be any bytes, and lasts for the call. */
void node_on_message(node *n, uint32_t peer, uint32_t shard, bytes message);
/* A hint that messages to `peer` can get through now, and that earlier ones may not have. */
void node_on_connected(node *n, uint32_t peer);

/* Returns the steady time by which to call it again. */
uint64_t node_step(node *n);

/* Not NULL once the node has stopped for good: a failed disk, a lost enclave, or a result that
 * differs from the certified one. It sends nothing more. */
const problem *node_failure(const node *n);
/* After a failure: unless this is DAMAGE_NONE, close the node and open it again with this in its
 * options. The driver bounds how often. A full disk is no failure: the node waits for room. */
node_damage node_damage_found(const node *n, uint32_t *shard);

/* It lasts until node_close, and may grow in any call. */
const atlas *node_atlas(const node *n);
/* What its enclave's evidence says that it runs. False under `pbft`, or if the enclave is gone. */
bool node_measurement(node *n, digest *out);
#define NO_NODE UINT32_MAX
/* Its number in the roster, or NO_NODE. */
uint32_t node_number(const node *n);

typedef enum {
    /* `body` is an envelope or a query. The reply is a proof (receipt.h), checked under node_atlas.
     */
    REQUEST_ENVELOPE,
    REQUEST_QUERY,
    /* `body` is an envelope. The reply is empty, once a node of its home has taken it. */
    REQUEST_ENVELOPE_NO_WAIT,
    /* The reply is the bytes of the block at `height` of `shard`, on one member's word. */
    REQUEST_BLOCK,
    /* The reply is one member's word on `shard`, for node_status_decode. */
    REQUEST_STATUS,
    /* `body` is a waiver (format/waiver.h). The reply is empty, once a member has taken it. */
    REQUEST_WAIVER,
    REQUEST_KIND_COUNT,
} request_kind;

typedef struct {
    request_kind kind;
    bytes body;
    uint32_t shard;
    uint64_t height;
    /* Stands for where it came from, since no signature is known to hold yet. Clients that differ
     * here get separate shares of the node's queues, but for chance. */
    uint32_t client;
} client_request;

/* Serves a client, through other nodes if the request belongs to another shard. Exactly one
 * reply follows, perhaps during this call, unless the ticket is cancelled first. The node keeps
 * trying for as long as it takes: the driver sets the time limit. Tickets must be unique. */
void node_request(node *n, uint64_t ticket, const client_request *request);
/* Gives up the reply. The request may still run. */
void node_cancel(node *n, uint64_t ticket);

typedef struct {
    uint32_t node; /* nodes are named by their number in the roster */
    uint32_t shard;
    uint64_t handover;
    bool is_member;         /* or else it follows the shard, to join it or having left */
    member_list unready;    /* the nodes that the next handover, or a founding, waits for */
    uint32_t slots_leaving; /* that the shard has yet to pass to a new one */
    uint32_t leader;
    uint64_t height;           /* executed */
    uint64_t certified_height; /* of the newest certified result header */
    uint64_t checkpoint_height;
    digest checkpoint_root;
    bool checkpoint_certified; /* f + 1 members signed the same root */
    term_number term;
    uint64_t view;
    bool voting; /* its incarnation is in the term, and no recovery is under way */
    bool changing_view;
    bool recovering;
    bool has_whole_log;     /* it can take part in a recovery */
    uint32_t awaited_count; /* the nodes that a recovery still needs to hear from */
    uint32_t awaited[MAX_COMMITTEE];
    uint64_t pooled_requests;
    uint64_t first_block;     /* the oldest that it may still hold */
    uint64_t transfer_height; /* of the state that it is fetching, or 0 */
    uint64_t transfer_bytes;
    bool lacks_state; /* it takes no part until it has fetched one */
    bool lacks_room;  /* it waits for room on its disk */
    /* Since node_open, and only from node_get_status. */
    uint64_t transfers;
    uint32_t logs_set_aside;
    uint32_t states_set_aside;
} node_status;

/* The shards that it has a replica of, ascending. Returns how many, which may be none. */
uint32_t node_list_shards(const node *n, uint32_t out[MAX_SHARDS]);
/* False if it has no replica of that shard. */
bool node_get_status(const node *n, uint32_t shard, node_status *out);
/* The nodes named are below MAX_NODES, and may be newer than any roster at hand. */
bool node_status_decode(bytes encoded, node_status *out);
