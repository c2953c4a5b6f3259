/* sherd admin reshuffle and sherd admin shard: the changes that deal committees anew. */
#include "cli/output.h"
#include "cli/proposal.h"

static exit_status propose(session *s, const invocation *in, const char *function)
{
    buffer transaction = {0};
    proposal_begin(&transaction, function, 1);
    encode_bool(&transaction, flag_given(in, "override"));
    return proposal_send(s, in, function, &transaction);
}

static exit_status reshuffle_in(session *s, const invocation *in)
{
    return propose(s, in, SYSTEM_RESHUFFLE);
}

static exit_status add_shard_in(session *s, const invocation *in)
{
    return propose(s, in, SYSTEM_ADD_SHARD);
}

static exit_status run_reshuffle(const invocation *in)
{
    return submit_session_run(in, reshuffle_in);
}

static exit_status run_shard(const invocation *in)
{
    size_t verb;
    problem why;
    if (!proposal_read_verb(in, (const char *const[]){"add", NULL}, &verb, &why))
        return output_failure(&why);
    return submit_session_run(in, add_shard_in);
}

static const flag FLAGS[] = {
    {"override", NULL, "Accept a risk above the bound in genesis"},
    NO_WAIT_FLAG,
    PROPOSAL_FLAGS,
    {0},
};

const command admin_reshuffle_command = {
    .name = "admin reshuffle",
    .summary = "Deal the nodes into new committees",
    .details = "Starts the next epoch once more than half of the admins have asked, and waits up\n"
               "to ten minutes for its end. Transactions go on meanwhile.",
    .example = "sherd admin reshuffle",
    .flags = FLAGS,
    .common = PROPOSAL_COMMON,
    .run = run_reshuffle,
};

const command admin_shard_command = {
    .name = "admin shard",
    .arguments = "add",
    .summary = "Open a new shard, and move keys to it",
    .details = "Needs enough nodes for one more committee: see `sherd admin node`. It starts once\n"
               "more than half of the admins have asked, and waits up to ten minutes for the last\n"
               "slot to move. Transactions go on meanwhile.",
    .example = "sherd admin shard add",
    .flags = FLAGS,
    .common = PROPOSAL_COMMON,
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run_shard,
};
