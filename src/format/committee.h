/* Who keeps a shard. A committee is what a receipt's reader needs, and a charter what a voter does.
 *
 *     committee = [shard, handover, [+ [node, result key]]]
 *     charter   = [committee, [+ [identity, attestation, voting key]], first leader,
 *                  [+ admin], [* measurement]] */
#pragma once

#include "base/limits.h"
#include "base/problem.h"
#include "format/codec.h"

typedef struct {
    uint32_t node;         /* its number in the roster */
    public_key result_key; /* zeros in a *blank* seat, whose node has yet to show up */
} committee_member;

/* A member's number is its place in `members`. No node has two seats. */
typedef struct {
    uint32_t shard;
    uint64_t handover; /* 0 for the shard's first committee */
    uint32_t size;     /* n */
    uint32_t quorum;   /* q: n / 2 + 1, or under `pbft` (n + f) / 2 + 1 */
    uint32_t faults;   /* f: n - q, or under `pbft` (n - 1) / 3 */
    committee_member members[MAX_COMMITTEE];
} committee;

typedef struct {
    public_key identity;
    public_key attestation;
} member_keys;

/* All that a term's voters must agree on without looking at the state. */
typedef struct {
    committee committee;
    member_keys keys[MAX_COMMITTEE];
    public_key voting_keys[MAX_COMMITTEE]; /* zeros where there is none */
    uint32_t first_leader;
    uint32_t admin_count;
    public_key admins[MAX_ADMINS];
    uint32_t measurement_count;
    digest measurements[MAX_MEASUREMENTS];
} charter;

/* Node numbers, none of them twice. */
typedef struct {
    uint32_t count;
    uint32_t nodes[MAX_COMMITTEE];
} member_list;

static inline bool public_key_is_blank(const public_key *key)
{
    return public_key_equal(key, &(public_key){0});
}

static inline bool digest_is_blank(const digest *value)
{
    return digest_equal(value, &(digest){0});
}

bool public_key_is_among(const public_key *key, const public_key *keys, uint32_t count);

/* Sets `quorum` and `faults` from `size`. */
void committee_set_thresholds(committee *c, bool attested);
/* -1 when there is none. */
int committee_member_of_node(const committee *c, uint32_t node);
member_list committee_nodes(const committee *c);

void committee_encode(buffer *out, const committee *c);
void committee_decode(decoder *d, bool attested, committee *out);
/* Of its encoding. */
digest committee_hash(const committee *c);

void charter_encode(buffer *out, const charter *c);
void charter_decode(decoder *d, bool attested, charter *out);

bool member_list_has(const member_list *list, uint32_t node);
/* In whatever order. */
bool member_list_has_same(const member_list *a, const member_list *b);
void member_list_encode(buffer *out, const member_list *list);
/* Its nodes are below `node_count`. It may be empty. */
void member_list_decode(decoder *d, uint32_t node_count, member_list *out);
