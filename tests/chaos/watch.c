/* What the nodes of a cluster say of themselves, and what their shards certify. */
#include <glob.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "chaos/cluster.h"
#include "format/json.h"
#include "os/clock.h"

enum {
    LOOK_TIMEOUT_MS = 500,
    LOOK_PERIOD_MS = 50,
};

static void on_status(void *context, const problem *failure, bytes body)
{
    member *m = context;
    if (!failure) m->said = json_loadb((const char *)body.data, body.size, 0, NULL);
}

static void look(cluster *c, host_set set)
{
    EACH_MEMBER (m, c, set) {
        json_decref(m->said);
        m->said = NULL;
        if (m->pid && !m->is_paused)
            client_fetch(c->client, (size_t)(m - c->members), "/v1/node", LOOK_TIMEOUT_MS,
                         on_status, m);
    }
    client_drain(c->client);
}

static void on_news(void *known, const problem *failure, bytes body)
{
    problem unheeded;
    if (!failure) atlas_learn_news(known, body, &unheeded);
}

void cluster_learn(cluster *c)
{
    if (c->plan.spares == 0) return; /* nothing changes without them */
    buffer summary = {0};
    atlas_summarise(c->known, &summary);
    EACH_MEMBER (m, c, cluster_everyone(c)) {
        if (m->pid && !m->is_paused)
            client_post(c->client, (size_t)(m - c->members), "/v1/directory",
                        buffer_bytes(&summary), LOOK_TIMEOUT_MS, on_news, c->known);
    }
    client_drain(c->client);
    buffer_free(&summary);
}

host_set cluster_serving(cluster *c, host_set set)
{
    look(c, set);
    EACH_MEMBER (m, c, set)
        if (!m->said) set &= ~HOST(m - c->members);
    return set;
}

static json_int_t number_in(const json_t *object, const char *field)
{
    return json_integer_value(json_object_get(object, field));
}

static bool says(const json_t *replica, const char *field)
{
    return json_is_true(json_object_get(replica, field));
}

/* NULL if it did not say that it has one. */
static const json_t *replica_of(const member *m, uint32_t shard)
{
    const json_t *replicas = json_object_get(m->said, "replicas");
    for (size_t i = 0; i < json_array_size(replicas); i++)
        if (number_in(json_array_get(replicas, i), "shard") == shard)
            return json_array_get(replicas, i);
    return NULL;
}

static bool is_in_later_view(const json_t *a, const json_t *b)
{
    json_int_t ahead = number_in(json_object_get(a, "term"), "generation") -
                       number_in(json_object_get(b, "term"), "generation");
    return ahead ? ahead > 0 : number_in(a, "view") > number_in(b, "view");
}

host_set cluster_leader(cluster *c, uint32_t shard)
{
    host_set set = cluster_committee(c, shard);
    look(c, set);
    const json_t *latest = NULL;
    EACH_MEMBER (m, c, set) {
        const json_t *replica = replica_of(m, shard);
        if (replica && (!latest || is_in_later_view(replica, latest))) latest = replica;
    }
    EACH_MEMBER (m, c, set) {
        for (uint32_t node = 0; latest && node < atlas_roster(c->known)->node_count; node++)
            if (cluster_host_of(c, node) == HOST(m - c->members) &&
                bytes_equal(json_string_bytes(json_object_get(latest, "leader")),
                            bytes_of_text(atlas_node_name(c->known, node))))
                return HOST(m - c->members);
    }
    return 0;
}

void cluster_describe(cluster *c)
{
    look(c, cluster_everyone(c));
    json_t *known = json_of_roster(c->known);
    json_object_del(known, "nodes");
    json_dumpf(known, stdout, JSON_COMPACT);
    json_decref(known);
    puts("");
    for (uint32_t i = 0; i < c->count; i++) {
        printf("node%u: ", i);
        if (c->members[i].said)
            json_dumpf(json_object_get(c->members[i].said, "replicas"), stdout, JSON_COMPACT);
        puts(c->members[i].said ? "" : "silent");
    }
}

