/* sherd audit: checks stopped nodes' folders, with nothing but genesis.
 *
 * The work is done in a child process, because LMDB trusts its file and a false one can crash it.
 */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/audit_files.h"
#include "cli/output.h"
#include "client/profile.h"
#include "format/json.h"

#define AUDIT_COUNT_NAME(name, text) text,
static const char *const COUNT_NAMES[] = {AUDIT_COUNTS(AUDIT_COUNT_NAME)};

typedef struct {
    const invocation *in;
    genesis genesis;
    char genesis_path[PATH_MAX]; /* empty if it was given as a flag */
    audit_input input;
    char workspace[PATH_MAX];
    audit_report report;
} inspection;

static json_t *json_of_text(const char *text)
{
    return json_of_string(bytes_of_text(text));
}

static json_t *json_of_difference(const audit_difference *d)
{
    if (!d->check) return json_null();
    buffer file = {0};
    buffer_printf(&file, "%s/%s", d->folder, d->file);
    json_t *json = json_pack("{s:s, s:o, s:o, s:o, s:o, s:o}", "check", d->check, "shard",
                             d->shard == NO_SHARD ? json_null() : json_integer(d->shard), "height",
                             d->height ? json_of_count(d->height) : json_null(), "file",
                             json_of_string(buffer_bytes(&file)), "offset",
                             d->offset ? json_of_count(d->offset) : json_null(), "message",
                             json_of_text(d->what.message));
    buffer_free(&file);
    return json;
}

static json_t *json_of_folders(const inspection *i)
{
    json_t *list = json_array();
    for (const audit_folder *f = i->input.folders; f < i->input.folders + i->input.folder_count;
         f++) {
        if (f->records == 0) continue;
        json_array_append_new(
            list,
            json_pack("{s:o, s:s, s:i, s:o, s:o, s:o, s:o, s:o, s:o}", "path",
                      json_of_text(f->path), "node", f->node, "shard", (int)f->shard, "records",
                      json_of_count(f->records), "blocks", json_of_count(f->blocks), "first_height",
                      json_of_count(f->first_height), "height", json_of_count(f->last_height),
                      "state_height", json_of_count(f->state_height), "state_entries",
                      json_of_count(f->state_entries)));
    }
    return list;
}

static json_t *json_of_shards(const inspection *i)
{
    json_t *list = json_array();
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        const audit_shard *s = &i->report.shards[shard];
        if (s->counts[AUDITED_FOLDERS] == 0) continue;
        json_t *json = json_pack("{s:i}", "shard", (int)shard);
        for (size_t kind = 0; kind < AUDIT_COUNT_KINDS; kind++)
            json_object_set_new(json, COUNT_NAMES[kind], json_of_count(s->counts[kind]));
        json_object_set_new(json, "last_header",
                            s->counts[AUDITED_EXECUTED] ? json_of_hex(digest_bytes(&s->last_header))
                                                        : json_null());
        json_array_append_new(list, json);
    }
    return list;
}

static json_t *json_of_unchecked(const audit_report *report)
{
    json_t *list = json_array();
    for (size_t at = 0; at < report->unchecked.size;) {
        const char *line = (const char *)report->unchecked.data + at;
        json_array_append_new(list, json_of_text(line));
        at += strlen(line) + 1;
    }
    if (report->unchecked_count > MAX_UNCHECKED_LINES)
        json_array_append_new(list, json_sprintf("and %" PRIu64 " more",
                                                 report->unchecked_count - MAX_UNCHECKED_LINES));
    return list;
}

static void show_shard(const inspection *i, uint32_t shard)
{
    const uint64_t *n = i->report.shards[shard].counts;
    output_line("shard %u, to block %" PRIu64, shard, n[AUDITED_HEIGHT]);
    for (const audit_folder *f = i->input.folders; f < i->input.folders + i->input.folder_count;
         f++)
        if (f->records > 0 && f->shard == shard)
            output_line("  folder        %s (%s): %" PRIu64 " records, blocks %" PRIu64
                        " to %" PRIu64 ", state at block %" PRIu64,
                        f->path, f->node, f->records, f->first_height, f->last_height,
                        f->state_height);
    output_line("  certificates  %" PRIu64 "; terms closed: %" PRIu64 ", recoveries: %" PRIu64
                ", waivers: %" PRIu64 ", handovers: %" PRIu64,
                n[AUDITED_CERTIFICATES], n[AUDITED_TERMS], n[AUDITED_RECOVERIES],
                n[AUDITED_WAIVERS], n[AUDITED_HANDOVERS]);
    output_line("  signatures    %" PRIu64 " envelopes with %" PRIu64 " transactions, %" PRIu64
                " stream batches, %" PRIu64 " bulletins",
                n[AUDITED_ENVELOPES], n[AUDITED_TRANSACTIONS], n[AUDITED_BATCHES],
                n[AUDITED_BULLETINS]);
    output_line("  executed      %" PRIu64 " of %" PRIu64 " blocks", n[AUDITED_EXECUTED],
                n[AUDITED_BLOCKS]);
    output_line("  results       %" PRIu64 " stored headers, %" PRIu64 " certified roots, %" PRIu64
                " stored states",
                n[AUDITED_HEADERS], n[AUDITED_ROOTS], n[AUDITED_STATES]);
    output_line("  agreement     %" PRIu64 " heights between replicas, %" PRIu64
                " results with their senders",
                n[AUDITED_SHARED], n[AUDITED_MATCHED]);
}

