/* The ledger cannot tell which nodes are running, so the command line checks that for it. */
#pragma once

#include "cli/session.h"

/* For a call that removes, re-keys or moves the node: fails if a committee that it leaves would
 * have fewer nodes that answer than its quorum. Passes for any other function, and with --force. */
bool live_quorum_check(session *s, const invocation *in, const char *function, const char *name,
                       problem *why);
