#include "ledger/governance.h"

#include "format/waiver.h"
#include "ledger/epochs.h"
#include "ledger/fields.h"
#include "ledger/proposals.h"
#include "ledger/shard.h"

enum {
    STEPS_PER_ACTION = 2000,
    STEPS_PER_NODE = 20,
};

/* What a function changes. Its first argument, if that is text, says which one. */
typedef enum {
    TOPIC_NONE,
    TOPIC_CONTRACT,
    TOPIC_KEY,
    TOPIC_NODE,
    TOPIC_MEASUREMENT,
    TOPIC_EPOCH,
    TOPIC_SHARDS,
} topic;

typedef struct {
    const char *name;
    topic topic;
    const char *kinds; /* a letter for each argument: text, source, number or flag */
    const char *usage;
    action_check *check;
    action_effect *effect;
} system_function;

#define A_KEY "one argument, key: string"
#define A_MEASUREMENT "one argument, measurement: string"
#define AN_OVERRIDE "one argument, override: boolean"
#define AN_ID "one argument, proposal: string"
#define AN_ENTRY "six strings: name, organisation, identity, attestation, peer_address and url"

static const system_function FUNCTIONS[] = {
    {SYSTEM_DEPLOY, TOPIC_CONTRACT, "ts", "two arguments, name: string and source: string",
     deployment_check, NULL},
    {SYSTEM_ENROL, TOPIC_KEY, "t", A_KEY, action_check_enrol, action_enrol},
    {SYSTEM_REVOKE, TOPIC_KEY, "t", A_KEY, action_check_revoke, action_revoke},
    {SYSTEM_ADD_ADMIN, TOPIC_KEY, "t", A_KEY, action_check_add_admin, action_add_admin},
    {SYSTEM_REMOVE_ADMIN, TOPIC_KEY, "t", A_KEY, action_check_remove_admin, action_remove_admin},
    {SYSTEM_ADD_NODE, TOPIC_NODE, "tttttt", AN_ENTRY, action_check_add_node, action_add_node},
    {SYSTEM_REKEY_NODE, TOPIC_NODE, "tttttt", AN_ENTRY, action_check_rekey_node, action_rekey_node},
    {SYSTEM_REMOVE_NODE, TOPIC_NODE, "t", "one argument, name: string", action_check_remove_node,
     action_remove_node},
    {SYSTEM_MOVE_NODE, TOPIC_NODE, "tn", "two arguments, name: string and shard: integer",
     action_check_move_node, action_move_node},
    {SYSTEM_ADD_MEASUREMENT, TOPIC_MEASUREMENT, "t", A_MEASUREMENT, action_check_add_measurement,
     action_add_measurement},
    {SYSTEM_REMOVE_MEASUREMENT, TOPIC_MEASUREMENT, "t", A_MEASUREMENT,
     action_check_remove_measurement, action_remove_measurement},
    {SYSTEM_RESHUFFLE, TOPIC_EPOCH, "f", AN_OVERRIDE, epochs_check_reshuffle, epochs_reshuffle},
    {SYSTEM_ADD_SHARD, TOPIC_SHARDS, "f", AN_OVERRIDE, growth_check, growth_begin},
    /* These two are no proposals themselves. */
    {SYSTEM_APPROVE, TOPIC_NONE, "t", AN_ID, NULL, NULL},
    {SYSTEM_WITHDRAW, TOPIC_NONE, "t", AN_ID, NULL, NULL},
};

static void end_transaction(ledger *l, transaction *t, outcome ending)
{
    shard_set shards = {0};
    shard_set_add(&shards, l->shard);
    l->scratch.size = 0;
    shard_set_encode(&l->scratch, &shards);
    ending.shards = buffer_bytes(&l->scratch);
    outcomes_record(&l->outcomes, t->envelope, t->index, &ending);
    backlog_remove(&l->backlog, t);
}

void action_abort(ledger *l, transaction *t, const problem *why)
{
    /* A message that was cut to fit may end inside a character. */
    bytes error = bytes_of_text(why->message);
    while (!text_is_utf8(error)) error.size--;
    end_transaction(l, t, (outcome){.error = error});
}

void action_commit(ledger *l, transaction *t, bytes result)
{
    buffer results = {0};
    encode_array(&results, 1);
    buffer_append(&results, result);
    end_transaction(l, t, (outcome){.committed = true, .results = buffer_bytes(&results)});
    buffer_free(&results);
}

