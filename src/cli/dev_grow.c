/* sherd dev grow: makes more nodes for a local network, starts them, and has the admins add them.
 */
#include <unistd.h>

#include "base/memory.h"
#include "cli/dev_launch.h"
#include "cli/output.h"
#include "format/json.h"
#include "os/clock.h"
#include "os/file.h"
#include "server/stop_signals.h"

enum {
    DEFAULT_TIMEOUT_MS = 60000,
    ASK_TIMEOUT_MS = 2000,
    POLL_MS = 25,
};

static void encode_addition(buffer *out, const genesis_node *entry)
{
    static const char *const ORDER[] = {"name",        "organisation", "identity",
                                        "attestation", "peer_address", "url"};
    json_t *fields = dev_entry_json(entry);
    buffer arguments = {0};
    for (size_t i = 0; i < COUNT_OF(ORDER); i++)
        INVARIANT(value_from_json(json_object_get(fields, ORDER[i]), &arguments, NULL));
    encode_array(out, 1);
    call_encode(out, &(call){bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(SYSTEM_ADD_NODE),
                             COUNT_OF(ORDER), buffer_bytes(&arguments)});
    buffer_free(&arguments);
    json_decref(fields);
}

/* `done` says whether this approval was the last that the proposal needed. */
static bool propose(client *c, const key_pair *admin, bytes transaction, bool *done, problem *why)
{
    buffer signed_call = {0};
    client_sign(c, admin, DIRECTORY_SHARD, transaction, 1, &signed_call);
    const client_reply *reply = client_submit(c, buffer_bytes(&signed_call));
    buffer_free(&signed_call);
    if (reply->failure) return FAIL(why, reply->failure->code, "%s", reply->failure->message);
    decoder outcomes = decoder_of(reply->receipt.proof.answer.items);
    outcome ended = outcome_decode(&outcomes);
    if (!ended.committed) return FAIL(why, PROBLEM_FORBIDDEN, "%.*s", BYTES_PRINTF(ended.error));
    json_t *json = json_of_outcome(&ended, &reply->receipt.envelope.id, 0);
    *done = json_is_true(json_object_get(json_object_get(json, "result"), "done"));
    json_decref(json);
    return true;
}

static bool add_node(const dev_network *network, client *c, const dev_node *n, problem *why)
{
    buffer transaction = {0};
    encode_addition(&transaction, &n->entry);
    bool done = false;
    bool going = true;
    for (uint32_t i = 0; going && !done && i < network->profile.genesis.admin_count; i++) {
        char path[PATH_MAX];
        key_pair admin = {0};
        if (dev_admin_key_path(network->folder, i, path, NULL) &&
            key_file_read(path, &admin, NULL) &&
            roster_is_admin(atlas_roster(network->known), &admin.public))
            going = propose(c, &admin, buffer_bytes(&transaction), &done, why);
        key_pair_erase(&admin);
    }
    buffer_free(&transaction);
    if (going && !done)
        problem_set(why, PROBLEM_FORBIDDEN,
                    "%s holds too few admins' keys; the others can use `sherd admin approve`",
                    network->folder);
    if (!done) problem_add_context(why, "%s runs, but is not added", n->entry.name);
    return done;
}

static uint64_t time_left_ms(uint64_t deadline_ms)
{
    uint64_t now_ms = clock_now().steady_ms;
    return now_ms < deadline_ms ? deadline_ms - now_ms : 1;
}

static bool await_listing(dev_launch *launch, uint64_t deadline_ms, problem *why)
{
    dev_network *network = launch->network;
    for (uint32_t i = launch->first_node; i < network->node_count;) {
        const dev_node *n = &network->nodes[i];
        if (json_is_integer(json_object_get(n->said, "number"))) {
            i++;
        } else if (clock_now().steady_ms >= deadline_ms ||
                   stop_signals_wait(launch->stop_signals, POLL_MS)) {
            return FAIL(why, PROBLEM_UNREACHABLE,
                        "%s is added, but has not heard so; see %s/node.log", n->entry.name,
                        n->folder);
        } else {
            dev_network_ask_nodes(network, ASK_TIMEOUT_MS);
        }
    }
    return true;
}

