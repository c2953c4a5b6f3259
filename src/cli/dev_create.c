/* Writes a new network's files. A marker stands in the folder until genesis does, so the leftovers
 * of an interrupted attempt may be replaced, and nobody else's files ever are. */
#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "cli/dev_network.h"
#include "format/json.h"
#include "os/erase.h"
#include "os/file.h"
#include "server/config.h"
#include "server/host_port.h"
#include "server/path.h"
#include "server/stores.h"

static const char MARKER[] = ".unfinished";

enum {
    BEACON_WAIT_MS = 500,
    SEAT_WAIT_MS = 20000,
};

typedef struct {
    char text[32];
} key_name;

static key_name key_name_of(uint32_t admin)
{
    key_name name = {"admin.pem"};
    if (admin > 0) snprintf(name.text, sizeof name.text, "admin%u.pem", admin + 1);
    return name;
}

bool dev_admin_key_path(const char *folder, uint32_t admin, char out[PATH_MAX], problem *why)
{
    return path_within(folder, key_name_of(admin).text, out, why);
}

static bool is_present(const char *folder, const char *name)
{
    char path[PATH_MAX];
    return path_within(folder, name, path, NULL) && access(path, F_OK) == 0;
}

static bool check_absent(const char *folder, const char *name, problem *why)
{
    return !is_present(folder, name) ||
           FAIL(
               why, PROBLEM_INVALID,
               "%s holds %s but no genesis.json; restore that, or choose another folder with --dir",
               folder, name);
}

static bool check_nothing_is_replaced(const char *folder, const genesis *g, problem *why)
{
    if (is_present(folder, MARKER)) return true;
    for (uint32_t i = 0; i < g->node_count; i++)
        if (!check_absent(folder, g->nodes[i].name, why)) return false;
    for (uint32_t i = 0; i < g->admin_count; i++)
        if (!check_absent(folder, key_name_of(i).text, why)) return false;
    return check_absent(folder, "profile.json", why) && check_absent(folder, "client.pem", why);
}

static bool write_text(const char *folder, const char *name, bytes text, problem *why)
{
    char path[PATH_MAX];
    return path_within(folder, name, path, why) && file_replace(path, text, 0644, why);
}

/* Releases `json`. */
static bool write_json(const char *folder, const char *name, json_t *json, problem *why)
{
    buffer text = {0};
    json_append(&text, json, JSON_INDENT(2));
    buffer_append_byte(&text, '\n');
    bool written = write_text(folder, name, buffer_bytes(&text), why);
    buffer_free(&text);
    json_decref(json);
    return written;
}

static bool write_new_key(const char *folder, const char *name, public_key *out, problem *why)
{
    char path[PATH_MAX];
    key_pair keys;
    key_pair_generate(&keys);
    *out = keys.public;
    bool written = path_within(folder, name, path, why) && key_file_write(path, &keys, why);
    key_pair_erase(&keys);
    return written;
}

/* Releases `more`, which holds more fields for node.json. */
static bool write_node(const char *folder, genesis_node *n, json_t *more, problem *why)
{
    json_t *config =
        json_pack("{s:i, s:s, s:s, s:s}", "format", CONFIG_FORMAT, "genesis", "../genesis.json",
                  "identity", "identity.pem", "attestation_key", "attestation.pem");
    json_object_update_new(config, more);
    return write_json(folder, "node.json", config, why) &&
           write_new_key(folder, "identity.pem", &n->identity, why) &&
           write_new_key(folder, "attestation.pem", &n->attestation, why);
}

static bool write_first_node(const char *network_folder, genesis_node *n, problem *why)
{
    char folder[PATH_MAX];
    return path_within(network_folder, n->name, folder, why) && directory_erase(folder, why) &&
           directory_make(folder, 0700, why) && write_node(folder, n, json_object(), why) &&
           store_make(folder, n->shard, 0, &n->result_key, why);
}

static bool write_profile(const char *folder, const genesis *g, problem *why)
{
    json_t *endpoints = json_array();
    for (uint32_t i = 0; i < g->node_count; i++)
        json_array_append_new(endpoints, json_string(g->nodes[i].url));
    return write_json(folder, "profile.json",
                      json_pack("{s:i, s:s, s:s, s:o}", "format", 1, "genesis", "genesis.json",
                                "key", "admin.pem", "endpoints", endpoints),
                      why);
}

static genesis_node node_at(uint32_t index, uint32_t first_port)
{
    genesis_node n = {0};
    snprintf(n.name, sizeof n.name, "node%u", index);
    snprintf(n.organisation, sizeof n.organisation, "%s", n.name);
    snprintf(n.url, sizeof n.url, "http://" DEV_HOST ":%u", first_port + 2 * index);
    snprintf(n.peer_address, sizeof n.peer_address, DEV_HOST ":%u", first_port + 2 * index + 1);
    return n;
}

