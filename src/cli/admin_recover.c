/* sherd admin recover: lets a stopped shard recover without one member.
 *
 *     survey ─▶ is it needed? ─▶ warn, confirm ─▶ sign ─▶ a quorum? ─▶ send ─▶ certified answer
 *                                                             └─▶ the file goes to the next admin
 *
 * Each admin's run checks the shard for itself, so nobody signs on another's word. */
#include <inttypes.h>
#include <poll.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/output.h"
#include "cli/session.h"
#include "cli/survey.h"
#include "format/json.h"
#include "format/waiver.h"
#include "os/clock.h"
#include "os/file.h"

enum {
    MAX_WAIVER_BYTES = 512 * KIB,
    CONFIRM_WAIT_MS = 5 * 60 * 1000,
    SEND_WAIT_MS = 5000,
};

typedef struct {
    session *session;
    const invocation *in;
    const genesis *genesis;
    const roster *roster;
    committee committee; /* in which the node has its seat */
    const char *name;
    const char *path;    /* of the waiver's file, or NULL */
    const json_t *shard; /* as surveyed; NULL if none of its members answered */
    buffer encoded;
    waiver waiver; /* points into `encoded`, once that is not empty */
} recovery;

static bool is_stopped(const json_t *shard)
{
    return !json_is_true(json_object_get(shard, "certified"));
}

static void explain_shard(const json_t *shard)
{
    buffer line = {0};
    buffer_printf(&line, "shard %lld is stopped",
                  json_integer_value(json_object_get(shard, "shard")));
    survey_append_list(&line, "it awaits", shard, "awaited");
    survey_append_list(&line, "down", shard, "down");
    survey_append_list(&line, "without a whole log", shard, "lost_log");
    output_line("%s", buffer_text(&line));
    buffer_free(&line);
}

static exit_status explain(const invocation *in, const roster *known, const json_t *shards)
{
    json_t *stopped = json_array();
    for (size_t i = 0; i < json_array_size(shards); i++)
        if (is_stopped(json_array_get(shards, i)))
            json_array_append(stopped, json_array_get(shards, i));
    json_t *shown = json_pack("{s:o}", "stopped", stopped);
    if (in->json) {
        output_json(shown);
        return STATUS_DONE;
    }
    for (size_t i = 0; i < json_array_size(stopped); i++) explain_shard(json_array_get(stopped, i));
    if (json_array_size(stopped) == 0) {
        output_line("Every shard answers: there is nothing to recover.");
    } else {
        output_line("Start each node that is down, with its folder: that risks nothing.");
        output_line("If an awaited node is gone for good or has lost its log, %u of the %u admins",
                    admin_quorum(known->admin_count), known->admin_count);
        output_line("can go on without it: sherd admin recover NODE");
    }
    json_decref(shown);
    return STATUS_DONE;
}

static bool is_named(const recovery *r, uint32_t node)
{
    return strcmp(atlas_node_name(client_atlas(r->session->client), node), r->name) == 0;
}

/* A node that is changing shards has two seats. The one to waive is in a shard that awaits it, or
 * else in one that is stopped. A file that other admins have begun settles the choice. */
static bool find_member(recovery *r, const json_t *shards, problem *why)
{
    bool has_file = r->encoded.size > 0;
    int best = -1;
    for (uint32_t shard = 0; shard < r->roster->shard_count; shard++) {
        const committee *c = atlas_newest(client_atlas(r->session->client), shard);
        const json_t *surveyed = json_array_get(shards, shard);
        int need = is_stopped(surveyed) + survey_lists(surveyed, "awaited", r->name);
        for (uint32_t i = 0; c && i < c->size; i++) {
            uint32_t node = c->members[i].node;
            if (!is_named(r, node) || need <= best) continue;
            if (has_file && (r->waiver.shard != shard || r->waiver.node != node)) continue;
            best = need;
            r->committee = *c;
            r->shard = surveyed;
            r->waiver.shard = shard;
            r->waiver.node = node;
        }
    }
    if (best >= 0) return true;
    if (has_file && !is_named(r, r->waiver.node))
        return FAIL(why, PROBLEM_INVALID, "%s waives %s, and not %s; name that node, or a new file",
                    r->path, atlas_node_name(client_atlas(r->session->client), r->waiver.node),
                    r->name);
    return FAIL(why, PROBLEM_INVALID, "no node %.80s has a seat%s; `sherd status` lists them",
                r->name, has_file ? " in that waiver's shard" : "");
}

