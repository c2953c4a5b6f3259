#include "client/router.h"

#include <stdlib.h>

#include "base/memory.h"

enum {
    FIRST_SUSPICION_MS = 10 * 1000,
    MAX_SUSPICION_DOUBLINGS = 6,
};

/* The place of `wanted` among the addresses, added last if it is new. */
static uint32_t place_of(router *r, const address *wanted)
{
    for (uint32_t i = 0; i < r->endpoint_count; i++)
        if (strcmp(r->addresses[i].authority, wanted->authority) == 0) return i;
    r->addresses[r->endpoint_count] = *wanted;
    return (uint32_t)r->endpoint_count++;
}

static bool add_endpoints(router *r, const profile *p, problem *why)
{
    for (; r->node_count < p->genesis.node_count; r->node_count++) {
        r->node_endpoints[r->node_count] = r->node_count;
        const char *url = p->genesis.nodes[r->node_count].url;
        if (!address_parse(url, &r->addresses[r->endpoint_count++], why)) return false;
    }
    for (size_t i = 0; i < p->endpoint_count; i++) {
        address named;
        if (!address_parse(p->endpoints[i], &named, why)) return false;
        r->named[r->named_count++] = place_of(r, &named);
    }
    return true;
}

bool router_start(router *r, const profile *p, problem *why)
{
    size_t most = MAX_NODES + p->endpoint_count;
    INVARIANT(most <= MAX_ENDPOINTS);
    *r = (router){.addresses = NEW_ARRAY(address, most),
                  .health = NEW_ARRAY(node_health, most),
                  .endpoint_limit = most,
                  .named = NEW_ARRAY(uint32_t, p->endpoint_count + 1),
                  .node_endpoints = NEW_ARRAY(uint32_t, MAX_NODES),
                  .routes = NEW_ARRAY(route, MAX_SHARDS)};
    if (add_endpoints(r, p, why)) return true;
    router_free(r);
    return false;
}

void router_free(router *r)
{
    free(r->addresses);
    free(r->health);
    free(r->named);
    free(r->node_endpoints);
    free(r->routes);
    *r = (router){0};
}

uint32_t router_endpoint_of_node(const router *r, uint32_t node)
{
    return node < r->node_count ? r->node_endpoints[node] : NO_ENDPOINT;
}

static void route_add(route *to, endpoint_set *added, uint32_t endpoint)
{
    if (endpoint == NO_ENDPOINT || to->count == MAX_CANDIDATES) return;
    if (!endpoint_set_has(added, endpoint)) to->endpoints[to->count++] = endpoint;
    endpoint_set_add(added, endpoint);
}

/* The first member that is there to stay, which is whom a new committee starts out following. */
static uint32_t likely_leader(const committee *c, const roster *nodes)
{
    for (uint32_t i = 0; c->shard < nodes->shard_count && i < c->size; i++)
        if (member_list_has(&nodes->shards[c->shard].target, c->members[i].node))
            return c->members[i].node;
    return c->members[0].node;
}

static void plot_route(router *r, const atlas *known, uint32_t shard)
{
    const roster *nodes = atlas_roster(known);
    const committee *c = atlas_newest(known, shard);
    route *way = &r->routes[shard];
    endpoint_set added = {0};
    way->count = 0;
    for (uint32_t i = 0; c && i < c->size; i++)
        route_add(way, &added, router_endpoint_of_node(r, c->members[i].node));
    way->member_count = way->count;
    if (c && way->committees != c->handover + 1) {
        way->committees = c->handover + 1;
        way->faults = c->faults;
        way->favourite = router_endpoint_of_node(r, likely_leader(c, nodes));
    }
    for (size_t i = 0; i < r->named_count; i++) route_add(way, &added, r->named[i]);
    for (uint32_t node = 0; node < nodes->node_count; node++)
        if (nodes->standings[node] != STANDING_GONE)
            route_add(way, &added, router_endpoint_of_node(r, node));
    if (way->count == 0) route_add(way, &added, 0);
}

void router_follow(router *r, const atlas *known)
{
    const roster *nodes = atlas_roster(known);
    for (; r->node_count < nodes->node_count; r->node_count++) {
        address later;
        bool usable = address_parse(nodes->nodes[r->node_count].url, &later, NULL);
        r->node_endpoints[r->node_count] = usable ? place_of(r, &later) : NO_ENDPOINT;
    }
    r->shard_count = MAX_OF(r->shard_count, nodes->shard_count);
    while (r->shard_count < MAX_SHARDS && atlas_newest(known, r->shard_count)) r->shard_count++;
    for (uint32_t shard = 0; shard < r->shard_count; shard++) plot_route(r, known, shard);
}

bool router_is_member(const router *r, uint32_t shard, uint32_t endpoint)
{
    const route *way = &r->routes[shard];
    for (uint32_t i = 0; i < way->member_count; i++)
        if (way->endpoints[i] == endpoint) return true;
    return false;
}

/* Among the first `count` candidates. */
static uint32_t choose(const router *r, const route *way, uint32_t count, const endpoint_set *asked,
                       uint64_t now_ms)
{
    uint32_t best = NO_ENDPOINT;
    uint64_t best_rank = UINT64_MAX;
    for (uint32_t i = 0; i < count && best_rank > 0; i++) {
        uint32_t endpoint = way->endpoints[i];
        const node_health *health = &r->health[endpoint];
        if (endpoint_set_has(asked, endpoint) || now_ms < health->busy_until_ms) continue;
        bool suspect = now_ms < health->suspect_until_ms;
        uint64_t rank = suspect ? 2 + health->failed_at_ms : endpoint != way->favourite;
        if (rank < best_rank) {
            best = endpoint;
            best_rank = rank;
        }
    }
    return best;
}

uint32_t router_choose(const router *r, uint32_t shard, const endpoint_set *asked, uint64_t now_ms)
{
    return choose(r, &r->routes[shard], r->routes[shard].count, asked, now_ms);
}

uint32_t router_choose_member(const router *r, uint32_t shard, const endpoint_set *asked,
                              uint64_t now_ms)
{
    return choose(r, &r->routes[shard], r->routes[shard].member_count, asked, now_ms);
}

bool router_passed_over(const router *r, uint32_t shard, const endpoint_set *asked)
{
    const route *way = &r->routes[shard];
    for (uint32_t i = 0; i < way->count; i++)
        if (!endpoint_set_has(asked, way->endpoints[i])) return true;
    return false;
}

void router_note_answer(router *r, uint32_t shard, uint32_t endpoint)
{
    node_health *health = &r->health[endpoint];
    *health = (node_health){.busy_until_ms = health->busy_until_ms};
    if (router_is_member(r, shard, endpoint)) r->routes[shard].favourite = endpoint;
}

void router_note_failure(router *r, uint32_t endpoint, uint64_t now_ms)
{
    node_health *health = &r->health[endpoint];
    health->failed_at_ms = now_ms;
    if (now_ms < health->suspect_until_ms) return; /* many requests meet the same failure */
    health->suspect_until_ms = now_ms + ((uint64_t)FIRST_SUSPICION_MS << health->failures);
    if (health->failures < MAX_SUSPICION_DOUBLINGS) health->failures++;
}

void router_note_busy(router *r, uint32_t endpoint, uint64_t until_ms)
{
    r->health[endpoint].busy_until_ms = until_ms;
}
