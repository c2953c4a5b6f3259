#include "cli/survey.h"

#include <stdlib.h>

#include "base/memory.h"
#include "cli/transition.h"
#include "format/json.h"
#include "os/clock.h"

enum {
    SECOND_LOOK_MS = 500
};

typedef struct {
    json_t *report; /* GET /v1/node, or from another machine /v1/presence; NULL if it gave none */
    problem failure;
} node_word;

typedef struct {
    json_t *certified; /* json_of_receipt of QUERY_SHARD; NULL if it gave none */
    const genesis *genesis;
    problem failure;
} shard_word;

typedef struct {
    client *client;
    node_word *nodes; /* by endpoint */
    size_t endpoint_count;
    shard_word *shards;
    uint32_t shard_count; /* the client may learn of more meanwhile */
} survey;

static void on_node(void *context, const problem *failure, bytes body)
{
    node_word *word = context;
    if (failure) word->failure = *failure;
    if (body.size == 0) return;
    json_decref(word->report);
    word->report = json_loadb((const char *)body.data, body.size, 0, NULL);
}

static void on_shard(void *context, const client_reply *reply)
{
    shard_word *word = context;
    if (reply->failure)
        word->failure = *reply->failure;
    else
        word->certified = json_of_receipt(&reply->receipt, &word->genesis->network);
}

/* Gives up on the shards that are still silent at the deadline, and says whether any was. */
static bool await_shards(survey *s, client *c, uint64_t deadline_ms)
{
    for (uint64_t now_ms;
         client_in_flight(c) > 0 && (now_ms = clock_now().steady_ms) < deadline_ms;)
        client_step(c, deadline_ms - now_ms);
    bool any_silent = false;
    for (uint32_t shard = 0; shard < s->shard_count; shard++) {
        client_cancel(c, &s->shards[shard]);
        any_silent = any_silent || !s->shards[shard].certified;
    }
    client_drain(c);
    return any_silent;
}

/* Nobody waits for a node that is gone. */
static bool is_worth_asking(const client *c, size_t endpoint)
{
    const roster *r = client_roster(c);
    bool is_gone = false;
    for (uint32_t node = 0; node < r->node_count; node++) {
        if (client_endpoint_of_node(c, node) != endpoint) continue;
        if (r->standings[node] != STANDING_GONE) return true;
        is_gone = true;
    }
    return !is_gone;
}

static bool is_private(const node_word *word)
{
    return word->failure.code == PROBLEM_FORBIDDEN;
}

static void survey_take(survey *out, client *c, bool query_shards, uint64_t wait_ms)
{
    const genesis *g = client_genesis(c);
    client_refresh(c, wait_ms / 3);
    uint32_t shard_count = client_roster(c)->shard_count;
    *out = (survey){c, NEW_ARRAY(node_word, client_endpoint_count(c)), client_endpoint_count(c),
                    NEW_ARRAY(shard_word, shard_count), shard_count};
    for (size_t i = 0; i < out->endpoint_count; i++)
        if (is_worth_asking(c, i)) client_fetch(c, i, "/v1/node", wait_ms, on_node, &out->nodes[i]);
    for (uint32_t shard = 0; query_shards && shard < shard_count; shard++) {
        shard_word *word = &out->shards[shard];
        word->genesis = g;
        client_send_query(c, &(query){.kind = QUERY_SHARD, .head.home = shard}, on_shard, word,
                          &word->failure);
    }
    bool any_silent = await_shards(out, c, clock_now().steady_ms + wait_ms);
    for (size_t i = 0; i < out->endpoint_count; i++)
        if (is_private(&out->nodes[i]))
            client_fetch(c, i, "/v1/presence", wait_ms, on_node, &out->nodes[i]);
    client_drain(c);
    if (!any_silent || !query_shards) return;

    /* It takes the nodes about as long to notice who is missing. */
    for (size_t i = 0; i < out->endpoint_count; i++)
        if (out->nodes[i].report && !is_private(&out->nodes[i]))
            client_fetch(c, i, "/v1/node", MIN_OF(wait_ms, SECOND_LOOK_MS), on_node,
                         &out->nodes[i]);
    client_drain(c);
}

static void survey_free(survey *s)
{
    for (size_t i = 0; i < s->endpoint_count; i++) json_decref(s->nodes[i].report);
    for (uint32_t i = 0; i < s->shard_count; i++) json_decref(s->shards[i].certified);
    free(s->nodes);
    free(s->shards);
}

