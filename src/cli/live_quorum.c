#include "cli/live_quorum.h"

#include "cli/survey.h"

/* A node with new keys keeps the seat, but cannot be counted on before it has shown up. */
static bool check_list(const client *c, const json_t *surveyed, uint32_t shard,
                       const member_list *list, uint32_t leaver, bool keeps_seat, problem *why)
{
    if (!member_list_has(list, leaver)) return true;
    committee after = {.size = list->count - !keeps_seat};
    if (after.size == 0) return true; /* the ledger has better words for that */
    committee_set_thresholds(&after, client_genesis(c)->attested);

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
    bool enough = live >= after.quorum ||
                  FAIL(why, PROBLEM_FORBIDDEN,
                       "refused: without %s, shard %u has no live quorum, since %u of its nodes "
                       "answer and it needs %u%.500s. Start those that are down or seat another "
                       "node first; --force goes on regardless",
                       atlas_node_name(client_atlas(c), leaver), shard, live, after.quorum,
                       buffer_text(&down));
    buffer_free(&down);
    return enough;
}

static bool check_shard(const client *c, const json_t *surveyed, uint32_t shard, uint32_t leaver,
                        bool keeps_seat, problem *why)
{
    member_list members = survey_members(c, shard);
    return check_list(c, surveyed, shard, &members, leaver, keeps_seat, why) &&
           check_list(c, surveyed, shard, &client_roster(c)->shards[shard].target, leaver,
                      keeps_seat, why);
}

bool live_quorum_check(session *s, const invocation *in, const char *function, const char *name,
                       problem *why)
{
    bool keeps_seat = strcmp(function, SYSTEM_REKEY_NODE) == 0;
    bool unseats = keeps_seat || strcmp(function, SYSTEM_REMOVE_NODE) == 0 ||
                   strcmp(function, SYSTEM_MOVE_NODE) == 0;
    if (!unseats || flag_given(in, "force")) return true;

    json_t *shards = survey_shards(s->client, false, SURVEY_WAIT_MS, why);
    int leaver = roster_node_named(client_roster(s->client), bytes_of_text(name));
    bool safe = shards != NULL;
    for (uint32_t shard = 0; safe && leaver >= 0 && shard < json_array_size(shards); shard++)
        safe = check_shard(s->client, json_array_get(shards, shard), shard, (uint32_t)leaver,
                           keeps_seat, why);
    json_decref(shards);
    return safe;
}
