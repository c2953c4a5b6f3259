/* What the admins can do through the built-in contract. Each action has a check, which changes
 * nothing and runs at every approval, and an effect, which cannot fail once the check has passed.
 */
#pragma once

#include "ledger/backlog.h"
#include "ledger/ledger.h"

enum {
    MAX_ACTION_ARGUMENTS = 6
};

typedef struct {
    token arguments[MAX_ACTION_ARGUMENTS]; /* of the right kinds */
    bool is_approved;                      /* the effect will follow the check */

    /* What the check has read from the arguments, for the effect. */
    public_key key;
    digest measurement;
    genesis_node entry;
    uint32_t node;

    /* Set by the effect. */
    uint64_t epoch;     /* to wait for, or 0 */
    bool awaits_shards; /* it has called members_change */
} action;

typedef bool action_check(ledger *l, action *a, problem *why);
typedef void action_effect(ledger *l, action *a);

/* In key_actions.c. */
action_check action_check_enrol, action_check_revoke, action_check_add_admin,
    action_check_remove_admin, action_check_add_measurement, action_check_remove_measurement;
action_effect action_enrol, action_revoke, action_add_admin, action_remove_admin,
    action_add_measurement, action_remove_measurement;
/* Reads a key that nobody in the network has, or has had as a node. `what` names the argument. */
bool action_read_new_key(ledger *l, bytes text, const char *what, public_key *out, problem *why);

/* In node_actions.c. */
action_check action_check_add_node, action_check_rekey_node, action_check_remove_node,
    action_check_move_node;
action_effect action_add_node, action_rekey_node, action_remove_node, action_move_node;
/* Appends a warning if an organisation is to have more than f seats in some committee. */
void action_warn_of_dominance(const ledger *l, buffer *out);

/* In governance.c. Both end a transaction that calls the built-in contract, and free it. */
void action_commit(ledger *l, transaction *t, bytes result);
void action_abort(ledger *l, transaction *t, const problem *why);
