/* What an atlas knows, as JSON. */
#include "format/json.h"

const char *node_standing_name(node_standing standing)
{
    static const char *const NAMES[STANDING_COUNT] = {
        [STANDING_ACTIVE] = "active",
        [STANDING_LEAVING] = "leaving",
        [STANDING_GONE] = "gone",
    };
    return NAMES[standing];
}

const char *beacon_phase_name(beacon_phase phase)
{
    static const char *const NAMES[BEACON_PHASE_COUNT] = {
        [BEACON_IDLE] = "idle",
        [BEACON_ROLL] = "roll",
        [BEACON_DRAW] = "draw",
    };
    return NAMES[phase];
}

const char *growth_phase_name(growth_phase phase)
{
    static const char *const NAMES[GROWTH_PHASE_COUNT] = {
        [GROWTH_NONE] = "none",         [GROWTH_DRAWING] = "drawing",
        [GROWTH_FOUNDING] = "founding", [GROWTH_BRIEFING] = "briefing",
        [GROWTH_MOVING] = "moving",
    };
    return NAMES[phase];
}

const char *epoch_skip_name(epoch_skip skipped)
{
    static const char *const NAMES[SKIP_COUNT] = {
        [SKIP_NONE] = "none",
        [SKIP_NO_FAULTS] = "no-faults",
        [SKIP_RISK] = "risk",
    };
    return NAMES[skipped];
}

static void put(json_t *object, const char *name, json_t *value)
{
    json_object_set_new_nocheck(object, name, value);
}

static json_t *show_names(const atlas *known, const member_list *list)
{
    json_t *names = json_array();
    for (uint32_t i = 0; i < list->count; i++)
        json_array_append_new(names, json_string(atlas_node_name(known, list->nodes[i])));
    return names;
}

static json_t *show_beacon(const roster *r)
{
    bool is_drawing = r->beacon == BEACON_DRAW;
    json_t *object = json_object();
    put(object, "phase", json_string(beacon_phase_name(r->beacon)));
    put(object, "round", json_of_count(r->round));
    put(object, "challenge", is_drawing ? json_of_hex(digest_bytes(&r->challenge)) : json_null());
    put(object, "filter_bits", is_drawing ? json_of_count(r->filter_bits) : json_null());
    return object;
}

static json_t *show_growth(const atlas *known)
{
    const roster *r = atlas_roster(known);
    json_t *object = json_object();
    put(object, "phase", json_string(growth_phase_name(r->growth)));
    put(object, "founders",
        r->growth == GROWTH_FOUNDING ? show_names(known, &r->founders) : json_null());
    put(object, "slots_left",
        r->growth == GROWTH_MOVING ? json_of_count(roster_slots_left(r)) : json_null());
    return object;
}

static json_t *show_node(const roster *r, uint32_t number)
{
    const genesis_node *n = &r->nodes[number];
    json_t *object = json_object();
    put(object, "number", json_of_count(number));
    put(object, "name", json_string(n->name));
    put(object, "organisation", json_string(n->organisation));
    put(object, "standing", json_string(node_standing_name(r->standings[number])));
    put(object, "identity", json_of_hex(public_key_bytes(&n->identity)));
    put(object, "attestation", json_of_hex(public_key_bytes(&n->attestation)));
    put(object, "peer_address", json_string(n->peer_address));
    put(object, "url", json_string(n->url));
    return object;
}

/* A handover and the shard's report of it reach an atlas apart, so either may be the newer. */
static void put_members(json_t *object, const atlas *known, uint32_t shard)
{
    const roster_shard *reported = &atlas_roster(known)->shards[shard];
    const committee *newest = atlas_newest(known, shard);
    if (newest && newest->handover < reported->handover) newest = NULL;
    member_list members = newest ? committee_nodes(newest) : reported->members;
    member_list absent = {0};
    for (uint32_t i = 0; newest && i < newest->size; i++)
        if (public_key_is_blank(&newest->members[i].result_key))
            absent.nodes[absent.count++] = newest->members[i].node;
    committee sized = {.size = members.count};
    committee_set_thresholds(&sized, atlas_genesis(known)->attested);

    put(object, "handover", json_of_count(newest ? newest->handover : reported->handover));
    put(object, "members", show_names(known, &members));
    put(object, "absent", show_names(known, &absent));
    put(object, "quorum", json_of_count(sized.quorum));
    put(object, "faults", json_of_count(sized.faults));
}

static json_t *show_shard(const atlas *known, uint32_t shard)
{
    const roster *r = atlas_roster(known);
    uint32_t slots = 0;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++) slots += r->owners[slot] == shard;
    json_t *object = json_object();
    put(object, "shard", json_of_count(shard));
    put_members(object, known, shard);
    put(object, "target", show_names(known, &r->shards[shard].target));
    put(object, "settled", json_boolean(roster_shard_is_settled(r, shard)));
    put(object, "slots", json_of_count(slots));
    return object;
}

json_t *json_of_roster(const atlas *known)
{
    const genesis *g = atlas_genesis(known);
    const roster *r = atlas_roster(known);
    json_t *nodes = json_array();
    for (uint32_t i = 0; i < r->node_count; i++) json_array_append_new(nodes, show_node(r, i));
    json_t *shards = json_array();
    for (uint32_t i = 0; i < r->shard_count; i++)
        json_array_append_new(shards, show_shard(known, i));

    json_t *object = json_object();
    put(object, "network", json_of_hex(digest_bytes(&g->network)));
    put(object, "formation", json_string(formation_name(g->formation)));
    put(object, "version", json_of_count(r->version));
    put(object, "epoch", json_of_count(r->epoch));
    put(object, "open", json_boolean(r->is_open));
    put(object, "in_transition", json_boolean(roster_is_in_transition(r)));
    put(object, "epoch_due_ms", r->epoch_due_ms ? json_of_count(r->epoch_due_ms) : json_null());
    put(object, "skipped", r->skipped ? json_string(epoch_skip_name(r->skipped)) : json_null());
    put(object, "plan", json_of_count(r->plan));
    put(object, "beacon", show_beacon(r));
    put(object, "growth", show_growth(known));
    put(object, "nodes", nodes);
    put(object, "admins", json_of_keys(r->admins, r->admin_count));
    put(object, "measurements", json_of_digests(r->measurements, r->measurement_count));
    put(object, "shards", shards);
    return object;
}
