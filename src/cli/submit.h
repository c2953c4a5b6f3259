/* Sending one transaction, as `call`, `deploy` and the `admin` commands do. */
#pragma once

#include <jansson.h>

#include "cli/session.h"

#define EXPIRES_FLAG                                                                               \
    {                                                                                              \
        "expires", "SECONDS", "The transaction may start for this long (default 300)"              \
    }

/* session_run, with --expires, and with --receipt checked first. */
exit_status submit_session_run(const invocation *in,
                               exit_status (*work)(session *s, const invocation *in));

/* Signs the transaction, waits for its outcome, and saves the receipt. `show` prints the outcome,
 * as json_of_outcome has it, and takes over the reference. Every failure is reported here: an
 * abort, and an unknown outcome or an interruption with the id that settles it. */
exit_status submit_transaction(session *s, const invocation *in, uint32_t home, bytes transaction,
                               void (*show)(const invocation *in, json_t *ended, void *context),
                               void *context);
