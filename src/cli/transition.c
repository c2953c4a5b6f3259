#include "cli/transition.h"

#include <inttypes.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/output.h"
#include "cli/survey.h"
#include "format/json.h"
#include "os/clock.h"

enum {
    FIRST_POLL_MS = 20,
    MAX_POLL_MS = 250,
    GLANCE_MS = 500, /* for a survey that only adds names to the progress */
};

static const char *plural(uint32_t count)
{
    return count == 1 ? "" : "s";
}

static uint32_t count_missing(const member_list *list, const member_list *from)
{
    uint32_t missing = 0;
    for (uint32_t i = 0; i < list->count; i++) missing += !member_list_has(from, list->nodes[i]);
    return missing;
}

uint32_t transition_seats_to_change(const client *c, uint32_t shard)
{
    member_list members = survey_members(c, shard);
    const member_list *target = &client_roster(c)->shards[shard].target;
    return MAX_OF(count_missing(target, &members), count_missing(&members, target));
}

json_t *transition_progress(const client *c)
{
    const roster *r = client_roster(c);
    if (!roster_is_in_transition(r)) return json_null();
    uint32_t seats = 0;
    for (uint32_t shard = 0; shard < r->shard_count; shard++)
        seats += transition_seats_to_change(c, shard);
    return json_pack("{s:s, s:o, s:s, s:i, s:i}", "beacon", beacon_phase_name(r->beacon), "round",
                     json_of_count(r->round), "growth", growth_phase_name(r->growth),
                     "seats_to_change", (int)seats, "slots_to_move", (int)roster_slots_left(r));
}

/* Ends the line with what the survey says holds the shard up, and moves it to `waits`. */
static void add_wait(json_t *waits, buffer *line, const json_t *shard)
{
    survey_append_list(line, "waits for", shard, "unready");
    survey_append_list(line, "down", shard, "down");
    survey_append_list(line, "recovery awaits", shard, "awaited");
    json_array_append_new(waits, json_of_string(buffer_bytes(line)));
    buffer_free(line);
}

static void add_beacon_wait(json_t *waits, const roster *r, const json_t *directory)
{
    if (r->beacon == BEACON_IDLE && (r->is_open || r->epoch > 0)) return;
    buffer line = {0};
    if (r->beacon == BEACON_IDLE)
        buffer_printf(&line, "beacon: the first round has yet to open");
    else
        buffer_printf(&line, "beacon round %" PRIu64 ": nodes %s", r->round,
                      r->beacon == BEACON_ROLL ? "register" : "draw");
    add_wait(waits, &line, directory);
}

static void add_growth_wait(json_t *waits, const roster *r, const json_t *shards)
{
    if (r->growth == GROWTH_NONE || r->growth == GROWTH_DRAWING) return;
    buffer line = {0};
    uint32_t last = r->shard_count - 1;
    uint32_t slots = roster_slots_left(r);
    if (r->growth == GROWTH_FOUNDING)
        buffer_printf(&line, "new shard %u: its members make their keys", r->shard_count);
    else if (r->growth == GROWTH_BRIEFING)
        buffer_printf(&line, "new shard %u: it is sent the members and contracts", last);
    else
        buffer_printf(&line, "new shard %u: %u slot%s still to move", last, slots, plural(slots));
    add_wait(waits, &line,
             json_array_get(shards, r->growth == GROWTH_FOUNDING ? DIRECTORY_SHARD : last));
}

json_t *transition_waits(const client *c, const json_t *shards)
{
    const roster *r = client_roster(c);
    json_t *waits = json_array();
    add_beacon_wait(waits, r, json_array_get(shards, DIRECTORY_SHARD));
    for (uint32_t shard = 0; shard < r->shard_count; shard++) {
        if (roster_shard_is_settled(r, shard)) continue;
        buffer line = {0};
        uint32_t seats = transition_seats_to_change(c, shard);
        if (seats > 0)
            buffer_printf(&line, "shard %u: %u seat%s still to change", shard, seats,
                          plural(seats));
        else
            buffer_printf(&line, "shard %u: it has yet to report to the directory", shard);
        add_wait(waits, &line, json_array_get(shards, shard));
    }
    add_growth_wait(waits, r, shards);
    return waits;
}