static bool decode_and_verify(recovery *r, problem *why)
{
    claims needed = {0};
    bool sound =
        waiver_decode(buffer_bytes(&r->encoded), &r->genesis->network, &r->waiver, &needed, why) &&
        (claims_verify(&needed) ||
         FAIL(why, PROBLEM_UNVERIFIED,
              "an admin's signature does not hold; start again with a new file"));
    claims_free(&needed);
    return sound;
}

/* Of the current admins. */
static uint32_t count_signatures(const recovery *r)
{
    return waiver_count_admins(&r->waiver, r->roster->admins, r->roster->admin_count);
}

/* Takes up the waiver that other admins have begun, if the file exists. */
static bool read_file(recovery *r, problem *why)
{
    if (!r->path) return true;
    if (!file_read(r->path, MAX_WAIVER_BYTES, &r->encoded, why))
        return why->code == PROBLEM_NOT_FOUND;
    if (decode_and_verify(r, why)) return true;
    problem_add_context(why, "%s", r->path);
    return false;
}

/* Sets the waiver's term, which must be that of the file if there is one. */
static bool check_term(recovery *r, problem *why)
{
    uint64_t term = (uint64_t)json_integer_value(json_object_get(r->shard, "term"));
    if (r->encoded.size > 0 && r->waiver.generation != term)
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "%s is for term %" PRIu64 ", and shard %u is in term %" PRIu64
                    "; start again with a new file",
                    r->path, r->waiver.generation, r->waiver.shard, term);
    r->waiver.generation = term;
    uint64_t now_ms = clock_now().wall_ms;
    if (r->encoded.size == 0) r->waiver.issued_ms = now_ms;
    return r->waiver.issued_ms <= now_ms + r->genesis->settings.clock_skew_ms ||
           FAIL(why, PROBLEM_FORBIDDEN,
                "%s is dated in the future, so no later waiver could replace it; compare the "
                "admins' clocks, and start again with a new file",
                r->path);
}

static bool check_need(recovery *r, problem *why)
{
    bool forced = flag_given(r->in, "force");
    uint32_t shard = r->waiver.shard;
    const committee *c = &r->committee;
    if (r->shard && !is_stopped(r->shard))
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "shard %u is not stopped: it has just answered, and needs no waiver", shard);
    if (c->quorum == c->size)
        return FAIL(
            why, PROBLEM_FORBIDDEN,
            "shard %u needs all of its %u members, and can waive none; bring back %s's folder",
            shard, c->size, r->name);
    if (!json_is_integer(json_object_get(r->shard, "term"))) {
        r->shard = NULL;
        return (forced && r->encoded.size > 0) ||
               FAIL(why, PROBLEM_UNREACHABLE,
                    "no member of shard %u answers; start those that are left. --force adds a "
                    "signature to another admin's --waiver FILE without seeing the shard",
                    shard);
    }
    if (!forced && !survey_lists(r->shard, "awaited", r->name))
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "shard %u does not await %s; `sherd admin recover` says whom it does. For a "
                    "member that answers but will not take part honestly, add --force",
                    shard, r->name);
    return check_term(r, why);
}

static void warn(const recovery *r)
{
    output_note("WARNING: this lets shard %u recover from term %" PRIu64 " without %s.",
                r->waiver.shard, r->waiver.generation, r->name);
    output_note(
        "If %s is the only honest member that holds some decided block, that block is lost:",
        r->name);
    output_note("acknowledged transactions may vanish, and those across shards be left half done.");
    output_note("That takes another member that lies, or that runs on an old copy of its log.");
    output_note("Starting %s with its folder risks nothing. A waiver cannot be taken back.",
                r->name);
}

