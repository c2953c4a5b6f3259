/* node.json: where a node's files are, and how it listens. docs/http.md lists the fields. */
#pragma once

#include <limits.h>

#include "format/genesis.h"
#include "node/node.h"

enum {
    CONFIG_FORMAT = 1
};

typedef struct {
    uint32_t max_connections;
    uint32_t idle_timeout_ms;     /* between requests */
    uint32_t transfer_timeout_ms; /* to send one whole request, or to take one whole response */
} http_limits;

typedef struct {
    char folder[PATH_MAX]; /* the one that holds node.json, and the node's data */
    genesis genesis;
    key_pair identity;
    char attestation_key[PATH_MAX]; /* one of these two paths is empty */
    char enclave_socket[PATH_MAX];
    char enclave_program[PATH_MAX]; /* beside this executable */
    char peer_listen[MAX_ADDRESS_BYTES];
    char http_listen[MAX_ADDRESS_BYTES];
    http_limits http;
    report_level log_level;
    uint64_t log_segment_bytes;
    uint64_t log_keep_bytes; /* 0 for all */
} server_config;

/* Reads the file, and the genesis and identity key that it names, but never the attestation key. On
 * failure there is nothing to free. */
bool config_load(const char *path, server_config *out, problem *why);
void config_free(server_config *config);