static void warn_of_dominance(json_t *warnings, const roster *r, const committee *c)
{
    const char *dominant = NULL;
    uint32_t most = c->faults;
    for (uint32_t i = 0; i < c->size; i++) {
        if (c->members[i].node >= r->node_count) continue;
        const char *organisation = r->nodes[c->members[i].node].organisation;
        uint32_t seats = 0;
        for (uint32_t j = i; j < c->size; j++)
            seats += c->members[j].node < r->node_count &&
                     strcmp(r->nodes[c->members[j].node].organisation, organisation) == 0;
        if (seats <= most) continue;
        most = seats;
        dominant = organisation;
    }
    if (dominant)
        json_array_append_new(
            warnings, json_sprintf("%s holds %u of the %u seats of shard %u, which tolerates %u "
                                   "faulty: that organisation alone can corrupt it",
                                   dominant, most, c->size, c->shard, c->faults));
}

json_t *transition_warnings(const client *c)
{
    const roster *r = client_roster(c);
    json_t *warnings = json_array();
    for (uint32_t shard = 0; shard < r->shard_count; shard++) {
        const committee *newest = atlas_newest(client_atlas(c), shard);
        if (newest && client_genesis(c)->formation == FORMATION_FIXED)
            warn_of_dominance(warnings, r, newest);
    }
    if (r->skipped != SKIP_NONE)
        json_array_append_new(
            warnings, json_sprintf("the last scheduled reshuffle was skipped: %s",
                                   r->skipped == SKIP_RISK
                                       ? "its risk passes the bound in genesis; see `sherd plan`"
                                       : "a committee is too small to tolerate a fault"));
    return warnings;
}

/* A scheduled epoch may begin before this one is seen to end. */
static bool is_reached(const roster *r, const transition_goal *goal)
{
    if (r->epoch < goal->epoch || r->plan < goal->plan || r->shard_count < goal->shard_count)
        return false;
    return !roster_is_in_transition(r) ||
           (goal->epoch > 0 && r->epoch > goal->epoch && r->growth == GROWTH_NONE);
}

/* Appends one line about it, after a survey of at most this long. */
static void describe_waits(client *c, uint64_t survey_ms, buffer *out)
{
    problem why;
    json_t *shards = survey_shards(c, false, survey_ms, &why);
    json_t *waits = transition_waits(c, shards);
    for (size_t i = 0; i < json_array_size(waits); i++)
        buffer_printf(out, "%s%s", i ? ". " : "", json_string_value(json_array_get(waits, i)));
    if (out->size == 0)
        buffer_printf(out, "%s", shards ? "the directory's word is on its way" : "no node answers");
    json_decref(waits);
    json_decref(shards);
}

bool transition_await(client *c, const transition_goal *goal, uint64_t wait_ms, problem *why)
{
    uint64_t deadline_ms = clock_now().steady_ms + wait_ms;
    uint64_t pause_ms = FIRST_POLL_MS;
    buffer line = {0};
    for (uint64_t now_ms; (now_ms = clock_now().steady_ms) < deadline_ms; line.size = 0) {
        client_refresh(c, deadline_ms - now_ms);
        if (is_reached(client_roster(c), goal)) break;
        if (isatty(STDERR_FILENO)) {
            describe_waits(c, GLANCE_MS, &line);
            output_progress("%.78s", buffer_text(&line));
        }
        clock_sleep_ms(pause_ms);
        pause_ms = MIN_OF(MAX_POLL_MS, pause_ms + pause_ms / 4);
    }
    if (!is_reached(client_roster(c), goal)) describe_waits(c, SURVEY_WAIT_MS, &line);
    bool reached = is_reached(client_roster(c), goal) ||
                   FAIL(why, PROBLEM_UNKNOWN,
                        "the change was made, and is still under way after %.6g s (%.700s). Do not "
                        "repeat it: `sherd status` follows it",
                        (double)wait_ms / 1000, buffer_text(&line));
    buffer_free(&line);
    return reached;
}
