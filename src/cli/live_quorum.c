#include "cli/live_quorum.h"

#include "base/memory.h"
#include "base/text.h"
#include "cli/survey.h"
#include "format/json.h"
#include "formation/step.h"

/* A node with new keys keeps the seat, but cannot be counted on before it has shown up. */
static bool check_seats(const client *c, const json_t *surveyed, uint32_t shard,
                        const member_list *list, uint32_t leaver, bool keeps_seat, problem *why)
{
    if (!member_list_has(list, leaver)) return true;
    uint32_t size = list->count - !keeps_seat;
    if (size == 0) return true; /* the ledger has better words for that */
    uint32_t quorum = formation_quorum(client_genesis(c), size);

    uint32_t live = 0;
    buffer down = {0};
    for (uint32_t i = 0; i < list->count; i++) {
        if (list->nodes[i] == leaver) continue;
        const char *name = atlas_node_name(client_atlas(c), list->nodes[i]);
        if (survey_lists(surveyed, "down", name))
            buffer_printf(&down, "%s%s", down.size ? " " : "; down: ", name);
        else
            live++;
    }
    bool enough =
        live >= quorum ||
        FAIL(why, PROBLEM_FORBIDDEN,
             "refused: without %s, shard %u has no live quorum, since %u of its nodes "
             "answer and it needs %u%.500s. Start those that are down or seat another "
             "node first; --force goes on regardless",
             atlas_node_name(client_atlas(c), leaver), shard, live, quorum, buffer_text(&down));
    buffer_free(&down);
    return enough;
}

/* Whether an enclave with this measurement could start once `changed` is added or removed. */
static bool stays_allowed(const roster *r, const digest *own, const digest *changed, bool adds)
{
    if (digest_equal(own, changed)) return adds;
    for (uint32_t i = 0; i < r->measurement_count; i++)
        if (digest_equal(own, &r->measurements[i])) return true;
    return !adds && r->measurement_count == 0;
}

static bool check_enclaves(const client *c, const json_t *surveyed, uint32_t shard,
                           const member_list *list, const digest *changed, bool adds, problem *why)
{
    uint32_t quorum = formation_quorum(client_genesis(c), list->count);
    uint32_t allowed = 0;
    for (uint32_t i = 0; i < list->count; i++) {
        const json_t *said = json_object_get(json_object_get(surveyed, "enclaves"),
                                             atlas_node_name(client_atlas(c), list->nodes[i]));
        digest own;
        allowed += said && hex_decode(json_string_bytes(said), own.data, sizeof own.data) &&
                   stays_allowed(client_roster(c), &own, changed, adds);
    }
    return allowed >= quorum ||
           FAIL(
               why, PROBLEM_FORBIDDEN,
               "refused: shard %u would have no live quorum once its enclaves restart, since %u of "
               "its nodes answer with a measurement that stays allowed and it needs %u. `sherd "
               "status --json` lists theirs under \"enclaves\"; --force goes on regardless",
               shard, allowed, quorum);
}

static bool is_about_enclaves(const char *function)
{
    return strcmp(function, SYSTEM_ADD_MEASUREMENT) == 0 ||
           strcmp(function, SYSTEM_REMOVE_MEASUREMENT) == 0;
}

static bool is_about_seats(const char *function)
{
    return strcmp(function, SYSTEM_REKEY_NODE) == 0 || strcmp(function, SYSTEM_REMOVE_NODE) == 0 ||
           strcmp(function, SYSTEM_MOVE_NODE) == 0;
}

/* A subject that makes no sense is for the ledger to refuse. */
static bool check_list(const client *c, const json_t *surveyed, uint32_t shard,
                       const member_list *list, const char *function, bytes subject, problem *why)
{
    digest changed;
    if (is_about_enclaves(function))
        return !hex_decode(subject, changed.data, sizeof changed.data) ||
               check_enclaves(c, surveyed, shard, list, &changed,
                              strcmp(function, SYSTEM_ADD_MEASUREMENT) == 0, why);
    int leaver = roster_node_named(client_roster(c), subject);
    return leaver < 0 || check_seats(c, surveyed, shard, list, (uint32_t)leaver,
                                     strcmp(function, SYSTEM_REKEY_NODE) == 0, why);
}

bool live_quorum_check(session *s, const invocation *in, const char *function, const char *subject,
                       problem *why)
{
    client *c = s->client;
    bool matters =
        is_about_seats(function) || (is_about_enclaves(function) && client_genesis(c)->attested);
    if (!matters || flag_given(in, "force")) return true;

    json_t *shards = survey_shards(c, false, SURVEY_WAIT_MS, why);
    bool safe = shards != NULL;
    for (uint32_t shard = 0; safe && shard < json_array_size(shards); shard++) {
        const member_list lists[] = {survey_members(c, shard),
                                     client_roster(c)->shards[shard].target};
        for (size_t i = 0; safe && i < COUNT_OF(lists); i++)
            safe = check_list(c, json_array_get(shards, shard), shard, &lists[i], function,
                              bytes_of_text(subject), why);
    }
    json_decref(shards);
    return safe;
}
