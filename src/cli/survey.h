/* Asks every node about itself, and every shard for a certified answer, all at once. What nodes
 * say of themselves is their own word, which is all there is when a shard is down. */
#pragma once

#include <jansson.h>

#include "client/client.h"

enum {
    SURVEY_WAIT_MS = 3000
};

/* The `shards` of `sherd status --json`. NULL if nothing of this network answered. It refreshes the
 * client's atlas first. */
json_t *survey_shards(client *c, bool query_shards, uint64_t wait_ms, problem *why);

/* The newest committee that the client knows, or else whom the roster gives. */
member_list survey_members(const client *c, uint32_t shard);

/* These take one of those shards, and a field of it that lists names. */
bool survey_lists(const json_t *shard, const char *field, const char *name);
void survey_append_names(buffer *out, const json_t *shard, const char *field);
/* Appends "; LABEL: NAMES", unless there are none. */
void survey_append_list(buffer *out, const char *label, const json_t *shard, const char *field);