static void lay_out(genesis *g, const dev_shape *shape)
{
    genesis_start(g);
    snprintf(g->name, sizeof g->name, "dev");
    snprintf(g->protocol, sizeof g->protocol, "%s", shape->protocol);
    random_fill(g->nonce, sizeof g->nonce);
    g->formation = shape->formation;
    g->settings.epoch_ms = shape->epoch_ms;
    g->settings.beacon_wait_ms = BEACON_WAIT_MS;
    g->settings.seat_wait_ms = SEAT_WAIT_MS;
    g->shard_count = shape->shards;
    g->node_count = shape->shards * shape->committee;
    g->nodes = NEW_ARRAY(genesis_node, g->node_count);
    for (uint32_t i = 0; i < g->node_count; i++) {
        g->nodes[i] = node_at(i, shape->port);
        g->nodes[i].shard = i / shape->committee;
    }
    g->admin_count = shape->admins;
    g->admins = NEW_ARRAY(public_key, g->admin_count);
    g->client_count = 1;
    g->clients = NEW(public_key);
}

static bool write_files(const char *folder, genesis *g, problem *why)
{
    for (uint32_t i = 0; i < g->node_count; i++)
        if (!write_first_node(folder, &g->nodes[i], why)) return false;
    for (uint32_t i = 0; i < g->admin_count; i++)
        if (!write_new_key(folder, key_name_of(i).text, &g->admins[i], why)) return false;
    if (!write_new_key(folder, "client.pem", g->clients, why) || !write_profile(folder, g, why) ||
        !genesis_seal(g, why))
        return false;
    buffer text = {0};
    genesis_print(g, &text);
    bool written = write_text(folder, "genesis.json", buffer_bytes(&text), why);
    buffer_free(&text);
    return written;
}

bool dev_network_create(const char *folder, const dev_shape *shape, problem *why)
{
    genesis g;
    lay_out(&g, shape);
    char marker[PATH_MAX];
    bool created = check_nothing_is_replaced(folder, &g, why) &&
                   path_within(folder, MARKER, marker, why) &&
                   file_replace(marker, BYTES_EMPTY, 0644, why) && write_files(folder, &g, why);
    if (created) unlink(marker);
    genesis_free(&g);
    return created;
}

/* The profile may have been edited, so only its endpoints change. */
static bool add_endpoint(const char *folder, const char *url, problem *why)
{
    char path[PATH_MAX];
    if (!path_within(folder, "profile.json", path, why)) return false;
    json_t *json = json_load_file(path, 0, NULL);
    json_t *endpoints = json_object_get(json, "endpoints");
    if (json_is_array(endpoints)) {
        json_array_append_new(endpoints, json_string(url));
        return write_json(folder, "profile.json", json, why);
    }
    json_decref(json);
    return true;
}

bool dev_node_create(const char *network_folder, genesis_node *n, problem *why)
{
    char name[MAX_NAME_BYTES + sizeof MARKER];
    snprintf(name, sizeof name, "%s%s", n->name, MARKER);
    char draft[PATH_MAX];
    char folder[PATH_MAX];
    if (is_present(network_folder, n->name))
        return FAIL(why, PROBLEM_INVALID, "%s holds a %s that `dev` did not make; move it away",
                    network_folder, n->name);
    return path_within(network_folder, name, draft, why) &&
           path_within(network_folder, n->name, folder, why) && directory_make(draft, 0700, why) &&
           write_node(draft, n,
                      json_pack("{s:s, s:s}", "http_listen", host_port_of_url(n->url),
                                "peer_listen", n->peer_address),
                      why) &&
           write_json(draft, DEV_ENTRY_FILE, dev_entry_json(n), why) &&
           file_move(draft, folder, why);
}

bool dev_network_create_node(dev_network *network, problem *why)
{
    host_port first;
    if (!host_port_parse(host_port_of_url(network->nodes[0].entry.url), &first, why)) return false;
    if (first.port + 2 * network->node_count + 1 > UINT16_MAX)
        return FAIL(why, PROBLEM_INVALID,
                    "the ports have run out; make a network with a lower --port");
    genesis_node n = node_at(network->node_count, first.port);
    if (!dev_check_port(host_port_of_url(n.url), 0, why) || !dev_check_port(n.peer_address, 0, why))
        return FAIL(why, PROBLEM_INVALID, "%s, and %s needs it; stop what holds it", why->message,
                    n.name);
    return dev_node_create(network->folder, &n, why) && add_endpoint(network->folder, n.url, why) &&
           dev_network_find_processes(network, why);
}
