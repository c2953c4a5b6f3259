/* Which node to ask next. Does no I/O.
 *
 * A shard's *candidates* are its members, in order, and then some of the profile's endpoints and
 * the roster's other nodes, which forward. A request asks each candidate at most once a *round*,
 * best first: the member that answered last, the other members, the forwarders, and last the nodes
 * that have failed lately. Suspicion only changes that order, so no live node is ever left out.
 *
 * Candidates change with the atlas, so each is named by its *endpoint*: its place in `addresses`,
 * which never changes. */
#pragma once

#include "client/address.h"
#include "client/client.h"

enum {
    MAX_CANDIDATES = 2 * MAX_COMMITTEE,
    MAX_ENDPOINTS = MAX_NODES + MAX_PROFILE_ENDPOINTS,
};

typedef struct {
    uint8_t bits[MAX_ENDPOINTS / 8];
} endpoint_set;

static inline bool endpoint_set_has(const endpoint_set *set, uint32_t endpoint)
{
    return (set->bits[endpoint / 8] & 1U << endpoint % 8) != 0;
}

static inline void endpoint_set_add(endpoint_set *set, uint32_t endpoint)
{
    set->bits[endpoint / 8] |= (uint8_t)(1U << endpoint % 8);
}

typedef struct {
    uint64_t failed_at_ms;
    uint64_t suspect_until_ms;
    uint64_t busy_until_ms;
    unsigned failures; /* spells of suspicion since its last good answer */
} node_health;

typedef struct {
    uint32_t endpoints[MAX_CANDIDATES];
    uint32_t count;
    uint32_t member_count;
    uint32_t faults;     /* of the newest committee */
    uint64_t committees; /* how many are known */
    uint32_t favourite;
} route;

typedef struct {
    address *addresses; /* genesis' nodes, the profile's other endpoints, then later nodes */
    node_health *health;
    size_t endpoint_count;
    size_t endpoint_limit;
    uint32_t *named; /* the endpoints that the profile lists */
    size_t named_count;
    uint32_t *node_endpoints; /* by node; NO_ENDPOINT for a URL that this client cannot use */
    uint32_t node_count;
    route *routes; /* by shard */
    uint32_t shard_count;
} router;

/* On failure there is nothing to free. Call router_follow next. */
bool router_start(router *r, const profile *p, problem *why);
void router_free(router *r);
/* Takes up the nodes, shards and committees that the atlas has now. */
void router_follow(router *r, const atlas *known);

/* NO_ENDPOINT if there is none: a committee may name a node before the roster at hand does. */
uint32_t router_endpoint_of_node(const router *r, uint32_t node);
bool router_is_member(const router *r, uint32_t shard, uint32_t endpoint);
/* NO_ENDPOINT once each candidate has been asked, or has said that it is busy for now. */
uint32_t router_choose(const router *r, uint32_t shard, const endpoint_set *asked, uint64_t now_ms);
/* The same, among the shard's members alone. */
uint32_t router_choose_member(const router *r, uint32_t shard, const endpoint_set *asked,
                              uint64_t now_ms);
/* After NO_ENDPOINT: whether some were left out for being busy. */
bool router_passed_over(const router *r, uint32_t shard, const endpoint_set *asked);

void router_note_answer(router *r, uint32_t shard, uint32_t endpoint);
void router_note_failure(router *r, uint32_t endpoint, uint64_t now_ms);
void router_note_busy(router *r, uint32_t endpoint, uint64_t until_ms);