/* Fails, with the most telling reason, if nothing of this network answered. */
static bool survey_check(const survey *s, problem *why)
{
    *why = s->shards[0].failure;
    if (why->code == PROBLEM_NONE)
        problem_set(why, PROBLEM_UNREACHABLE,
                    "the network is unreachable: no node answers. Start a local one with `sherd "
                    "dev up`, or check the profile's endpoints");
    for (uint32_t i = 0; i < s->shard_count; i++)
        if (s->shards[i].certified) return true;
    for (size_t i = 0; i < s->endpoint_count; i++) {
        if (s->nodes[i].report) return true;
        if (s->nodes[i].failure.code == PROBLEM_WRONG_NETWORK) *why = s->nodes[i].failure;
    }
    return false;
}

static bool is_name(const json_t *text, const char *name)
{
    return json_is_string(text) && strcmp(json_string_value(text), name) == 0;
}

static bool is_from(const json_t *report, uint32_t node)
{
    const json_t *number = json_object_get(report, "number");
    return json_is_integer(number) && json_integer_value(number) == node;
}

/* From its address in the roster, or else from an endpoint of the profile that gives its number. A
 * node that has yet to find itself in the roster gives none. */
static json_t *node_report(const survey *s, uint32_t node)
{
    uint32_t endpoint = client_endpoint_of_node(s->client, node);
    json_t *own = endpoint < s->endpoint_count ? s->nodes[endpoint].report : NULL;
    if (is_from(own, node) || json_is_null(json_object_get(own, "number"))) return own;
    for (size_t i = client_genesis(s->client)->node_count; i < s->endpoint_count; i++)
        if (client_endpoint_is_named(s->client, i) && is_from(s->nodes[i].report, node))
            return s->nodes[i].report;
    return NULL;
}

static json_t *replica_report(const survey *s, uint32_t node, uint32_t shard)
{
    const json_t *replicas = json_object_get(node_report(s, node), "replicas");
    for (size_t i = 0; i < json_array_size(replicas); i++) {
        const json_t *number = json_object_get(json_array_get(replicas, i), "shard");
        if (json_is_integer(number) && json_integer_value(number) == shard)
            return json_array_get(replicas, i);
    }
    return NULL;
}

/* What the members of one shard say. */
typedef struct {
    const survey *survey;
    uint32_t shard;
    uint32_t faults;
    member_list members;
    json_t *reports[MAX_COMMITTEE];
} testimony;

static const char *name_of(const testimony *t, uint32_t node)
{
    return atlas_node_name(client_atlas(t->survey->client), node);
}

/* The live member that the most voting members follow. */
static json_t *json_of_leader(const testimony *t)
{
    const char *leader = NULL;
    uint32_t most = 0;
    for (uint32_t i = 0; i < t->members.count; i++) {
        const char *name = name_of(t, t->members.nodes[i]);
        uint32_t followers = 0;
        for (uint32_t j = 0; t->reports[i] && j < t->members.count; j++)
            followers += json_is_true(json_object_get(t->reports[j], "voting")) &&
                         is_name(json_object_get(t->reports[j], "leader"), name);
        if (followers <= most) continue;
        most = followers;
        leader = name;
    }
    return leader ? json_string(leader) : json_null();
}

/* The highest term that f + 1 members have reached, or all that answered if they are fewer. A
 * liar must not get the admins to sign a waiver for a term that is yet to come. */
static json_t *json_of_term(const testimony *t)
{
    json_int_t terms[MAX_COMMITTEE];
    uint32_t count = 0;
    for (uint32_t i = 0; i < t->members.count; i++) {
        const json_t *own = json_object_get(json_object_get(t->reports[i], "term"), "generation");
        if (!json_is_integer(own) || json_integer_value(own) < 0) continue;
        uint32_t place = count++;
        for (; place > 0 && terms[place - 1] < json_integer_value(own); place--)
            terms[place] = terms[place - 1];
        terms[place] = json_integer_value(own);
    }
    return count > 0 ? json_integer(terms[MIN_OF(t->faults, count - 1)]) : json_null();
}

static json_t *highest_height(const testimony *t)
{
    json_t *height = NULL;
    for (uint32_t i = 0; i < t->members.count; i++) {
        json_t *own = json_object_get(t->reports[i], "height");
        if (json_is_integer(own) && json_integer_value(own) >= json_integer_value(height))
            height = own;
    }
    return height;
}

static bool any_member_lists(const testimony *t, const char *field, const char *name)
{
    for (uint32_t i = 0; i < t->members.count; i++)
        if (survey_lists(t->reports[i], field, name)) return true;
    return false;
}

static void add_name(json_t *shard, const char *field, const char *name, bool belongs)
{
    if (belongs && !survey_lists(shard, field, name))
        json_array_append_new(json_object_get(shard, field), json_string(name));
}

