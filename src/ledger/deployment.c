#include "ledger/deployment.h"

#include "base/memory.h"
#include "ledger/action.h"
#include "ledger/shard.h"

enum {
    STEPS_PER_QUEUED = 100
};

_Static_assert(MAX_CONTRACT_BYTES + MAX_FUNCTIONS_BYTES + KIB < MAX_PACKET_BYTES,
               "a contract fits in one packet");

typedef struct {
    bytes name;
    bytes source;
} deploy_call;

static void commit_with(ledger *l, transaction *t, uint64_t version)
{
    buffer result = {0};
    encode_uint(&result, version);
    action_commit(l, t, buffer_bytes(&result));
    buffer_free(&result);
}

static deploy_call read_call(bytes encoded)
{
    decoder d = decoder_of(encoded);
    decoder arguments = decoder_of(call_decode(&d).arguments);
    deploy_call c = {.name = decode_text(&arguments)};
    c.source = decode_token(&arguments).string;
    return c;
}

void deployment_submit(ledger *l, transaction *t, bytes approved_call)
{
    buffer_set(&t->strings, approved_call);
    backlog_move(&l->backlog, t, QUEUE_DEPLOY);
}

bool deployment_take_repeat(ledger *l, transaction *t, bytes encoded_call)
{
    deploy_call c = read_call(encoded_call);
    const deployed_contract *current = directory_contract(&l->directory, c.name);
    bool is_current = current && bytes_equal(current->code.source, c.source);
    bool is_known = is_current;
    bool is_latest = is_current;
    bool is_queued = false;
    const list *queue = &l->backlog.queues[QUEUE_DEPLOY].transactions;
    for (const list_link *item = queue->first; item; item = item->next) {
        deploy_call queued = read_call(buffer_bytes(&((const transaction *)item)->strings));
        l->steps += STEPS_PER_QUEUED;
        if (!bytes_equal(queued.name, c.name)) continue;
        is_queued = true;
        is_latest = bytes_equal(queued.source, c.source);
        is_known = is_known || is_latest;
    }
    if (!is_known) return false;

    if (!is_latest)
        action_abort(l, t,
                     &(problem){PROBLEM_BUSY, "this source has been approved, and a later one is "
                                              "replacing it: wait until that is deployed"});
    else if (is_queued)
        deployment_submit(l, t, encoded_call);
    else
        commit_with(l, t, current->version);
    return true;
}

/* Does a step on this shard. `d` holds the rest of its message. */
static bool do_step(ledger *l, message_kind step, decoder *d)
{
    if (step == MESSAGE_STAGE) {
        bytes name = decode_bytes(d);
        return directory_stage(&l->directory, name, decode_bytes(d));
    }
    if (step == MESSAGE_HOLD) return directory_hold(&l->directory);
    if (!directory_switch(&l->directory, &l->writes)) return false;
    backlog_wake(&l->backlog, QUEUE_UPGRADE);
    return true;
}

/* Sends the step that has been composed to all other shards, and does it here. */
static void begin_step(ledger *l)
{
    shard_send_to_all(l);
    decoder own = decoder_of(buffer_bytes(&l->message));
    l->deployment.step = decode_below(&own, MESSAGE_KIND_COUNT);
    l->deployment.done = (shard_set){0};
    if (do_step(l, l->deployment.step, &own)) shard_set_add(&l->deployment.done, l->shard);
}

static void advance(ledger *l)
{
    deployment *progress = &l->deployment;
    while (progress->done.count == l->streams.count) {
        if (progress->step == MESSAGE_SWITCH) {
            commit_with(l, backlog_first(&l->backlog, QUEUE_DEPLOY), progress->version);
            *progress = (deployment){0};
            return;
        }
        shard_compose(l, progress->step == MESSAGE_STAGE ? MESSAGE_HOLD : MESSAGE_SWITCH);
        begin_step(l);
    }
}

