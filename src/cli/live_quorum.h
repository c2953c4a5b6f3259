/* The ledger cannot tell which nodes are running, so the command line checks that for it. */
#pragma once

#include "cli/session.h"

/* Fails if the call would leave a committee with fewer nodes that answer than its quorum: by
 * removing, re-keying or moving a node, or by shutting out the enclaves that they run. `subject` is
 * the call's first argument. Passes for any other function, and with --force. */
bool live_quorum_check(session *s, const invocation *in, const char *function, const char *subject,
                       problem *why);