static void show_difference(const audit_difference *d)
{
    buffer line = {0};
    if (d->shard != NO_SHARD) buffer_printf(&line, "shard %u, ", d->shard);
    if (d->height > 0) buffer_printf(&line, "block %" PRIu64 ", ", d->height);
    buffer_printf(&line, "%s/%s", d->folder, d->file);
    if (d->offset > 0) buffer_printf(&line, " at byte %" PRIu64, d->offset);
    output_line("FAILED (%s): %s: %s", d->check, buffer_text(&line), d->what.message);
    buffer_free(&line);
}

static exit_status show(const inspection *i)
{
    const audit_report *report = &i->report;
    bool complete = !report->difference.check && report->unchecked_count == 0;
    bool ok = flag_given(i->in, "complete") ? complete : !report->difference.check;
    json_t *network = json_of_hex(digest_bytes(&i->genesis.network));
    json_t *unchecked = json_of_unchecked(report);
    json_t *shown =
        json_pack("{s:b, s:b, s:o, s:o, s:o, s:o, s:o}", "ok", ok, "complete", complete, "network",
                  network, "difference", json_of_difference(&report->difference), "unchecked",
                  unchecked, "shards", json_of_shards(i), "folders", json_of_folders(i));
    if (i->in->json) {
        output_json(shown);
        return ok ? STATUS_DONE : STATUS_FAILED;
    }
    output_line("network %s (%s)", i->genesis.name, json_string_value(network));
    if (i->genesis_path[0])
        output_line("  on the word of %s; --genesis names your own copy", i->genesis_path);
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        if (report->shards[shard].counts[AUDITED_FOLDERS] > 0) show_shard(i, shard);
    for (size_t line = 0; line < json_array_size(unchecked); line++)
        output_field("NOT CHECKED:", json_array_get(unchecked, line));
    if (report->difference.check)
        show_difference(&report->difference);
    else
        output_line("%s: %s", ok ? "ok" : "FAILED",
                    complete ? "every check passed"
                             : "no difference was found, but not everything could be checked");
    json_decref(shown);
    return ok ? STATUS_DONE : STATUS_FAILED;
}

static void show_progress(void *context, uint32_t shard, uint64_t height, uint64_t last_height)
{
    (void)context;
    output_progress("shard %u: block %" PRIu64 " of %" PRIu64, shard, height, last_height);
}

static exit_status inspect(inspection *i)
{
    audit_host host = {i->workspace, audit_workspace_table, show_progress};
    problem why;
    bool carried_out = audit_run(&i->genesis, &i->input, &host, &i->report, &why);
    exit_status status = carried_out ? show(i) : output_failure(&why);
    audit_report_free(&i->report);
    audit_workspace_remove(i->workspace);
    return status;
}

static exit_status report_crash(const inspection *i, int signal_number)
{
    problem why;
    problem_set(
        &why, PROBLEM_DAMAGED,
        "the audit was ended by a signal (%s), as a malformed state/data.mdb can cause; audit each "
        "folder alone to find it, and a copy without state/ to check its log",
        strsignal(signal_number));
    if (i->in->json)
        output_json(json_pack("{s:b, s:b, s:{s:s, s:s}}", "ok", false, "complete", false,
                              "difference", "check", "crash", "message", why.message));
    return output_failure(&why);
}

/* Returns in both processes, and the child's status becomes the parent's. */
static exit_status inspect_in_child(inspection *i)
{
    signal(SIGCHLD, SIG_DFL);
    pid_t child = fork();
    if (child == 0) prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (child <= 0) return inspect(i);
    signal(SIGINT, SIG_IGN); /* the child gets it too, and leaves the workspace to this process */
    int ending = W_EXITCODE(STATUS_FAILED, 0);
    while (waitpid(child, &ending, 0) < 0 && errno == EINTR) continue;
    audit_workspace_remove(i->workspace);
    signal(SIGINT, SIG_DFL);
    if (WIFSIGNALED(ending) && WTERMSIG(ending) == SIGINT) raise(SIGINT);
    return WIFEXITED(ending) ? (exit_status)WEXITSTATUS(ending) : report_crash(i, WTERMSIG(ending));
}

static bool open_folders(inspection *i, problem *why)
{
    for (size_t at = 0; at < i->in->argument_count; at++)
        if (!audit_input_add_node(&i->input, i->in->arguments[at], why)) return false;
    const char *given = flag_text(i->in, "genesis", NULL);
    return given ? profile_read_genesis(given, &i->genesis, why)
                 : audit_folder_genesis(i->in->arguments[0], i->genesis_path, &i->genesis, why);
}

static exit_status run(const invocation *in)
{
    inspection i = {.in = in};
    problem why;
    bool opened = open_folders(&i, &why);
    exit_status status = opened && audit_workspace_make(i.workspace, &why) ? inspect_in_child(&i)
                                                                           : output_failure(&why);
    if (opened) genesis_free(&i.genesis);
    audit_input_free(&i.input);
    return status;
}

const command audit_command = {
    .name = "audit",
    .arguments = "DIR...",
    .summary = "Check stopped nodes' folders, and execute their blocks again",
    .details =
        "Offline and read-only, and needs no private key. Checks checksums, certificates,\n"
        "handovers and signatures, and compares the stored state with what the blocks give. With\n"
        "several folders it compares replicas, and what shards sent one another. Works in $TMPDIR.",
    .example = "sherd dev down && sherd audit .sherd/node*\n"
               "sherd audit copies/node0 copies/node3 --genesis genesis.json --json",
    .flags =
        (const flag[]){{"genesis", "FILE", "The network to trust (default: the first folder's)"},
                       {"complete", NULL, "Fail also if anything could not be checked"},
                       {0}},
    .common = COMMON_JSON,
    .least_arguments = 1,
    .most_arguments = ANY_NUMBER,
    .run = run,
};
