/* sherd status: shows a survey of the network. */
#include <inttypes.h>

#include "cli/output.h"
#include "cli/session.h"
#include "cli/survey.h"
#include "cli/transition.h"
#include "format/json.h"

/* Appends a number, a name, a list of names, or "-" for null, and pads it to `width`. */
static void append_cell(buffer *line, const json_t *shard, const char *field, size_t width)
{
    size_t end = line->size + width;
    const json_t *value = json_object_get(shard, field);
    if (json_is_integer(value)) buffer_printf(line, "%lld", json_integer_value(value));
    if (json_is_string(value)) buffer_printf(line, "%s", json_string_value(value));
    if (json_is_null(value)) buffer_printf(line, "-");
    survey_append_names(line, shard, field);
    if (width > 0) buffer_printf(line, "%*s", line->size < end ? (int)(end - line->size) : 1, "");
}

static void show_shard(const json_t *shard, bool queried)
{
    buffer line = {0};
    append_cell(&line, shard, "shard", 7);
    append_cell(&line, shard, "height", 10);
    append_cell(&line, shard, "leader", 10);
    append_cell(&line, shard, "locks", 7);
    append_cell(&line, shard, "in_flight", 11);
    append_cell(&line, shard, "members", 0);
    survey_append_list(&line, "down", shard, "down");
    survey_append_list(&line, "fetching state", shard, "fetching_state");
    survey_append_list(&line, "disk full", shard, "disk_full");
    survey_append_list(&line, "recovery awaits", shard, "awaited");
    if (queried && !json_is_true(json_object_get(shard, "certified")))
        buffer_printf(&line, "; the shard does not answer");
    output_line("%s", buffer_text(&line));
    buffer_free(&line);
}

/* The active nodes that have no seat, and are not about to get one. */
static json_t *json_of_spares(const client *c)
{
    const roster *r = client_roster(c);
    json_t *spares = json_array();
    for (uint32_t node = 0; node < r->node_count; node++) {
        bool is_spare = r->standings[node] == STANDING_ACTIVE &&
                        !(r->growth == GROWTH_FOUNDING && member_list_has(&r->founders, node));
        for (uint32_t shard = 0; is_spare && shard < r->shard_count; shard++)
            is_spare = !member_list_has(&r->shards[shard].members, node) &&
                       !member_list_has(&r->shards[shard].target, node);
        if (is_spare) json_array_append_new(spares, json_string(r->nodes[node].name));
    }
    return spares;
}

static json_t *json_of_status(const client *c, json_t *shards)
{
    const genesis *g = client_genesis(c);
    const roster *r = client_roster(c);
    json_t *admins = json_of_keys(r->admins, r->admin_count);
    json_t *measurements = json_of_digests(r->measurements, r->measurement_count);
    return json_pack("{s:o, s:s, s:o, s:b, s:o, s:o, s:o, s:o, s:o, s:o, s:O}", "network",
                     json_of_hex(digest_bytes(&g->network)), "formation",
                     formation_name(g->formation), "epoch", json_of_count(r->epoch), "transition",
                     roster_is_in_transition(r), "progress", transition_progress(c), "waits_for",
                     transition_waits(c, shards), "warnings", transition_warnings(c), "spares",
                     json_of_spares(c), "admins", admins, "measurements", measurements, "shards",
                     shards);
}

static void show_lines(const char *opening, const json_t *lines)
{
    for (size_t i = 0; i < json_array_size(lines); i++)
        output_line("%s%s", opening, json_string_value(json_array_get(lines, i)));
}

static void show(const client *c, const json_t *status, bool queried)
{
    output_line("network %s (%s), epoch %" PRIu64, client_genesis(c)->name,
                json_string_value(json_object_get(status, "network")), client_roster(c)->epoch);
    output_line("shard  height    leader    locks  in flight  members");
    const json_t *shards = json_object_get(status, "shards");
    bool any_awaited = false;
    for (size_t i = 0; i < json_array_size(shards); i++) {
        const json_t *shard = json_array_get(shards, i);
        show_shard(shard, queried);
        any_awaited = any_awaited || json_array_size(json_object_get(shard, "awaited")) > 0;
    }
    buffer spares = {0};
    survey_append_names(&spares, status, "spares");
    if (spares.size > 0) output_line("spare nodes: %s", buffer_text(&spares));
    buffer_free(&spares);
    if (json_is_true(json_object_get(status, "transition"))) output_line("in transition:");
    show_lines("  ", json_object_get(status, "waits_for"));
    show_lines("warning: ", json_object_get(status, "warnings"));
    if (any_awaited)
        output_line("Start the awaited nodes. If one cannot come back, see `sherd admin recover`.");
}

static exit_status status_in(session *s, const invocation *in)
{
    bool query_shards = !flag_given(in, "passive");
    problem why;
    json_t *shards =
        survey_shards(s->client, query_shards, client_get_options(s->client)->timeout_ms, &why);
    if (!shards) return output_failure(&why);
    json_t *status = json_of_status(s->client, shards);
    if (in->json)
        output_json(json_incref(status));
    else
        show(s->client, status, query_shards);
    json_decref(status);
    json_decref(shards);
    return STATUS_DONE;
}

static exit_status run(const invocation *in)
{
    return session_run(in, &(client_options){.timeout_ms = SURVEY_WAIT_MS}, status_in);
}

const command status_command = {
    .name = "status",
    .summary = "Show the epoch, each shard's members, and what a transition waits for",
    .details =
        "Waits 3 seconds by default, and reports what it has heard by then. Each shard orders\n"
        "one query, which certifies its height, locks and transactions in flight.",
    .example = "sherd status --json",
    .flags =
        (const flag[]){{"passive", NULL, "Only ask the nodes: order no query, so add no block"},
                       {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .run = run,
};
