/* sherd admin member and sherd admin measurement: the lists of who, and what, is trusted. */
#include "cli/live_quorum.h"
#include "cli/output.h"
#include "cli/proposal.h"

static exit_status add_or_remove(session *s, const invocation *in, const char *what,
                                 const char *adding, const char *removing)
{
    size_t verb;
    char hex[PROPOSAL_HEX_TEXT];
    problem why;
    if (!proposal_read_verb(in, (const char *const[]){"add", "remove", NULL}, &verb, &why) ||
        !proposal_read_hex(what, in->arguments[1], hex, &why))
        return output_failure(&why);
    const char *function = verb == 0 ? adding : removing;
    if (!live_quorum_check(s, in, function, hex, &why)) return output_failure(&why);
    return proposal_send_texts(s, in, function, (const char *const[]){hex}, 1);
}

static exit_status member_in(session *s, const invocation *in)
{
    bool admin = flag_given(in, "admin");
    return add_or_remove(s, in, "a public key, as `sherd keygen` prints it,",
                         admin ? SYSTEM_ADD_ADMIN : SYSTEM_ENROL,
                         admin ? SYSTEM_REMOVE_ADMIN : SYSTEM_REVOKE);
}

static exit_status measurement_in(session *s, const invocation *in)
{
    return add_or_remove(s, in, "a measurement", SYSTEM_ADD_MEASUREMENT, SYSTEM_REMOVE_MEASUREMENT);
}

static exit_status run_member(const invocation *in)
{
    return submit_session_run(in, member_in);
}

static exit_status run_measurement(const invocation *in)
{
    return submit_session_run(in, measurement_in);
}

const command admin_member_command = {
    .name = "admin member",
    .arguments = "add|remove KEY",
    .summary = "Enrol or revoke a client's key, or change the admins",
    .details = "KEY is a public key in hexadecimal. The change takes effect once more than half\n"
               "of the admins have asked for it, or approved it with `sherd admin approve`.",
    .example = "sherd admin member add \"$(sherd keygen alice.pem)\"",
    .flags = (const flag[]){{"admin", NULL, "The key is an admin's, which also votes"},
                            PROPOSAL_FLAGS,
                            {0}},
    .common = PROPOSAL_COMMON,
    .least_arguments = 2,
    .most_arguments = 2,
    .run = run_member,
};

const command admin_measurement_command = {
    .name = "admin measurement",
    .arguments = "add|remove HASH",
    .summary = "Approve a build of the enclave, or withdraw one",
    .details = "While the network lists no measurement, an enclave may have any. Add the one that\n"
               "the nodes run first: an enclave with another gets no seat and no new term.",
    .example = "sherd admin measurement add \"$(sherd status --json | jq -r "
               "'.shards[0].enclaves.node0')\"",
    .flags = (const flag[]){FORCE_FLAG, PROPOSAL_FLAGS, {0}},
    .common = PROPOSAL_COMMON,
    .least_arguments = 2,
    .most_arguments = 2,
    .run = run_measurement,
};