static bool is_of_kind(const token *argument, char kind)
{
    if (kind == 'n') return argument->kind == TOKEN_UINT;
    if (kind == 'f') return argument->kind == TOKEN_BOOL;
    return argument->kind == TOKEN_TEXT || (kind == 's' && argument->kind == TOKEN_BYTES);
}

static bool read_arguments(const system_function *f, const call *c, action *out, problem *why)
{
    decoder arguments = decoder_of(c->arguments);
    bool all_fit = c->argument_count == strlen(f->kinds);
    for (uint32_t i = 0; all_fit && i < c->argument_count; i++) {
        out->arguments[i] = decode_token(&arguments);
        all_fit = is_of_kind(&out->arguments[i], f->kinds[i]);
    }
    return all_fit || FAIL(why, PROBLEM_INVALID, "sherd.%s takes %s", f->name, f->usage);
}

/* NULL on failure. The action's arguments point into `encoded`. */
static const system_function *read_call(bytes encoded, action *out, problem *why)
{
    decoder d = decoder_of(encoded);
    call c = call_decode(&d);
    for (const system_function *f = FUNCTIONS; f < FUNCTIONS + COUNT_OF(FUNCTIONS); f++)
        if (bytes_equal(c.function, bytes_of_text(f->name)))
            return read_arguments(f, &c, out, why) ? f : NULL;
    buffer names = {0};
    for (size_t i = 0; i < COUNT_OF(FUNCTIONS); i++)
        buffer_printf(&names, "%s%s", i > 0 ? ", " : "", FUNCTIONS[i].name);
    problem_set(why, PROBLEM_INVALID, "sherd has no function %.*s: it has %s",
                BYTES_PRINTF(c.function), buffer_text(&names));
    buffer_free(&names);
    return NULL;
}

/* What an action's result says beside its approvals. */
typedef struct {
    bool is_done;
    uint64_t plan; /* these two are 0 for none */
    uint64_t epoch;
    buffer warning;
} effects;

static void encode_result(buffer *out, const proposal *p, uint32_t needed, const effects *e)
{
    encode_map(out, 4U + (e->plan > 0) + (e->epoch > 0) + (e->warning.size > 0));
    encode_bool(encode_field(out, "done"), e->is_done);
    if (e->plan > 0) encode_uint(encode_field(out, "plan"), e->plan);
    if (e->epoch > 0) encode_uint(encode_field(out, "epoch"), e->epoch);
    encode_uint(encode_field(out, "needed"), needed);
    if (e->warning.size > 0) encode_text(encode_field(out, "warning"), buffer_bytes(&e->warning));
    encode_hex(encode_field(out, "proposal"), bytes_of(p->id, sizeof p->id));
    encode_uint(encode_field(out, "approvals"), p->approval_count);
}

static void leave_open(ledger *l, transaction *t, const proposal *p)
{
    proposals_store(l, p);
    buffer result = {0};
    encode_result(&result, p, admin_quorum(l->roster.admin_count), &(effects){0});
    action_commit(l, t, buffer_bytes(&result));
    buffer_free(&result);
}

static void carry_out(ledger *l, transaction *t, const proposal *p, const system_function *f,
                      action *a)
{
    const roster *r = &l->roster;
    uint32_t needed = admin_quorum(r->admin_count);
    uint64_t plan = r->plan;
    uint32_t founders = r->founders.count;
    f->effect(l, a);

    effects done = {.is_done = true, .plan = r->plan > plan ? r->plan : 0, .epoch = a->epoch};
    if (f->topic == TOPIC_EPOCH || f->topic == TOPIC_SHARDS) {
        l->motion = (motion){.plan = done.plan, .epoch = done.epoch};
        memcpy(l->motion.id, p->id, sizeof p->id);
    }
    if (done.plan > 0 || r->founders.count != founders) action_warn_of_dominance(l, &done.warning);
    buffer result = {0};
    encode_result(&result, p, needed, &done);
    (a->awaits_shards ? members_await : action_commit)(l, t, buffer_bytes(&result));
    buffer_free(&result);
    buffer_free(&done.warning);
}

/* An approval is for things as they stood when it was given. */
static void close_rivals(ledger *l, const system_function *f, const action *a)
{
    for (const system_function *other = FUNCTIONS; other < FUNCTIONS + COUNT_OF(FUNCTIONS); other++)
        if (other->topic == f->topic) proposals_close_calls(l, other->name, a->arguments[0].string);
}

