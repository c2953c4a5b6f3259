/* A profile: the genesis that a client trusts, the nodes to ask, and the key to sign with.
 *
 *     {"format": 1, "genesis": "genesis.json", "key": "admin.pem", "endpoints": ["http://..."]}
 *
 * Paths are relative to the profile. `key` and `endpoints` may be left out. What a client learns
 * of the network is kept beside the profile, in a file of the same name with ".atlas" added. */
#pragma once

#include "format/genesis.h"

enum {
    MAX_PROFILE_ENDPOINTS = MAX_NODES
};

typedef struct {
    genesis genesis;
    char *key_path;   /* NULL if the profile names no key */
    char *atlas_path; /* NULL to keep nothing */
    char **endpoints;
    size_t endpoint_count;
} profile;

/* `path` unless it is NULL, else $SHERD_PROFILE, else .sherd/profile.json. */
const char *profile_locate(const char *path);

/* Reads the profile and its genesis, but not its key. On failure there is nothing to free. */
bool profile_load(const char *path, profile *out, problem *why);
void profile_free(profile *p);

/* Every problem names the file. On failure there is nothing to free. */
bool profile_read_genesis(const char *path, genesis *out, problem *why);