static bool confirm(const recovery *r, problem *why)
{
    warn(r);
    if (flag_given(r->in, "yes")) return true;
    if (!isatty(STDIN_FILENO))
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "nothing was signed or sent: confirm on a terminal, or pass --yes");
    output_note("Type %s to go on:", r->name);
    char typed[MAX_NAME_BYTES + 2];
    struct pollfd terminal = {.fd = STDIN_FILENO, .events = POLLIN};
    ssize_t size =
        poll(&terminal, 1, CONFIRM_WAIT_MS) > 0 ? read(STDIN_FILENO, typed, sizeof typed) : 0;
    return (size > 0 && typed[size - 1] == '\n' &&
            bytes_equal(bytes_of(typed, (size_t)size - 1), bytes_of_text(r->name))) ||
           FAIL(why, PROBLEM_FORBIDDEN, "not confirmed, so nothing was signed or sent");
}

static bool has_quorum(const recovery *r)
{
    return count_signatures(r) >= admin_quorum(r->roster->admin_count);
}

/* In memory only: the signature leaves this process after the confirmation. */
static bool sign(recovery *r, problem *why)
{
    if (has_quorum(r)) return true;
    if (!session_load_key(r->session, r->in, why)) return false;
    if (!roster_is_admin(r->roster, &r->session->key.public))
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "only an admin can sign a waiver; name an admin's key with --key FILE");
    buffer longer = {0};
    waiver_sign(&longer, &r->genesis->network, &r->waiver, &r->session->key);
    buffer_free(&r->encoded);
    r->encoded = longer;
    return decode_and_verify(r, why) &&
           (r->path || has_quorum(r) ||
            FAIL(why, PROBLEM_INVALID,
                 "%u of the %u admins must sign; add --waiver FILE, and pass that file along",
                 admin_quorum(r->roster->admin_count), r->roster->admin_count));
}

typedef struct {
    bool taken;
    problem refusal;
} sending;

/* A node's refusal tells more than that another is down. */
static void on_sent(void *context, const problem *failure, bytes body)
{
    (void)body;
    sending *s = context;
    if (!failure)
        s->taken = true;
    else if (s->refusal.code != PROBLEM_FORBIDDEN)
        s->refusal = *failure;
}

/* Every other member, since the first to take it could be a liar that keeps it to itself. */
static bool is_recipient(const recovery *r, size_t endpoint)
{
    const client *c = r->session->client;
    for (uint32_t i = 0; i < r->committee.size; i++) {
        uint32_t node = r->committee.members[i].node;
        if (node != r->waiver.node && client_endpoint_of_node(c, node) == endpoint) return true;
    }
    return endpoint >= r->genesis->node_count && client_endpoint_is_named(c, endpoint);
}

static bool send_waiver(recovery *r, problem *why)
{
    client *c = r->session->client;
    sending sent = {0};
    for (size_t i = 0; i < client_endpoint_count(c); i++)
        if (is_recipient(r, i))
            client_post(c, i, "/v1/waivers", buffer_bytes(&r->encoded), SEND_WAIT_MS, on_sent,
                        &sent);
    client_drain(c);
    return sent.taken ||
           FAIL(why, sent.refusal.code, "no node took the waiver: %.900s", sent.refusal.message);
}

/* Another awaited member that this waiver will not bring back, or NULL. */
static const char *also_missing(const recovery *r)
{
    const json_t *awaited = json_object_get(r->shard, "awaited");
    for (size_t i = 0; i < json_array_size(awaited); i++) {
        const char *other = json_string_value(json_array_get(awaited, i));
        if (strcmp(other, r->name) != 0 &&
            (survey_lists(r->shard, "down", other) || survey_lists(r->shard, "lost_log", other)))
            return other;
    }
    return NULL;
}

static void report(const recovery *r, const char *status)
{
    if (!r->in->json) {
        output_line("%s: %s of shard %u, term %" PRIu64 "; %u of %u signatures", status, r->name,
                    r->waiver.shard, r->waiver.generation, count_signatures(r),
                    admin_quorum(r->roster->admin_count));
        return;
    }
    output_json(
        json_pack("{s:s, s:s, s:i, s:o, s:i, s:i}", "status", status, "node", r->name, "shard",
                  (int)r->waiver.shard, "term", json_of_count(r->waiver.generation), "signatures",
                  (int)count_signatures(r), "quorum", (int)admin_quorum(r->roster->admin_count)));
}

