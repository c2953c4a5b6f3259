#include "cli/submit.h"

#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/output.h"
#include "cli/receipt_file.h"
#include "format/json.h"

static const int INTERRUPTIONS[] = {SIGINT, SIGTERM, SIGHUP};
static char last_words[256]; /* made beforehand, because a signal handler cannot format */
static size_t last_words_size;

static void on_interruption(int signal_number)
{
    (void)signal_number;
    ssize_t ignored = write(STDERR_FILENO, last_words, last_words_size);
    (void)ignored;
    _exit(STATUS_UNREACHABLE);
}

/* Whoever gives up on a slow command must still learn the id, or they may pay twice. */
static const client_reply *submit_announcing_interruption(client *c, bytes encoded, const char *id)
{
    snprintf(last_words, sizeof last_words,
             "sherd: interrupted, so the outcome is unknown. Do not repeat the transaction before "
             "`sherd tx %s` has settled it\n",
             id);
    last_words_size = strlen(last_words);
    struct sigaction announce = {.sa_handler = on_interruption};
    struct sigaction before[COUNT_OF(INTERRUPTIONS)];
    for (size_t i = 0; i < COUNT_OF(INTERRUPTIONS); i++) {
        sigaction(INTERRUPTIONS[i], NULL, &before[i]);
        if (before[i].sa_handler != SIG_IGN) sigaction(INTERRUPTIONS[i], &announce, NULL);
    }
    const client_reply *reply = client_submit(c, encoded);
    for (size_t i = 0; i < COUNT_OF(INTERRUPTIONS); i++)
        sigaction(INTERRUPTIONS[i], &before[i], NULL);
    return reply;
}

exit_status submit_session_run(const invocation *in,
                               exit_status (*work)(session *s, const invocation *in))
{
    client_options options = {0};
    problem why;
    if (!flag_duration_ms(in, "expires", 1000, UINT32_MAX * UINT64_C(1000), &options.lifetime_ms,
                          &why) ||
        !receipt_file_check(in, &why))
        return output_failure(&why);
    return session_run(in, &options, work);
}

static exit_status report_failure(const invocation *in, const char *id, const problem *failure)
{
    if (in->json && failure->code == PROBLEM_UNKNOWN)
        output_json(json_pack("{s:s, s:s, s:n, s:n, s:[]}", "id", id, "status", "unknown", "result",
                              "error", "shards"));
    return output_failure(failure);
}

exit_status submit_transaction(session *s, const invocation *in, uint32_t home, bytes transaction,
                               void (*show)(const invocation *in, json_t *ended, void *context),
                               void *context)
{
    buffer encoded = {0};
    client_sign(s->client, &s->key, home, transaction, 1, &encoded);
    envelope signed_as;
    problem why;
    if (!envelope_decode(buffer_bytes(&encoded), &s->profile.genesis.network, &signed_as, &why)) {
        buffer_free(&encoded);
        return output_failure(&why);
    }
    char id[TRANSACTION_ID_TEXT];
    transaction_id_print(&signed_as.id, 0, id);
    const client_reply *reply =
        submit_announcing_interruption(s->client, buffer_bytes(&encoded), id);
    buffer_free(&encoded);
    if (reply->failure) return report_failure(in, id, reply->failure);

    decoder outcomes = decoder_of(reply->receipt.proof.answer.items);
    outcome ended = outcome_decode(&outcomes);
    bool saved = receipt_file_write_reply(in, s->client, reply, &why);
    show(in, json_of_outcome(&ended, &signed_as.id, 0), context);
    if (!ended.committed) output_note_text("sherd: aborted: ", ended.error);
    if (!saved)
        output_note("sherd: the transaction %s, but %s. Do not repeat it: run `sherd tx %s "
                    "--receipt FILE`",
                    ended.committed ? "committed" : "aborted", why.message, id);
    return ended.committed && saved ? STATUS_DONE : STATUS_FAILED;
}