static void confirm_motion(ledger *l, transaction *t, proposal *p)
{
    uint32_t needed = p->approval_count = admin_quorum(l->roster.admin_count);
    buffer result = {0};
    encode_result(&result, p, needed, &(effects){true, l->motion.plan, l->motion.epoch, {0}});
    action_commit(l, t, buffer_bytes(&result));
    buffer_free(&result);
}

/* Each of these has ended or queued the transaction if it returns true, and else changed nothing.
 */

static bool approve(ledger *l, transaction *t, proposal *p, problem *why)
{
    const public_key *admin = &t->envelope->signer;
    action a = {0};
    const system_function *f = read_call(buffer_bytes(&p->call), &a, why);
    if (!f || !f->check) return false;
    bool is_new = proposal_approve(p, admin);
    a.is_approved = p->approval_count >= admin_quorum(l->roster.admin_count);
    if (!a.is_approved && memcmp(p->id, l->motion.id, sizeof p->id) == 0) {
        confirm_motion(l, t, p);
        return true;
    }
    if (!a.is_approved && !f->effect && deployment_take_repeat(l, t, buffer_bytes(&p->call)))
        return true;
    if (is_new && !a.is_approved && proposals_count_approved_by(l, admin) >= MAX_OPEN_APPROVALS)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "you have approved %d open proposals, which is the limit: withdraw from one",
                    MAX_OPEN_APPROVALS);
    if (!f->check(l, &a, why)) return false;
    if (!a.is_approved) {
        leave_open(l, t, p);
        return true;
    }
    close_rivals(l, f, &a);
    if (f->effect)
        carry_out(l, t, p, f, &a);
    else
        deployment_submit(l, t, buffer_bytes(&p->call));
    return true;
}

static bool withdraw(ledger *l, transaction *t, proposal *p, problem *why)
{
    if (!proposal_withdraw(p, &t->envelope->signer))
        return FAIL(why, PROBLEM_NOT_FOUND,
                    "you have not approved this proposal: only its approvers can withdraw");
    leave_open(l, t, p);
    return true;
}

static bool find_named(ledger *l, bytes id_text, proposal *out, problem *why)
{
    uint8_t id[PROPOSAL_ID_BYTES];
    if (!hex_decode(id_text, id, sizeof id))
        return FAIL(why, PROBLEM_INVALID, "a proposal's id is %zu hexadecimal digits",
                    2 * sizeof id);
    return proposals_find_id(l, id, out) ||
           FAIL(why, PROBLEM_NOT_FOUND,
                "no open proposal has this id: it has taken effect, expired or been withdrawn");
}

static bool run_call(ledger *l, transaction *t, proposal *p, problem *why)
{
    decoder calls = decoder_of(t->calls);
    if (decode_array(&calls, MAX_TRANSACTION_CALLS) != 1)
        return FAIL(why, PROBLEM_INVALID,
                    "a call to sherd must be alone in its transaction: send it by itself");
    action a = {0};
    const system_function *f = read_call(calls.rest, &a, why);
    if (!f) return false;
    if (!roster_is_admin(&l->roster, &t->envelope->signer))
        return FAIL(why, PROBLEM_FORBIDDEN,
                    "only an admin may call sherd.%s: sign with an admin's key", f->name);
    if (l->shard != DIRECTORY_SHARD)
        return FAIL(why, PROBLEM_INVALID, "sherd is called at shard 0: make that the home");

    l->steps += STEPS_PER_ACTION + (uint64_t)STEPS_PER_NODE * l->roster.node_count;
    if (f->check) proposals_find_call(l, calls.rest, p);
    if (!f->check && !find_named(l, a.arguments[0].string, p, why)) return false;
    return (strcmp(f->name, SYSTEM_WITHDRAW) == 0 ? withdraw : approve)(l, t, p, why);
}

void governance_on_call(ledger *l, transaction *t)
{
    signer_share *share = t->share;
    uint64_t steps_before = l->steps;
    proposal p = {0};
    problem why = {0};
    if (!run_call(l, t, &p, &why)) action_abort(l, t, &why);
    buffer_free(&p.call);
    signers_charge(&l->backlog.signers, share, l->steps - steps_before);
}