static bool is_whole(const cluster *c, const member *m, const json_int_t *heights)
{
    for (uint32_t shard = 0; shard < cluster_shard_count(c); shard++) {
        if (!(cluster_committee(c, shard) & HOST(m - c->members))) continue;
        const json_t *r = replica_of(m, shard);
        if (!says(r, "voting") || says(r, "changing_view") || says(r, "recovering") ||
            !says(r, "has_whole_log") || !json_is_null(json_object_get(r, "transfer")) ||
            number_in(r, "height") < heights[shard])
            return false;
    }
    return m->said != NULL;
}

static bool is_tidy(const cluster *c, const member *m, const json_int_t *heights)
{
    (void)heights;
    size_t seats = 0;
    for (uint32_t shard = 0; shard < cluster_shard_count(c); shard++)
        seats += (cluster_committee(c, shard) & HOST(m - c->members)) != 0;
    char pattern[PATH_MAX + 16];
    snprintf(pattern, sizeof pattern, "%s/shard-*", m->folder);
    glob_t found;
    size_t folders = glob(pattern, 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return m->said && json_array_size(json_object_get(m->said, "replicas")) == seats &&
           folders == seats;
}

static bool await_each(cluster *c,
                       bool (*is_met)(const cluster *, const member *, const json_int_t *),
                       const char *otherwise, problem *why)
{
    uint64_t deadline_ms = clock_now().steady_ms + SETTLE_LIMIT_MS;
    json_int_t heights[MAX_HOSTS] = {0}; /* by shard, when the wait began */
    look(c, cluster_everyone(c));
    for (uint32_t shard = 0; shard < cluster_shard_count(c); shard++)
        EACH_MEMBER (m, c, cluster_everyone(c))
            heights[shard] = MAX_OF(heights[shard], number_in(replica_of(m, shard), "height"));

    for (;;) {
        cluster_learn(c);
        uint32_t i = 0;
        while (i < c->count && is_met(c, &c->members[i], heights)) i++;
        if (i == c->count) return true;
        if (clock_now().steady_ms > deadline_ms) {
            cluster_describe(c);
            return FAIL(why, PROBLEM_UNREACHABLE, "node%u %s after %d ms with no fault", i,
                        otherwise, SETTLE_LIMIT_MS);
        }
        if (!cluster_wait(c, LOOK_PERIOD_MS, why) || !cluster_start(c, cluster_everyone(c), why))
            return false;
        look(c, cluster_everyone(c));
    }
}

bool cluster_await_whole(cluster *c, problem *why)
{
    return await_each(c, is_whole, "was not whole", why);
}

bool cluster_await_tidy(cluster *c, problem *why)
{
    return await_each(c, is_tidy, "still had a shard that it left", why);
}

static bool is_at_rest(cluster *c, problem *why)
{
    if (!client_find_shard(c->client, cluster_shard_count(c) - 1, why)) return false;
    for (uint32_t shard = 0; shard < cluster_shard_count(c); shard++) {
        const client_reply *reply =
            client_query(c->client, &(query){.head.home = shard, .kind = QUERY_SHARD});
        if (reply->failure) return FAIL(why, reply->failure->code, "%s", reply->failure->message);
        const answer *a = &reply->receipt.proof.answer;
        if (a->in_flight || a->locks || a->unacknowledged)
            return FAIL(why, PROBLEM_BUSY,
                        "shard %u is left with %" PRIu64 " transactions in flight, %" PRIu64
                        " locks and %" PRIu64 " packets to deliver",
                        shard, a->in_flight, a->locks, a->unacknowledged);
    }
    return true;
}

bool cluster_await_rest(cluster *c, problem *why)
{
    uint64_t deadline_ms = clock_now().steady_ms + SETTLE_LIMIT_MS;
    while (!is_at_rest(c, why)) {
        if (clock_now().steady_ms > deadline_ms) {
            cluster_describe(c);
            return false;
        }
        if (!cluster_wait(c, LOOK_PERIOD_MS, why)) return false;
    }
    return true;
}
