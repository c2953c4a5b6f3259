/* sherd import: one transaction a row, exactly once.
 *
 *     file ─ rows ─ templates ─▶ spool ─ batcher ─▶ journal ─ sender ─▶ network
 *     └─────── all of it, first ─────┘
 *
 * docs/import.md tells what a user sees, and import/journal.h why no row runs twice. */
#include <inttypes.h>
#include <libgen.h>
#include <signal.h>
#include <stdlib.h>

#include "base/memory.h"
#include "cli/catalog.h"
#include "cli/import/batcher.h"
#include "cli/import/history.h"
#include "cli/import/report.h"
#include "cli/import/rows.h"
#include "cli/import/sender.h"
#include "cli/import/template.h"
#include "cli/import/total_row.h"
#include "cli/output.h"
#include "cli/proposal.h"
#include "cli/session.h"
#include "os/file.h"

enum {
    FIRST_TEMPLATE = 3, /* among the command's arguments */
    DEFAULT_BATCH_ROWS = 100,
    DEFAULT_IN_FLIGHT = 16,
    MAX_LIFETIME_MS = 24 * 3600 * 1000,
};

typedef struct {
    const invocation *in;
    const char *path; /* as it was typed */
    char *full_path;
    rows_options reading;
    sender_options sending;
    client_options client_settings;
    size_t template_count;
    argument_template templates[MAX_CALL_ARGUMENTS];

    row_reader *rows;
    session session;
    catalog *catalog;
    catalog_function function;
    buffer directory; /* of the journals */
    spool spool;
    buffer arguments;
    buffer numbers; /* those of the arguments that are */
    total_row_watch totals;
    buffer transaction;
    journal *journal;
    import_report report;
} import;

static volatile sig_atomic_t interrupted;

static bool read_separator(const char *text, char *out, problem *why)
{
    if (!text) return true;
    if (strcmp(text, "tab") == 0 || strcmp(text, "\\t") == 0) text = "\t";
    *out = text[0];
    return (strlen(text) == 1 && !strchr("\"\r\n", text[0]) && (uint8_t)text[0] < 0x80) ||
           FAIL(why, PROBLEM_INVALID,
                "--separator takes one character, such as ',' or ';', or the word tab");
}

static bool read_flags(import *im, problem *why)
{
    static const char *const FORMATS[] = {"auto", "csv", "jsonl", NULL}; /* as in rows_format */
    const invocation *in = im->in;
    size_t format = ROWS_DETECT;
    if (!flag_choice(in, "format", FORMATS, &format, why)) return false;
    im->reading = (rows_options){(rows_format)format, .encoding = flag_text(in, "encoding", NULL)};
    im->sending = (sender_options){DEFAULT_BATCH_ROWS, DEFAULT_IN_FLIGHT,
                                   .skip_forgotten = flag_given(in, "skip-forgotten")};
    return read_separator(flag_text(in, "separator", NULL), &im->reading.separator, why) &&
           flag_uint(in, "skip-lines", 0, UINT32_MAX, &im->reading.skipped_lines, why) &&
           flag_uint32(in, "batch", 1, MAX_ENVELOPE_TRANSACTIONS, &im->sending.batch_rows, why) &&
           flag_uint32(in, "in-flight", 1, MAX_IMPORT_IN_FLIGHT, &im->sending.in_flight, why) &&
           flag_duration_ms(in, "expires", 1000, MAX_LIFETIME_MS, &im->client_settings.lifetime_ms,
                            why);
}

static bool parse_templates(import *im, problem *why)
{
    for (size_t i = FIRST_TEMPLATE; i < im->in->argument_count; i++)
        if (!template_parse(bytes_of_text(im->in->arguments[i]),
                            &im->templates[im->template_count++], why))
            return false;
    return true;
}

static bool fail_in_file(const import *im, problem *why)
{
    problem_add_context(why, "%s", im->path);
    return false;
}

/* Checks all that needs no network. */
static bool open_file(import *im, problem *why)
{
    const char *path = strcmp(im->path, "-") == 0 ? "/dev/stdin" : im->path;
    im->rows = rows_open(path, &im->reading, why);
    if (!im->rows) return fail_in_file(im, why);
    im->full_path = realpath(path, NULL);
    if (!im->full_path) im->full_path = memory_copy(path, strlen(path) + 1); /* a pipe */

    row header;
    if (!rows_header(im->rows, &header)) return true;
    for (size_t i = 0; i < im->template_count; i++) {
        if (template_check_columns(&im->templates[i], &header, why)) continue;
        if (!strstr(why->message, "did you mean"))
            problem_set(why, why->code,
                        "%s. If that line is not the header, see --skip-lines and --separator",
                        why->message);
        return fail_in_file(im, why);
    }
    return true;
}

/* Envelopes that no node will take must not get into the journal, which would insist on them. So it
 * first sends one that has long expired: that cannot run, and a stranger's is not even ordered. */
