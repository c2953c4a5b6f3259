#include "server/config.h"

#include <libgen.h>
#include <stdio.h>

#include "base/memory.h"
#include "format/json.h"
#include "os/file.h"
#include "os/text_file.h"
#include "server/host_port.h"
#include "server/journal.h"
#include "server/path.h"

enum {
    MAX_CONFIG_BYTES = 64 * KIB,
    MAX_GENESIS_FILE_BYTES = 16 * MIB,
    MAX_TIMEOUT_MS = 3600 * 1000,
};

#define DEFAULT_LOG_KEEP_BYTES (UINT64_C(4096) * MIB)

/* The file's fields as written, with defaults for those left out. */
typedef struct {
    const char *genesis;
    const char *identity;
    const char *attestation_key;
    const char *enclave_socket;
    const char *peer_listen;
    const char *http_listen;
    const char *log_level;
    json_int_t log_segment_bytes;
    json_t *log_keep_bytes;
    json_int_t max_connections;
    json_int_t idle_timeout_ms;
    json_int_t transfer_timeout_ms;
} fields;

static bool read_genesis(const char *path, genesis *out, problem *why)
{
    buffer text = {0};
    bool loaded = text_file_read(path, MAX_GENESIS_FILE_BYTES, &text, why);
    if (loaded && !genesis_parse(buffer_bytes(&text), out, why)) {
        problem_add_context(why, "%s", path);
        loaded = false;
    }
    buffer_free(&text);
    return loaded;
}

static bool in_range(const char *name, json_int_t value, json_int_t least, json_int_t most,
                     problem *why)
{
    return (value >= least && value <= most) ||
           FAIL(why, PROBLEM_INVALID, "%s must be from %lld to %lld", name, least, most);
}

static bool read_fields(json_t *json, fields *f, problem *why)
{
    if (json_integer_value(json_object_get(json, "format")) != CONFIG_FORMAT)
        return FAIL(why, PROBLEM_UNSUPPORTED, "this build reads only \"format\": %d",
                    CONFIG_FORMAT);
    *f = (fields){.log_level = "info",
                  .max_connections = 4096,
                  .idle_timeout_ms = 120000,
                  .transfer_timeout_ms = 20000};
    int format = 0;
    json_error_t error;
    if (json_unpack_ex(json, &error, JSON_STRICT,
                       "{s:i, s:s, s:s, s?s, s?s, s?s, s?s, s?s, s?I, s?I, s?I, s?I, s?o}",
                       "format", &format, "genesis", &f->genesis, "identity", &f->identity,
                       "attestation_key", &f->attestation_key, "enclave_socket", &f->enclave_socket,
                       "peer_listen", &f->peer_listen, "http_listen", &f->http_listen, "log_level",
                       &f->log_level, "log_segment_bytes", &f->log_segment_bytes,
                       "http_max_connections", &f->max_connections, "http_idle_timeout_ms",
                       &f->idle_timeout_ms, "http_transfer_timeout_ms", &f->transfer_timeout_ms,
                       "log_keep_bytes", &f->log_keep_bytes) != 0)
        return FAIL(why, PROBLEM_INVALID, "%s; docs/http.md lists the fields", error.text);
    if (!f->attestation_key == !f->enclave_socket)
        return FAIL(why, PROBLEM_INVALID, "give either attestation_key or enclave_socket");
    return (f->log_segment_bytes == 0 ||
            in_range("log_segment_bytes", f->log_segment_bytes, 64 * KIB, 1024 * MIB, why)) &&
           in_range("http_max_connections", f->max_connections, 4, 1000000, why) &&
           in_range("http_idle_timeout_ms", f->idle_timeout_ms, 100, MAX_TIMEOUT_MS, why) &&
           in_range("http_transfer_timeout_ms", f->transfer_timeout_ms, 100, MAX_TIMEOUT_MS, why);
}

