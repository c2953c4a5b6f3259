/* What a shard received is what the other sent. A batch's packets lead, by hashes, to one result
 * header of its sender. So it is enough that the sender's own blocks give that same header. */
#include <stdlib.h>

#include "audit/parts.h"

typedef struct {
    uint32_t sender;
    uint64_t sent_at;
    digest header_hash;
    uint32_t folder;
    uint64_t received_at;
    log_position at;
} claim;

bool streams_note_header(walk *w, const digest *header_hash)
{
    index_key key = index_key_of(INDEX_HEADER, w->shard, w->height, 0);
    return scratch_put(w->audit, &w->audit->index, bytes_of(&key, sizeof key),
                       digest_bytes(header_hash));
}

bool streams_find_header(audit *a, uint32_t shard, uint64_t height, digest *hash)
{
    index_key key = index_key_of(INDEX_HEADER, shard, height, 0);
    bytes found;
    if (!state_get(a->index.state, bytes_of(&key, sizeof key), &found)) return false;
    memcpy(hash->data, found.data, sizeof hash->data);
    return true;
}

bool streams_note_batch(walk *w, const stream_batch *batch)
{
    const digest *network = &w->audit->genesis->network;
    result_header header;
    bool decoded = certified_header_decode(batch->certified, network, &header, NULL);
    INVARIANT(decoded);
    buffer encoded = {0};
    header_encode(&encoded, network, &header);
    claim c = {header.shard,     header.height, hash_of(buffer_bytes(&encoded)),
               w->first->number, w->height,     w->first_at.block};

    index_key start = index_key_of(INDEX_CLAIM, c.sender, c.sent_at, c.folder);
    buffer_set(&encoded, bytes_of(&start, sizeof start));
    buffer_append(&encoded, digest_bytes(&c.header_hash));
    bool noted =
        scratch_put(w->audit, &w->audit->index, buffer_bytes(&encoded), bytes_of(&c, sizeof c));
    buffer_free(&encoded);
    return noted;
}

typedef struct {
    audit *audit;
    uint64_t *unmatched; /* by sender */
    bool sound;
} comparison;

static bool compare_claim(void *context, bytes key, bytes value)
{
    (void)key;
    comparison *all = context;
    audit *a = all->audit;
    claim c;
    memcpy(&c, value.data, sizeof c);
    const source *receiver = &a->sources[c.folder];
    digest own;
    if (!streams_find_header(a, c.sender, c.sent_at, &own))
        all->unmatched[c.sender]++;
    else if (digest_equal(&own, &c.header_hash))
        a->report->shards[receiver->shard].counts[AUDITED_MATCHED]++;
    else
        all->sound = differs(a, "stream", (place){receiver, c.received_at, c.at},
                             "it took a batch that shard %u certified at its block %" PRIu64
                             ", but that shard's own blocks give another result there",
                             c.sender, c.sent_at);
    return all->sound;
}

bool streams_compare(audit *a)
{
    if (!scratch_write(a, &a->index)) return false;
    comparison all = {a, NEW_ARRAY(uint64_t, MAX_SHARDS), true};
    index_key start = index_key_of(INDEX_CLAIM, 0, 0, 0);
    state_scan(a->index.state, bytes_of(&start, INDEX_KIND_BYTES), BYTES_EMPTY, compare_claim,
               &all);
    for (uint32_t sender = 0; all.sound && sender < MAX_SHARDS; sender++)
        if (all.unmatched[sender] > 0)
            unchecked(a,
                      "%" PRIu64
                      " results of shard %u, which others took batches from, were checked by their "
                      "signatures alone: %s",
                      all.unmatched[sender], sender,
                      a->report->shards[sender].counts[AUDITED_FOLDERS] > 0
                          ? "its folders lack those blocks"
                          : "no folder of it was given");
    free(all.unmatched);
    return all.sound;
}