static void add_node(json_t *shard, const testimony *t, uint32_t node)
{
    const char *name = name_of(t, node);
    const json_t *own = replica_report(t->survey, node, t->shard);
    bool is_member = member_list_has(&t->members, node);
    add_name(shard, "down", name, !node_report(t->survey, node));
    add_name(shard, "awaited", name, any_member_lists(t, "awaited", name));
    add_name(shard, "unready", name, any_member_lists(t, "unready", name));
    add_name(shard, "fetching_state", name, json_is_object(json_object_get(own, "transfer")));
    add_name(shard, "disk_full", name, json_is_true(json_object_get(own, "disk_full")));
    add_name(shard, "lost_log", name,
             is_member && json_is_false(json_object_get(own, "has_whole_log")));
    json_t *measurement = json_object_get(node_report(t->survey, node), "measurement");
    if (json_is_string(measurement))
        json_object_set(json_object_get(shard, "enclaves"), name, measurement);
    if (is_member && json_is_true(json_object_get(own, "recovering")))
        json_object_set_new(shard, "recovering", json_true());
}

static json_t *json_of_names(const testimony *t, const member_list *list)
{
    json_t *names = json_array();
    for (uint32_t i = 0; i < list->count; i++)
        json_array_append_new(names, json_string(name_of(t, list->nodes[i])));
    return names;
}

static json_t *json_of_shard(const survey *s, uint32_t shard)
{
    const roster *r = client_roster(s->client);
    const committee *c = atlas_newest(client_atlas(s->client), shard);
    const member_list *target = &r->shards[shard].target;
    testimony t = {s, shard, c ? c->faults : 0, survey_members(s->client, shard), {0}};
    for (uint32_t i = 0; i < t.members.count; i++)
        t.reports[i] = replica_report(s, t.members.nodes[i], shard);

    json_t *certified = s->shards[shard].certified;
    json_t *out = json_pack(
        "{s:I, s:O?, s:o, s:o, s:o, s:o, s:i, s:[], s:[], s:[], s:[], s:b, s:[], s:[], s:o, s:b, "
        "s:O?, s:O?}",
        "shard", (json_int_t)shard, "height",
        certified ? json_object_get(certified, "height") : highest_height(&t), "leader",
        json_of_leader(&t), "members", json_of_names(&t, &t.members), "handover",
        c ? json_of_count(c->handover) : json_null(), "target", json_of_names(&t, target),
        "seats_to_change", (int)transition_seats_to_change(s->client, shard), "unready", "down",
        "fetching_state", "disk_full", "recovering", false, "awaited", "lost_log", "term",
        json_of_term(&t), "certified", certified != NULL, "locks",
        json_object_get(certified, "locks"), "in_flight", json_object_get(certified, "in_flight"));
    json_object_set_new(out, "enclaves", json_object());
    for (uint32_t i = 0; i < t.members.count; i++) add_node(out, &t, t.members.nodes[i]);
    for (uint32_t i = 0; i < target->count; i++) add_node(out, &t, target->nodes[i]);
    bool is_founding = shard == DIRECTORY_SHARD && r->growth == GROWTH_FOUNDING;
    for (uint32_t i = 0; is_founding && i < r->founders.count; i++)
        add_node(out, &t, r->founders.nodes[i]);
    return out;
}

json_t *survey_shards(client *c, bool query_shards, uint64_t wait_ms, problem *why)
{
    survey taken;
    survey_take(&taken, c, query_shards, wait_ms);
    json_t *shards = survey_check(&taken, why) ? json_array() : NULL;
    for (uint32_t i = 0; shards && i < taken.shard_count; i++)
        json_array_append_new(shards, json_of_shard(&taken, i));
    survey_free(&taken);
    return shards;
}

member_list survey_members(const client *c, uint32_t shard)
{
    const committee *newest = atlas_newest(client_atlas(c), shard);
    return newest ? committee_nodes(newest) : client_roster(c)->shards[shard].members;
}

bool survey_lists(const json_t *shard, const char *field, const char *name)
{
    const json_t *names = json_object_get(shard, field);
    for (size_t i = 0; i < json_array_size(names); i++)
        if (is_name(json_array_get(names, i), name)) return true;
    return false;
}

void survey_append_names(buffer *out, const json_t *shard, const char *field)
{
    const json_t *names = json_object_get(shard, field);
    for (size_t i = 0; i < json_array_size(names); i++)
        buffer_printf(out, "%s%s", i ? " " : "", json_string_value(json_array_get(names, i)));
}

void survey_append_list(buffer *out, const char *label, const json_t *shard, const char *field)
{
    if (json_array_size(json_object_get(shard, field)) == 0) return;
    buffer_printf(out, "; %s: ", label);
    survey_append_names(out, shard, field);
}
