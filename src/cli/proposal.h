/* What the `admin` commands share: a call to the built-in contract, which takes effect once a
 * quorum of admins has made or approved it. */
#pragma once

#include "cli/submit.h"

#define PROPOSAL_FLAGS {"receipt", "FILE", "Save the receipt, for `sherd verify`"}, EXPIRES_FLAG
#define NO_WAIT_FLAG                                                                               \
    {                                                                                              \
        "no-wait", NULL, "Do not wait for the committees to change"                                \
    }
#define FORCE_FLAG                                                                                 \
    {                                                                                              \
        "force", NULL, "Go on even if that leaves a committee no live quorum"                      \
    }
#define PROPOSAL_COMMON (COMMON_JSON | COMMON_TIMEOUT | COMMON_PROFILE | COMMON_KEY)

/* Appends a transaction of one such call, up to its arguments, which the caller appends. */
void proposal_begin(buffer *transaction, const char *function, uint32_t argument_count);

/* Sends it, waits for any transition that it starts unless told --no-wait, and reports. `function`
 * is what would take effect. Releases `transaction`. */
exit_status proposal_send(session *s, const invocation *in, const char *function,
                          buffer *transaction);
/* The same for a call whose arguments are all text. */
exit_status proposal_send_texts(session *s, const invocation *in, const char *function,
                                const char *const *texts, uint32_t count);

/* Adds {proposal, approvals, needed, done, warning} to `out`, from the result of such a call. */
void proposal_describe(json_t *result, json_t *out);
/* Says what an open proposal still needs. */
void proposal_show_open(const json_t *result);

/* A read costs nothing if it goes astray, so let one find out that the network is the wrong one or
 * is down, and leave no doubt about the proposal. */
bool proposal_check_directory(client *c, problem *why);

/* Which of `verbs`, which ends with NULL, the first argument is. */
bool proposal_read_verb(const invocation *in, const char *const *verbs, size_t *out, problem *why);

enum {
    PROPOSAL_HEX_TEXT = 2 * PUBLIC_KEY_BYTES + 1
};

/* A key or a hash, in the one spelling under which every admin makes the same proposal. */
bool proposal_read_hex(const char *what, const char *text, char out[PROPOSAL_HEX_TEXT],
                       problem *why);
