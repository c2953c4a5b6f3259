#include "sim/agreement.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/map.h"
#include "base/memory.h"
#include "sim/sim.h"

typedef enum {
    FACT_BLOCK,
    FACT_HEADER,
    FACT_ROOT,
    FACT_VOTE,
} fact_kind;

typedef struct {
    uint64_t height;
    uint64_t generation;
    uint64_t view;
    bool recovered; /* in this generation */
} shard_progress;

struct agreement {
    digest network;
    uint64_t *counts;
    map facts; /* from kind, shard and height to the digest first seen there */
    shard_progress shards[MAX_SHARDS];
};

agreement *agreement_create(const digest *network, uint64_t *counts)
{
    agreement *a = NEW(agreement);
    a->network = *network;
    a->counts = counts;
    return a;
}

void agreement_free(agreement *a)
{
    map_free(&a->facts, free);
    free(a);
}

/* The entry's value is NULL until someone has said what is there. */
static map_entry *fact_at(agreement *a, fact_kind kind, uint32_t shard, uint64_t height)
{
    uint64_t key[] = {kind, shard, height};
    return map_insert(&a->facts, bytes_of(key, sizeof key));
}

static bool agrees(map_entry *fact, const digest *told)
{
    if (!fact->value) fact->value = memory_copy(told, sizeof *told);
    return digest_equal(fact->value, told);
}

static digest hash_header(const agreement *a, const result_header *header)
{
    buffer encoded = {0};
    header_encode(&encoded, &a->network, header);
    digest hash = hash_of(buffer_bytes(&encoded));
    buffer_free(&encoded);
    return hash;
}

static bool contradiction(problem *why, const char *what, uint32_t shard, uint64_t height)
{
    return FAIL(why, PROBLEM_DIVERGED, "%s at height %" PRIu64 " of shard %u", what, height, shard);
}

bool agreement_note_execution(agreement *a, bytes encoded_block, const result_header *header,
                              problem *why)
{
    uint32_t shard = header->shard;
    uint64_t height = header->height;
    if (shard >= MAX_SHARDS || height == 0 || height > a->shards[shard].height + 1)
        return contradiction(why, "a block out of turn", shard, height);
    if (height > a->shards[shard].height) {
        a->shards[shard].height = height;
        a->counts[COUNT_BLOCK]++;
    }

    digest block_digest = hash_of(encoded_block);
    if (!agrees(fact_at(a, FACT_BLOCK, shard, height), &block_digest))
        return contradiction(why, "two different blocks", shard, height);
    digest header_hash = hash_header(a, header);
    if (!agrees(fact_at(a, FACT_HEADER, shard, height), &header_hash))
        return contradiction(why, "two different results of one block", shard, height);
    const digest *previous =
        height > 1 ? fact_at(a, FACT_HEADER, shard, height - 1)->value : &a->network;
    if (!digest_equal(&header->block, &block_digest) || !digest_equal(&header->previous, previous))
        return contradiction(why, "a header that breaks the chain", shard, height);
    return true;
}

bool agreement_note_vote(agreement *a, uint32_t shard, uint32_t voter, term_number term,
                         vote_kind kind, const ballot *b, problem *why)
{
    uint64_t key[] = {FACT_VOTE,    shard, voter,   term.generation,
                      term.attempt, kind,  b->view, b->sequence};
    return agrees(map_insert(&a->facts, bytes_of(key, sizeof key)), &b->block) ||
           FAIL(why, PROBLEM_DIVERGED, "two different votes for block %" PRIu64 " in view %" PRIu64,
                b->sequence, b->view);
}

bool agreement_note_certified(agreement *a, const result_header *header, problem *why)
{
    const digest *executed = fact_at(a, FACT_HEADER, header->shard, header->height)->value;
    digest certified = hash_header(a, header);
    return (executed && digest_equal(executed, &certified)) ||
           contradiction(why, "a certified header that no replica reached", header->shard,
                         header->height);
}

/* A recovery counts once it has led to the next generation. A network's first start does not. */
static void count_progress(agreement *a, const node_status *status)
{
    shard_progress *p = &a->shards[status->shard];
    if (status->term.generation < p->generation) return;
    if (status->term.generation > p->generation) {
        if (p->generation > 0) a->counts[p->recovered ? COUNT_RECOVERY : COUNT_NEW_TERM]++;
        *p = (shard_progress){.height = p->height, .generation = status->term.generation};
    }
    if (status->term.attempt > 0) p->recovered = true;
    if (status->voting && !status->changing_view && status->view > p->view) {
        a->counts[COUNT_VIEW_CHANGE]++;
        p->view = status->view;
    }
}

bool agreement_note_status(agreement *a, const node_status *status, problem *why)
{
    count_progress(a, status);
    if (status->checkpoint_height == 0) return true;
    map_entry *root = fact_at(a, FACT_ROOT, status->shard, status->checkpoint_height);
    if (!root->value) a->counts[COUNT_CHECKPOINT]++;
    return agrees(root, &status->checkpoint_root) ||
           contradiction(why, "two different state roots", status->shard,
                         status->checkpoint_height);
}

uint64_t agreement_height(const agreement *a, uint32_t shard)
{
    return a->shards[shard].height;
}