static bool check_enrolled(const session *s, problem *why)
{
    client *c = s->client;
    client_refresh(c, client_get_options(c)->timeout_ms);
    if (roster_is_admin(client_roster(c), &s->key.public)) return true;
    const client_reply *reply = client_query_any_shard(c, &(query){.kind = QUERY_SHARD});
    if (reply->failure) return FAIL(why, reply->failure->code, "%s", reply->failure->message);

    request_head head = {.home = reply->receipt.proof.header.shard, .expiry_ms = 1};
    random_fill(head.nonce, sizeof head.nonce);
    buffer transaction = {0};
    buffer probe = {0};
    proposal_begin(&transaction, SYSTEM_WITHDRAW, 0);
    envelope_encode(&probe, &client_genesis(c)->network, &head, buffer_bytes(&transaction), 1,
                    &s->key);
    reply = client_submit(c, buffer_bytes(&probe));
    buffer_free(&transaction);
    buffer_free(&probe);
    return reply->certified ||
           FAIL(why,
                reply->failure->code == PROBLEM_FORBIDDEN ? PROBLEM_FORBIDDEN : PROBLEM_UNREACHABLE,
                "%s",
                reply->failure->code == PROBLEM_FORBIDDEN
                    ? "this key is not enrolled in the network; name one that is with --key"
                    : "the network does not say whether this key is enrolled, so nothing was sent; "
                      "see `sherd status`");
}

static bool find_function(import *im, problem *why)
{
    if (!session_open(&im->session, im->in, &im->client_settings, why) ||
        !check_enrolled(&im->session, why))
        return false;
    im->catalog = catalog_create(im->session.client);
    return catalog_find(im->catalog, bytes_of_text(im->in->arguments[1]),
                        bytes_of_text(im->in->arguments[2]), &im->function, why) &&
           catalog_check_count(&im->function, im->template_count, why);
}

static bool open_spool(import *im, problem *why)
{
    const char *given = flag_text(im->in, "journals", NULL);
    const char *profile_path = profile_locate(flag_text(im->in, "profile", NULL));
    char *copy = memory_copy(profile_path, strlen(profile_path) + 1);
    buffer_printf(&im->directory, "%s%s", given ? given : dirname(copy), given ? "" : "/imports");
    free(copy);
    if (directory_make(buffer_text(&im->directory), 0700, why))
        return spool_open(&im->spool, buffer_text(&im->directory), why);
    problem_set(why, why->code, "%s; name another folder for the journal with --journals",
                why->message);
    return false;
}

static bool encode_row(import *im, const row *r, problem *why)
{
    const catalog_function *f = &im->function;
    bool decimal_comma = flag_given(im->in, "decimal-comma");
    im->arguments.size = im->numbers.size = im->transaction.size = 0;
    for (size_t i = 0; i < im->template_count; i++) {
        template_target target = {f->parameters[i].name, f->parameters[i].type, decimal_comma};
        size_t start = im->arguments.size;
        if (!template_fill(&im->templates[i], r, &target, &im->arguments, why)) return false;
        if (template_target_is_number(&target))
            buffer_append(&im->numbers, bytes_after(buffer_bytes(&im->arguments), start));
    }
    total_row_observe(&im->totals, r, buffer_bytes(&im->numbers));
    encode_array(&im->transaction, 1);
    call_encode(&im->transaction,
                &(call){f->contract, f->name, f->parameter_count, buffer_bytes(&im->arguments)});
    if (im->transaction.size > MAX_ROW_TRANSACTION_BYTES)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "line %" PRIu64 ": its arguments pass the limit of %d bytes; shorten them",
                    r->line, MAX_ROW_TRANSACTION_BYTES);
    return im->spool.count < MAX_IMPORT_ROWS ||
           FAIL(why, PROBLEM_TOO_LARGE, "it has more than %" PRIu64 " rows; split it",
                MAX_IMPORT_ROWS);
}

static bool check_last_row(const import *im, problem *why)
{
    return im->totals.suspect_line == 0 || flag_given(im->in, "no-total-row") ||
           FAIL(why, PROBLEM_INVALID,
                "line %" PRIu64 ": it looks like a total, with empty cells and the sum of the rows "
                "above; remove it, or pass --no-total-row if it is a row like the others",
                im->totals.suspect_line);
}

static bool check_rows(import *im, problem *why)
{
    row r;
    read_step step;
    while ((step = rows_next(im->rows, &r, why)) == READ_ONE && encode_row(im, &r, why)) {
        bytes transaction = buffer_bytes(&im->transaction);
        uint32_t home = catalog_choose_home(im->catalog, transaction, &im->session.key.public);
        if (!spool_add(&im->spool, &(spooled_row){r.line, home, transaction}, why)) return false;
        output_progress("Checking line %" PRIu64, r.line);
    }
    if (step == READ_END && check_last_row(im, why)) return true;
    problem_set(why, why->code, "%s. Nothing was sent", why->message);
    return fail_in_file(im, why);
}

/* Hashes each word with its closing NUL, so that no two lists hash alike. */
static digest hash_words(const digest *network, const char *const *words, size_t count)
{
    hasher h;
    hasher_start(&h);
    hasher_add(&h, digest_bytes(network));
    for (size_t i = 0; i < count; i++) hasher_add(&h, bytes_of(words[i], strlen(words[i]) + 1));
    return hasher_finish(&h);
}

