/* What an atlas holds. Private to src/format. */
#pragma once

#include "format/atlas.h"

/* One committee's handover. That of one of genesis's is empty. */
typedef struct {
    size_t offset; /* in the succession's encodings */
    size_t size;
    size_t committee_size; /* of its last item's encoding */
    uint64_t signed_by;    /* these two are its header's */
    uint64_t height;
} kept_handover;

/* One shard's committees. All but the newest stay encoded, at a few hundred bytes each. */
typedef struct {
    committee newest;
    buffer kept; /* a kept_handover for each number up to the newest's */
    buffer encodings;
} succession;

struct atlas {
    const genesis *genesis;
    uint64_t revision;
    succession *shards[MAX_SHARDS]; /* NULL until the first committee is known */
    roster roster;

    /* The newest roster that it can prove, which may be older. Empty at version 0. */
    uint64_t certified_version;
    uint64_t certified_by;
    buffer certified_roster;
    buffer certified_header;
};

/* How many of the shard's committees are known. */
static inline uint64_t atlas_known_count(const atlas *a, uint32_t shard)
{
    return shard < MAX_SHARDS && a->shards[shard] ? a->shards[shard]->newest.handover + 1 : 0;
}