static bool read_level(const char *name, report_level *out, problem *why)
{
    for (*out = LEVEL_DEBUG; *out <= LEVEL_WARNING; (*out)++)
        if (strcmp(name, journal_level_name(*out)) == 0) return true;
    return FAIL(why, PROBLEM_INVALID, "log_level must be debug, info or warning");
}

static bool read_retention(const json_t *given, uint64_t *out, problem *why)
{
    *out = given ? (uint64_t)json_integer_value(given) : DEFAULT_LOG_KEEP_BYTES;
    return !given || json_integer_value(given) > 0 ||
           (json_is_string(given) && strcmp(json_string_value(given), "all") == 0) ||
           FAIL(why, PROBLEM_INVALID, "log_keep_bytes must be a positive number, or \"all\"");
}

static bool read_identity(const fields *f, server_config *c, problem *why)
{
    char path[PATH_MAX];
    return path_within(c->folder, f->identity, path, why) && key_file_read(path, &c->identity, why);
}

static bool read_listening(const fields *f, server_config *c, problem *why)
{
    int self = genesis_node_with_identity(&c->genesis, &c->identity.public);
    if (self < 0 && (!f->peer_listen || !f->http_listen))
        return FAIL(why, PROBLEM_WRONG_NETWORK,
                    "no node in genesis has the key in %s; check `genesis` and `identity`, or for "
                    "a node that joins later, set peer_listen and http_listen",
                    f->identity);
    const genesis_node *entry = &c->genesis.nodes[MAX_OF(self, 0)];
    const char *peer = f->peer_listen ? f->peer_listen : entry->peer_address;
    const char *http = f->http_listen ? f->http_listen : host_port_of_url(entry->url);
    host_port parsed;
    if (!host_port_parse(peer, &parsed, why) || !host_port_parse(http, &parsed, why)) return false;
    snprintf(c->peer_listen, sizeof c->peer_listen, "%s", peer);
    snprintf(c->http_listen, sizeof c->http_listen, "%s", http);
    c->http = (http_limits){(uint32_t)f->max_connections, (uint32_t)f->idle_timeout_ms,
                            (uint32_t)f->transfer_timeout_ms};
    return true;
}

static bool read_enclave(const fields *f, server_config *c, problem *why)
{
    if (f->enclave_socket) return path_within(c->folder, f->enclave_socket, c->enclave_socket, why);
    char self[PATH_MAX];
    return path_within(c->folder, f->attestation_key, c->attestation_key, why) &&
           program_path(self, why) &&
           path_within(dirname(self), "sherd-enclave", c->enclave_program, why);
}

static bool read_config(json_t *json, server_config *c, problem *why)
{
    fields f;
    char path[PATH_MAX];
    if (!read_fields(json, &f, why) || !read_level(f.log_level, &c->log_level, why) ||
        !read_retention(f.log_keep_bytes, &c->log_keep_bytes, why) ||
        !path_within(c->folder, f.genesis, path, why) || !read_genesis(path, &c->genesis, why))
        return false;
    c->log_segment_bytes = (uint64_t)f.log_segment_bytes;
    bool loaded =
        read_identity(&f, c, why) && read_listening(&f, c, why) && read_enclave(&f, c, why);
    if (!loaded) config_free(c);
    return loaded;
}

bool config_load(const char *path, server_config *out, problem *why)
{
    *out = (server_config){0};
    buffer text = {0};
    if (!text_file_read(path, MAX_CONFIG_BYTES, &text, why)) {
        buffer_free(&text);
        return false;
    }
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    snprintf(out->folder, sizeof out->folder, "%s", dirname(copy));

    json_t *json = json_parse(buffer_bytes(&text), 0, why);
    bool loaded = json && read_config(json, out, why);
    if (!loaded) problem_add_context(why, "%s", path);
    json_decref(json);
    buffer_free(&text);
    return loaded;
}

void config_free(server_config *config)
{
    key_pair_erase(&config->identity);
    genesis_free(&config->genesis);
}
