/* One committee with real enclaves, a network that a test can steer and logs that lose what was
 * not synced. A request is a number, which every member knows of once it is submitted. */
#pragma once

#include "consensus/engine.h"
#include "enclave/enclave.h"
#include "support/test.h"

enum {
    CLUSTER_LIMIT = 5,
    CLUSTER_HEIGHTS = 1024,
    CLUSTER_STEP_MS = 10
};

typedef struct cluster cluster;

typedef struct letter {
    struct letter *next;
    uint32_t from;
    uint32_t to;
    message_type type;
    buffer contents;
} letter;

typedef struct {
    cluster *cluster;
    uint32_t index;
    key_pair identity;
    key_pair result_key;
    enclave *enclave;
    consensus *consensus; /* NULL while stopped */
    buffer log;           /* type, size (4 bytes), record; a position is an offset plus 1 */
    size_t synced;
    bool disk_stuck;
    bool wiped;
    uint64_t dawdle_ms; /* between its proposals */
    uint64_t proposed_ms;
    int64_t skew_ms;
    uint64_t height;
    uint64_t positions[CLUSTER_HEIGHTS][2];
    uint64_t highest_request; /* among those delivered here */
    uint64_t proposed_request;
    uint64_t proposed_reign;
    uint64_t waiting_since_ms;
    buffer items;
} seat;

struct cluster {
    genesis genesis;
    uint32_t size; /* with the followers */
    charter everyone;
    charter first;
    charter next; /* governs after the block that carries this request, unless that is 0 */
    uint64_t reopening_request;
    seat seats[CLUSTER_LIMIT];
    uint64_t now_ms;
    uint64_t incarnations;
    letter *mail;
    /* Returns true to lose a message. May be NULL. */
    bool (*loses)(cluster *k, const letter *l);
    size_t sent[MESSAGE_TYPE_COUNT];
    uint64_t requests;
    /* What was first delivered at each height. Delivering anything else there fails the test. */
    uint64_t height;
    digest chain[CLUSTER_HEIGHTS];
    uint64_t carried[CLUSTER_HEIGHTS]; /* the request in that block, or 0 */
};

/* Starts every member, and returns once all of them vote. */
cluster *cluster_start(uint32_t size);
cluster *cluster_start_with(const char *protocol, uint32_t size);
/* The last nodes have no seat. */
cluster *cluster_start_with_followers(const char *protocol, uint32_t seats, uint32_t followers);
charter cluster_charter(const cluster *k, const uint32_t *nodes, uint32_t count);
void cluster_free(cluster *k);

void cluster_crash(cluster *k, uint32_t index);
void cluster_restart(cluster *k, uint32_t index);
/* Restarts it with an empty log. */
void cluster_wipe(cluster *k, uint32_t index);
/* Gives it a fresh log under the same enclave, as after it has left at that handover. */
void cluster_come_back(cluster *k, uint32_t index, uint64_t handover);
void cluster_run(cluster *k, uint64_t duration_ms);
/* Submits the next request, and returns its number. */
uint64_t cluster_submit(cluster *k);

/* Hands a message straight to a member, with its signatures checked. */
verdict cluster_tell(cluster *k, uint32_t from, uint32_t to, bytes contents);

/* The record at a position of a member's log. */
bytes cluster_entry(const seat *s, uint64_t position);

consensus_status status_of(const cluster *k, uint32_t index);
/* Fails unless every running member votes, and each running node has every block and request. */
void assert_settled(const cluster *k);
/* The kind of a MESSAGE_VOTE, or VOTE_KIND_COUNT for any other message. */
vote_kind vote_kind_of(const letter *l);

/* In a committee of 3 led by member 0: a block is decided at member 0 alone, on its votes and
 * member 1's. Member 2 hears nothing of it. Returns its height. */
uint64_t decide_at_member_0_alone(cluster *k);
