/* sherd dev status: which nodes of a local network run, and which of them lead. */
#include <stdio.h>

#include "cli/dev_network.h"
#include "cli/output.h"
#include "format/json.h"

enum {
    DEFAULT_TIMEOUT_MS = 3000
};

static bool is_in_later_view(const json_t *a, const json_t *b)
{
    const json_t *terms[] = {json_object_get(a, "term"), json_object_get(b, "term")};
    const json_t *order[][2] = {
        {json_object_get(terms[0], "generation"), json_object_get(terms[1], "generation")},
        {json_object_get(terms[0], "attempt"), json_object_get(terms[1], "attempt")},
        {json_object_get(a, "view"), json_object_get(b, "view")},
    };
    for (size_t i = 0; i < sizeof order / sizeof order[0]; i++)
        if (!json_equal(order[i][0], order[i][1]))
            return json_integer_value(order[i][0]) > json_integer_value(order[i][1]);
    return false;
}

/* By its own word, unless a member of its committee has moved on without it. */
static bool leads(const dev_network *network, const dev_node *n, int shard)
{
    const json_t *own = shard < 0 ? NULL : dev_node_replica(n, (uint32_t)shard);
    if (!dev_replica_says(own, "voting") || dev_replica_says(own, "changing_view") ||
        !json_equal(json_object_get(own, "leader"), json_object_get(n->said, "name")))
        return false;
    for (uint32_t i = 0; i < network->node_count; i++) {
        const json_t *other = dev_node_replica(&network->nodes[i], (uint32_t)shard);
        if (!dev_replica_says(other, "changing_view") && is_in_later_view(other, own)) return false;
    }
    return true;
}

/* Those that it is a member of, or has a replica of. */
static json_t *json_of_shards(const dev_network *network, const dev_node *n)
{
    json_t *shards = json_array();
    for (uint32_t shard = 0; shard < atlas_roster(network->known)->shard_count; shard++)
        if (dev_node_is_member(network, n, shard) || dev_node_replica(n, shard))
            json_array_append_new(shards, json_integer(shard));
    return shards;
}

/* Borrowed; NULL if it did not say. */
static json_t *height_of(const dev_node *n, int shard)
{
    return shard < 0 ? NULL : json_object_get(dev_node_replica(n, (uint32_t)shard), "height");
}

static json_t *json_of_node(const dev_network *network, uint32_t index)
{
    const dev_node *n = &network->nodes[index];
    int shard = dev_node_shard(network, n);
    return json_pack("{s:s, s:o, s:o, s:s, s:o, s:o, s:b, s:s, s:O?}", "name", n->entry.name, "pid",
                     n->process.pid ? json_integer(n->process.pid) : json_null(), "dir",
                     json_of_string(bytes_of_text(n->folder)), "url", n->entry.url, "shard",
                     shard < 0 ? json_null() : json_integer(shard), "shards",
                     json_of_shards(network, n), "leader", leads(network, n, shard), "state",
                     dev_node_state(network, n, shard), "height", height_of(n, shard));
}

static void print_json(const dev_network *network)
{
    json_t *nodes = json_array();
    for (uint32_t i = 0; i < network->node_count; i++)
        json_array_append_new(nodes, json_of_node(network, i));
    output_json(json_pack("{s:o, s:o}", "network",
                          json_of_hex(digest_bytes(&network->profile.genesis.network)), "nodes",
                          nodes));
}

static void print_table(const dev_network *network)
{
#define ROW "%-8s %-5s %-8s %-14s %-8s %s"
    output_line(ROW, "NODE", "SHARD", "PID", "STATE", "HEIGHT", "URL");
    for (uint32_t i = 0; i < network->node_count; i++) {
        const dev_node *n = &network->nodes[i];
        int seat = dev_node_shard(network, n);
        char shard[24] = "-";
        char pid[24] = "-";
        char height[24] = "-";
        if (seat >= 0) snprintf(shard, sizeof shard, "%d", seat);
        if (n->process.pid) snprintf(pid, sizeof pid, "%d", (int)n->process.pid);
        if (height_of(n, seat))
            snprintf(height, sizeof height, "%" JSON_INTEGER_FORMAT,
                     json_integer_value(height_of(n, seat)));
        output_line(ROW, n->entry.name, shard, pid,
                    leads(network, n, seat) ? "leading" : dev_node_state(network, n, seat), height,
                    n->entry.url);
    }
#undef ROW
}

static exit_status run(const invocation *in)
{
    problem why;
    uint64_t timeout_ms = DEFAULT_TIMEOUT_MS;
    dev_network network;
    if (!flag_timeout_ms(in, &timeout_ms, &why) ||
        !dev_network_open(&network, flag_text(in, "dir", DEV_DEFAULT_DIR), &why))
        return output_failure(&why);
    dev_network_ask_nodes(&network, timeout_ms);
    if (in->json)
        print_json(&network);
    else
        print_table(&network);
    dev_network_close(&network);
    return STATUS_DONE;
}

const command dev_status_command = {
    .name = "dev status",
    .summary = "List a local network's nodes, running or not",
    .example = "sherd dev status --json",
    .flags = (const flag[]){DEV_DIR_FLAG, {0}},
    .common = COMMON_JSON | COMMON_TIMEOUT,
    .run = run,
};