static bool open_journal(import *im, problem *why)
{
    const digest *network = &im->session.profile.genesis.network;
    import_identity identity = {
        .target = hash_words(network, im->in->arguments + 1, 2),
        .contents = rows_digest(im->rows),
        .templates = hash_words(network, im->in->arguments + FIRST_TEMPLATE, im->template_count),
        .path = bytes_of_text(im->full_path),
        .rows = im->spool.count,
        .ordered = flag_given(im->in, "ordered"),
    };
    const char *directory = buffer_text(&im->directory);
    bool again = flag_given(im->in, "again");
    if (spool_digest(&im->spool, identity.rows, &identity.transactions, why) &&
        history_check(directory, &identity, &im->spool, again, why))
        im->journal = journal_open(directory, &identity, again, report_listener(&im->report), why);
    return im->journal != NULL || fail_in_file(im, why);
}

static void on_interrupt(int number)
{
    (void)number;
    interrupted = 1;
}

static bool on_step(void *context, problem *why)
{
    import *im = context;
    report_progress(&im->report, journal_totals(im->journal));
    return !interrupted || FAIL(why, PROBLEM_UNKNOWN, "interrupted; " RESUME_ADVICE);
}

static exit_status send_rows(import *im)
{
    const import_totals *totals = journal_totals(im->journal);
    report_start(&im->report, im->spool.count, totals);
    signal(SIGINT, on_interrupt);
    signal(SIGTERM, on_interrupt);
    im->sending.context = im;
    im->sending.on_step = on_step;
    problem why;
    bool finished = sender_run(im->session.client, &im->session.key, &im->spool, im->journal,
                               &im->sending, &why);
    exit_status status = report_totals(&im->report, totals);
    if (finished) return status;
    if (why.code == PROBLEM_SYSTEM)
        problem_set(&why, why.code, "%s; fix that and " RESUME_ADVICE, why.message);
    return output_failure(&why);
}

static void import_free(import *im)
{
    report_free(&im->report);
    journal_close(im->journal);
    buffer_free(&im->transaction);
    buffer_free(&im->numbers);
    buffer_free(&im->arguments);
    spool_close(&im->spool);
    buffer_free(&im->directory);
    if (im->catalog) catalog_destroy(im->catalog);
    if (im->session.client) session_close(&im->session);
    rows_close(im->rows);
    for (size_t i = 0; i < im->template_count; i++) template_free(&im->templates[i]);
    free(im->full_path);
}

static exit_status run(const invocation *in)
{
import im = {.in = in, .path = in->arguments[0], .report = {in->arguments[0], in->json, .log_progress = flag_given(in, "progress") }, };
    problem why;
    bool ready = read_flags(&im, &why) && parse_templates(&im, &why) && open_file(&im, &why) &&
                 find_function(&im, &why) && open_spool(&im, &why) && check_rows(&im, &why) &&
                 open_journal(&im, &why);
    exit_status status = ready ? send_rows(&im) : output_failure(&why);
    import_free(&im);
    return status;
}

static const flag FLAGS[] = {
    {"ordered", NULL, "Run each row only after the one above it has ended"},
    {"again", NULL, "Run every row once more, though the file was imported before"},
    {"format", "csv|jsonl", "What the file holds (default: found from its start)"},
    {"separator", "CHARACTER", "Between CSV's cells, or tab (default: found from the header)"},
    {"encoding", "NAME", "Of a file with no byte-order mark, as iconv names it (default UTF-8)"},
    {"skip-lines", "COUNT", "Ignore this many lines above the header"},
    {"decimal-comma", NULL, "Amounts are written like 12,50"},
    {"no-total-row", NULL, "The last row is a row, though it looks like a total"},
    {"batch", "ROWS", "Rows under one signature (default 100)"},
    {"in-flight", "ENVELOPES", "Envelopes sent and not yet answered (default 16)"},
    {"expires", "SECONDS", "How long a signed row may still run (default 300)"},
    {"timeout", "SECONDS", "Stop when no row has ended for this long (default 30)"},
    {"progress", NULL, "Print a line for each percent, as for a log"},
    {"journals", "DIR", "Where journals are kept (default: imports/ beside the profile)"},
    {"skip-forgotten", NULL, "List rows whose outcome the network has forgotten, and go on"},
    {0},
};

const command import_command = {
    .name = "import",
    .arguments = "FILE CONTRACT FUNCTION TEMPLATE...",
    .summary = "Run one transaction for each row of CSV or JSON Lines",
    .details =
        "Each template makes one argument: {column} is that cell, and {{ and }} are braces.\n"
        "The whole file is checked before anything is sent. After an interruption, run the\n"
        "same command again, without --again: it finishes the rest and repeats none.",
    .example = "sherd import orders.csv bank pay '{payer}' '{bank}/{account}' '{amount}'",
    .flags = FLAGS,
    .common = COMMON_JSON | COMMON_PROFILE | COMMON_KEY,
    .least_arguments = FIRST_TEMPLATE,
    .most_arguments = FIRST_TEMPLATE + MAX_CALL_ARGUMENTS,
    .run = run,
};
