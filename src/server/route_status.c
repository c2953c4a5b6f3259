/* The routes that say how nodes are doing. None of it is certified. */
#include "format/json.h"
#include "server/routes.h"

enum {
    STATUS_WAIT_MS = 2000
};

bool route_health(const route_call *in, problem *why)
{
    (void)why;
    http_send_json(in->request, HTTP_OK, json_pack("{s:b}", "ok", true));
    return true;
}

static void set_number(json_t *object, const char *name, uint64_t value)
{
    json_object_set_new(object, name, json_of_count(value));
}

static json_t *json_of_transfer(const node_status *s)
{
    if (s->transfer_height == 0 && !s->lacks_state) return json_null();
    json_t *json = json_pack("{s:b}", "lacks_state", s->lacks_state);
    set_number(json, "height", s->transfer_height);
    set_number(json, "bytes", s->transfer_bytes);
    return json;
}

static json_t *json_of_names(const atlas *known, const uint32_t *nodes, uint32_t count)
{
    json_t *names = json_array();
    for (uint32_t i = 0; i < count; i++)
        json_array_append_new(names, json_string(atlas_node_name(known, nodes[i])));
    return names;
}

static json_t *json_of_status(const node_status *s, const atlas *known)
{
    json_t *awaited = json_of_names(known, s->awaited, s->awaited_count);
    json_t *term = json_object();
    set_number(term, "generation", s->term.generation);
    set_number(term, "attempt", s->term.attempt);
    json_t *checkpoint = json_pack("{s:I, s:o, s:b}", "height", (json_int_t)s->checkpoint_height,
                                   "root", json_of_hex(digest_bytes(&s->checkpoint_root)),
                                   "certified", s->checkpoint_certified);

    json_t *json = json_pack("{s:i, s:s, s:o, s:b, s:b, s:b, s:o, s:o}", "shard", (int)s->shard,
                             "leader", atlas_node_name(known, s->leader), "term", term, "voting",
                             s->voting, "changing_view", s->changing_view, "recovering",
                             s->recovering, "awaited", awaited, "checkpoint", checkpoint);
    json_object_set_new(json, "member", json_boolean(s->is_member));
    json_object_set_new(json, "unready", json_of_names(known, s->unready.nodes, s->unready.count));
    set_number(json, "handover", s->handover);
    set_number(json, "slots_leaving", s->slots_leaving);
    json_object_set_new(json, "has_whole_log", json_boolean(s->has_whole_log));
    json_object_set_new(json, "transfer", json_of_transfer(s));
    json_object_set_new(json, "disk_full", json_boolean(s->lacks_room));
    set_number(json, "first_block", s->first_block);
    set_number(json, "height", s->height);
    set_number(json, "certified_height", s->certified_height);
    set_number(json, "view", s->view);
    set_number(json, "pooled_requests", s->pooled_requests);
    return json;
}

/* What /v1/node and /v1/status share. */
static json_t *json_of_own_view(const errands *all)
{
    const node *n = all->turn->node;
    uint32_t shards[MAX_SHARDS];
    uint32_t count = node_list_shards(n, shards);
    json_t *replicas = json_array();
    for (uint32_t i = 0; i < count; i++) {
        node_status status;
        if (node_get_status(n, shards[i], &status))
            json_array_append_new(replicas, json_of_status(&status, node_atlas(n)));
    }
    const roster *r = errands_roster(all);
    return json_pack("{s:o, s:o, s:b, s:o}", "network",
                     json_of_hex(digest_bytes(&all->genesis->network)), "epoch",
                     json_of_count(r->epoch), "transition", roster_is_in_transition(r), "replicas",
                     replicas);
}

static json_t *json_of_entry(const roster *r, uint32_t number)
{
    if (number >= r->node_count) return json_pack("{s:n, s:n, s:n}", "name", "number", "standing");
    return json_pack("{s:s, s:i, s:s}", "name", r->nodes[number].name, "number", (int)number,
                     "standing", node_standing_name(r->standings[number]));
}

static json_t *json_of_presence(const errands *all)
{
    node *n = all->turn->node;
    json_t *json = json_of_entry(errands_roster(all), node_number(n));
    digest measured;
    json_object_set_new(json, "measurement",
                        node_measurement(n, &measured) ? json_of_hex(digest_bytes(&measured))
                                                       : json_null());
    return json;
}

bool route_presence(const route_call *in, problem *why)
{
    (void)why;
    http_send_json(in->request, HTTP_OK, json_of_presence(in->errands));
    return true;
}

bool route_node(const route_call *in, problem *why)
{
    (void)why;
    json_t *json = json_of_presence(in->errands);
    json_object_update_new(json, json_pack("{s:s, s:n}", "version", SHERD_VERSION, "shard"));
    json_object_update_new(json, json_of_own_view(in->errands));
    const json_t *replicas = json_object_get(json, "replicas");
    for (size_t i = json_array_size(replicas); i-- > 0;) {
        json_t *replica = json_array_get(replicas, i);
        if (json_is_true(json_object_get(replica, "member"))) json_object_update(json, replica);
    }
    http_send_json(in->request, HTTP_OK, json);
    return true;
}

static json_t *json_of_silent_shard(const atlas *known, uint32_t shard)
{
    const committee *c = atlas_newest(known, shard);
    member_list members = c ? committee_nodes(c) : (member_list){0};
    return json_pack("{s:i, s:o, s:n, s:n, s:o, s:b}", "shard", (int)shard, "handover",
                     c ? json_of_count(c->handover) : json_null(), "height", "leader", "members",
                     json_of_names(known, members.nodes, members.count), "reachable", false);
}

static void send_shards(errand *e)
{
    json_t *json = json_of_own_view(e->all);
    json_object_set_new(json, "roster", json_of_roster(errands_atlas(e->all)));
    json_object_set(json, "shards", e->gathered);
    errand_send_json(e, HTTP_OK, json);
}

static void on_shard_status(errand *e, const errand_reply *reply)
{
    const atlas *known = errands_atlas(e->all);
    node_status status;
    if (!reply->failure && node_status_decode(reply->body, &status) &&
        status.shard == reply->shard) {
        json_t *shard = json_array_get(e->gathered, reply->shard);
        json_object_set_new(shard, "reachable", json_true());
        json_object_set_new(shard, "reported_by", json_string(atlas_node_name(known, status.node)));
        json_object_update_new(shard, json_of_status(&status, known));
    }
    if (e->open.count == 0) send_shards(e);
}

bool route_status(const route_call *in, problem *why)
{
    (void)why;
    errand *e = errand_start(in->errands, in->request, STATUS_WAIT_MS);
    if (!e) return true;
    e->give_up = send_shards;
    e->gathered = json_array();
    uint32_t shard_count = errands_roster(in->errands)->shard_count;
    for (uint32_t shard = 0; shard < shard_count; shard++) {
        json_array_append_new(e->gathered, json_of_silent_shard(errands_atlas(e->all), shard));
        errand_ask(e, &(client_request){.kind = REQUEST_STATUS, .shard = shard}, on_shard_status);
    }
    return true;
}