static bool add_nodes(dev_launch *launch, uint64_t deadline_ms, problem *why)
{
    const dev_network *network = launch->network;
    client *c = client_create(&network->profile,
                              &(client_options){.timeout_ms = time_left_ms(deadline_ms)}, why);
    if (!c) return false;
    bool added = true;
    for (uint32_t i = launch->first_node; added && i < network->node_count; i++)
        added = add_node(network, c, &network->nodes[i], why);
    client_destroy(c);
    return added && await_listing(launch, deadline_ms, why);
}

static void announce(const invocation *in, const dev_launch *launch)
{
    const dev_network *network = launch->network;
    bool is_added = !flag_given(in, "no-add");
    json_t *json = json_pack("{s:[], s:[]}", "nodes", "entries");
    for (uint32_t i = launch->first_node; i < network->node_count; i++) {
        const dev_node *n = &network->nodes[i];
        json_array_append_new(json_object_get(json, "nodes"), json_string(n->entry.name));
        json_array_append_new(json_object_get(json, "entries"), dev_entry_json(&n->entry));
        if (!in->json && is_added) output_line("Added %s, at %s.", n->entry.name, n->entry.url);
        if (!in->json && !is_added)
            output_line("Started %s. %s/" DEV_ENTRY_FILE " describes it.", n->entry.name,
                        n->folder);
    }
    if (in->json) output_json(json_incref(json));
    if (!in->json && is_added)
        output_line("`sherd admin shard add` or `sherd admin reshuffle` gives spare nodes seats.");
    json_decref(json);
}

/* The last nodes, if the roster has never listed them, are taken up again. */
static uint32_t first_unlisted(const dev_network *network, uint32_t most)
{
    uint32_t first = network->node_count;
    while (network->node_count - first < most &&
           dev_node_number(network, &network->nodes[first - 1]) < 0)
        first--;
    return first;
}

static bool grow(const invocation *in, dev_network *network, uint64_t deadline_ms, problem *why)
{
    uint32_t count = network->profile.genesis.committees[DIRECTORY_SHARD].size;
    if (!flag_uint32(in, "nodes", 1, MAX_DEV_NODES, &count, why)) return false;
    if (dev_network_running_count(network) == 0)
        return FAIL(why, PROBLEM_UNREACHABLE, "no node runs in %s; start them with `sherd dev up`",
                    network->folder);
    dev_network_ask_nodes(network, ASK_TIMEOUT_MS);
    bool is_adding = !flag_given(in, "no-add");
    dev_launch launch = {.network = network,
                         .detach = true,
                         .first_node = first_unlisted(network, is_adding ? count : 0)};
    if (launch.first_node + count > MAX_DEV_NODES)
        return FAIL(why, PROBLEM_INVALID, "`dev` runs at most %d nodes; lower --nodes",
                    MAX_DEV_NODES);
    while (network->node_count < launch.first_node + count)
        if (!dev_network_create_node(network, why)) return false;

    launch.stop_signals = stop_signals_open(why);
    if (launch.stop_signals < 0) return false;
    bool grown = dev_launch_start(&launch, deadline_ms, why) &&
                 (!is_adding || add_nodes(&launch, deadline_ms, why));
    if (grown) announce(in, &launch);
    close(launch.stop_signals);
    return grown;
}

static exit_status run(const invocation *in)
{
    problem why;
    uint64_t timeout_ms = DEFAULT_TIMEOUT_MS;
    dev_network network;
    if (!flag_timeout_ms(in, &timeout_ms, &why) ||
        !dev_network_open(&network, flag_text(in, "dir", DEV_DEFAULT_DIR), &why))
        return output_failure(&why);
    uint64_t deadline_ms = clock_now().steady_ms + timeout_ms;
    int lock = dev_network_lock(network.folder, deadline_ms, &why);
    bool grown = lock >= 0 && dev_network_find_processes(&network, &why) &&
                 grow(in, &network, deadline_ms, &why);
    if (lock >= 0) close(lock);
    dev_network_close(&network);
    return grown ? STATUS_DONE : output_failure(&why);
}

const command dev_grow_command = {
    .name = "dev grow",
    .summary = "Add nodes to a running local network",
    .details =
        "Makes their folders, starts them, and adds them with the folder's admin keys. They\n"
        "are spares until a reshuffle or a new shard seats them. Nodes that an earlier run\n"
        "made and did not add count among them.",
    .example = "sherd dev grow\nsherd admin shard add",
    .flags = (const flag[]){DEV_DIR_FLAG,
                            {"nodes", "N", "How many (default: enough for one more shard)"},
                            {"no-add", NULL, "Only make and start them"},
                            {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT,
    .run = run,
};
