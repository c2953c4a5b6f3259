/* The built-in contract, through which the admins govern. A call to it stands alone in its
 * transaction, at home 0. docs/governance.md has the arguments, the results and the keys. */
#pragma once

#define SYSTEM_CONTRACT "sherd"

/* Each of these is a proposal, and takes effect once more than half of the admins have made the
 * same call, or approved it. */
#define SYSTEM_DEPLOY "deploy"
#define SYSTEM_ENROL "enrol"
#define SYSTEM_REVOKE "revoke"
#define SYSTEM_ADD_ADMIN "add_admin"
#define SYSTEM_REMOVE_ADMIN "remove_admin"
#define SYSTEM_ADD_NODE "add_node"
#define SYSTEM_REMOVE_NODE "remove_node"
#define SYSTEM_REKEY_NODE "rekey_node"
#define SYSTEM_MOVE_NODE "move_node"
#define SYSTEM_ADD_MEASUREMENT "add_measurement"
#define SYSTEM_REMOVE_MEASUREMENT "remove_measurement"
#define SYSTEM_RESHUFFLE "reshuffle"
#define SYSTEM_ADD_SHARD "add_shard"

#define SYSTEM_APPROVE "approve"
#define SYSTEM_WITHDRAW "withdraw"

/* Its keys, which anyone may read: these are followed by an epoch's number or a proposal's id. */
#define SYSTEM_EPOCH_PREFIX "epoch/"
#define SYSTEM_PROPOSAL_PREFIX "proposal/"