static bool describe(ledger *l, const deploy_call *c, bool is_new, buffer *functions, problem *why)
{
    if (is_new && l->directory.versions.count >= MAX_CONTRACTS)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "the network has %d contracts, which is the limit: upgrade one of those",
                    MAX_CONTRACTS);
    uint64_t steps = 0;
    bool sound = contract_describe(l->vm, c->name, c->source, functions, &steps, why);
    l->steps += steps;
    if (sound && functions->size > MAX_FUNCTIONS_BYTES)
        return FAIL(why, PROBLEM_TOO_LARGE,
                    "%.*s.lua has too many functions and parameters: split it up",
                    BYTES_PRINTF(c->name));
    return sound;
}

bool deployment_check(ledger *l, action *a, problem *why)
{
    deploy_call c = {a->arguments[0].string, a->arguments[1].string};
    if (!name_is_valid(c.name))
        return FAIL(why, PROBLEM_INVALID,
                    "a contract's name is 1 to %d letters, digits, _ and -, and starts with a "
                    "letter or _: choose another",
                    MAX_NAME_BYTES);
    if (bytes_equal(c.name, bytes_of_text(SYSTEM_CONTRACT)))
        return FAIL(why, PROBLEM_INVALID, "the name sherd is reserved: choose another");
    if (c.source.size > MAX_CONTRACT_BYTES)
        return FAIL(why, PROBLEM_TOO_LARGE, "the source has %zu bytes: shorten it to %d",
                    c.source.size, MAX_CONTRACT_BYTES);
    if (a->is_approved) return true; /* it is compiled when its turn comes */

    buffer functions = {0};
    bool sound = describe(l, &c, !map_find(&l->directory.versions, c.name), &functions, why);
    buffer_free(&functions);
    return sound;
}

static void stage(ledger *l, bytes name, const deployed_contract *contract)
{
    l->scratch.size = 0;
    deployed_contract_encode(&l->scratch, contract);
    buffer *out = shard_compose(l, MESSAGE_STAGE);
    encode_bytes(out, name);
    encode_bytes(out, buffer_bytes(&l->scratch));
    l->deployment.version = contract->version;
    begin_step(l);
    advance(l);
}

bool deployment_is_due(const ledger *l)
{
    return l->deployment.version == 0 && backlog_first(&l->backlog, QUEUE_DEPLOY) &&
           !growth_holds_deployments(l);
}

void deployment_start(ledger *l)
{
    transaction *t = backlog_first(&l->backlog, QUEUE_DEPLOY);
    deploy_call c = read_call(buffer_bytes(&t->strings));
    const deployed_contract *current = directory_contract(&l->directory, c.name);
    if (current && bytes_equal(current->code.source, c.source)) {
        commit_with(l, t, current->version);
        return;
    }
    deployed_contract next = {.version = current ? current->version + 1 : 1,
                              .code = {c.source, hash_of(c.source)}};
    buffer functions = {0};
    problem why;
    if (describe(l, &c, !current, &functions, &why)) {
        next.functions = buffer_bytes(&functions);
        stage(l, c.name, &next);
    } else {
        action_abort(l, t, &why);
    }
    buffer_free(&functions);
}

void deployment_on_step(ledger *l, uint32_t shard, message_kind step, decoder *d)
{
    if (shard != DIRECTORY_SHARD) {
        decoder_fail(d, "a deployment that is not the directory's");
    } else if (do_step(l, step, d)) {
        encode_uint(shard_compose(l, MESSAGE_STEP_DONE), step);
        shard_send(l, DIRECTORY_SHARD);
    }
}

void deployment_on_step_done(ledger *l, uint32_t shard, decoder *d)
{
    message_kind step = decode_below(d, MESSAGE_KIND_COUNT);
    if (d->fault || l->deployment.version == 0 || step != l->deployment.step) return;
    shard_set_add(&l->deployment.done, shard);
    advance(l);
}

void deployment_save(const deployment *progress, buffer *out)
{
    encode_uint(out, progress->version);
    encode_uint(out, progress->step);
    shard_set_encode(out, &progress->done);
}

void deployment_load(deployment *progress, decoder *d)
{
    progress->version = decode_uint(d);
    progress->step = decode_below(d, MESSAGE_KIND_COUNT);
    for (size_t left = decode_array(d, MAX_SHARDS); left > 0; left--)
        shard_set_add(&progress->done, decode_below(d, MAX_SHARDS));
}