static exit_status await_shard(const recovery *r)
{
    uint32_t shard = r->waiver.shard;
    const char *other = also_missing(r);
    if (other) {
        report(r, "sent");
        const committee *c = &r->committee;
        output_note("Shard %u also awaits %s: start it, or waive it too. Only the newest %u of its "
                    "waivers count.",
                    shard, other, c->size - c->quorum);
        return STATUS_DONE;
    }
    const client_reply *reply =
        client_query(r->session->client, &(query){.kind = QUERY_SHARD, .head.home = shard});
    report(r, reply->failure ? "sent" : "recovered");
    if (!reply->failure) {
        output_note("Shard %u answers again, at block %" PRIu64 ".", shard,
                    reply->receipt.proof.header.height);
        return STATUS_DONE;
    }
    output_note("sherd: the waiver was taken, but shard %u has not answered yet; `sherd admin "
                "recover` says whom it still awaits",
                shard);
    return STATUS_UNREACHABLE;
}

static exit_status waive(recovery *r)
{
    problem why;
    if (!check_need(r, &why) || !sign(r, &why) || !confirm(r, &why) ||
        (r->path && !file_replace(r->path, buffer_bytes(&r->encoded), 0644, &why)))
        return output_failure(&why);
    if (!has_quorum(r)) {
        report(r, "signed");
        output_note("Nothing is sent yet. Give %s to another admin, who runs: sherd admin recover "
                    "%s --waiver FILE",
                    r->path, r->name);
        return STATUS_DONE;
    }
    if (send_waiver(r, &why)) return await_shard(r);
    if (r->path) problem_add_context(&why, "%s is complete, and any machine can send it", r->path);
    return output_failure(&why);
}

static exit_status recover_in(session *s, const invocation *in)
{
    recovery r = {.session = s,
                  .in = in,
                  .genesis = client_genesis(s->client),
                  .roster = client_roster(s->client),
                  .name = in->argument_count > 0 ? in->arguments[0] : NULL,
                  .path = flag_text(in, "waiver", NULL)};
    problem why = {PROBLEM_INVALID,
                   "name the node that the waiver is for: sherd admin recover NODE"};
    if (r.name ? !read_file(&r, &why) : r.path != NULL) {
        buffer_free(&r.encoded);
        return output_failure(&why);
    }
    json_t *shards = survey_shards(s->client, true, SURVEY_WAIT_MS, &why);
    exit_status status;
    if ((!shards && (!r.name || why.code != PROBLEM_UNREACHABLE)) ||
        (r.name && !find_member(&r, shards, &why)))
        status = output_failure(&why);
    else
        status = r.name ? waive(&r) : explain(in, r.roster, shards);
    json_decref(shards);
    buffer_free(&r.encoded);
    return status;
}

static exit_status run(const invocation *in)
{
    /* With less time than a survey takes, a slow shard would pass for a stopped one. */
    uint64_t timeout_ms = SURVEY_WAIT_MS;
    problem why;
    if (!flag_duration_ms(in, "timeout", SURVEY_WAIT_MS, UINT32_MAX, &timeout_ms, &why))
        return output_failure(&why);
    return session_run(in, NULL, recover_in);
}

const command admin_recover_command = {
    .name = "admin recover",
    .arguments = "[NODE]",
    .summary = "Let a stopped shard go on without a lost member",
    .details =
        "With no node, says which shards are stopped and whom they await. With one, signs a\n"
        "waiver for it, which can lose decided blocks if another member is faulty too. More\n"
        "than half of the admins must sign: each runs this with the same --waiver FILE.",
    .example = "sherd admin recover\n"
               "sherd admin recover node2 --waiver node2.waiver",
    .flags = (const flag[]){{"waiver", "FILE", "Gather the admins' signatures in this file"},
                            {"yes", NULL, "Accept the risk without being asked"},
                            {"force", NULL,
                             "Waive a member that the stopped shard does not seem to await"},
                            {"key", "FILE", "Sign with this admin's key instead of the profile's"},
                            {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE,
    .most_arguments = 1,
    .run = run,
};
