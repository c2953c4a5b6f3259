/* How one atlas brings another up to date: a summary goes one way, and news comes back. */
#include "format/atlas_parts.h"
#include "format/domain.h"

enum {
    NEWS_FIELDS = 2
};

static const char KIND[] = "news";

typedef struct {
    uint64_t version;
    uint64_t known[MAX_SHARDS];
} knowledge;

/* Everyone knows genesis, whatever they say. */
static void add_genesis(const genesis *g, knowledge *k)
{
    for (uint32_t shard = 0; shard < g->shard_count; shard++)
        if (k->known[shard] == 0) k->known[shard] = 1;
}

static bool summary_decode(const atlas *a, bytes summary, knowledge *out)
{
    *out = (knowledge){0};
    decoder d = decoder_of(summary);
    decode_tuple(&d, 2);
    out->version = decode_uint(&d);
    size_t count = decode_array(&d, MAX_SHARDS);
    for (size_t shard = 0; shard < count; shard++) out->known[shard] = decode_uint(&d);
    add_genesis(a->genesis, out);
    return count > 0 && decoder_finished(&d);
}

void atlas_summarise(const atlas *a, buffer *out)
{
    uint32_t count = MAX_SHARDS;
    while (!a->shards[count - 1]) count--;
    encode_array(out, 2);
    encode_uint(out, a->certified_version);
    encode_array(out, count);
    for (uint32_t shard = 0; shard < count; shard++) encode_uint(out, atlas_known_count(a, shard));
}

bool atlas_compare(const atlas *a, bytes summary, atlas_gap *out)
{
    *out = (atlas_gap){0};
    knowledge theirs;
    if (!summary_decode(a, summary, &theirs)) return false;
    out->they_lack = theirs.version < a->certified_version;
    out->we_lack = theirs.version > a->certified_version;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        uint64_t ours = atlas_known_count(a, shard);
        out->they_lack |= theirs.known[shard] < ours;
        out->we_lack |= theirs.known[shard] > ours;
    }
    return true;
}

/* The directory comes first, so whatever a founding rests on is ahead of it. */
static void tell(const atlas *a, knowledge *theirs, size_t handover_bytes, buffer *out)
{
    buffer handovers = {0};
    size_t count = 0;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        uint64_t *next = &theirs->known[shard];
        for (; *next < atlas_known_count(a, shard) && handovers.size < handover_bytes; count++)
            buffer_append(&handovers, atlas_handover(a, shard, (*next)++));
    }
    domain_encode(out, KIND, &a->genesis->network, NEWS_FIELDS);
    encode_array(out, count);
    buffer_append(out, buffer_bytes(&handovers));
    buffer_free(&handovers);

    if (theirs->version >= a->certified_version ||
        theirs->known[DIRECTORY_SHARD] <= a->certified_by) {
        encode_null(out);
        return;
    }
    encode_array(out, 2);
    encode_bytes(out, buffer_bytes(&a->certified_roster));
    buffer_append(out, buffer_bytes(&a->certified_header));
}

bool atlas_tell(const atlas *a, bytes summary, buffer *news)
{
    knowledge theirs;
    if (!summary_decode(a, summary, &theirs)) return false;
    tell(a, &theirs, MAX_NEWS_HANDOVER_BYTES, news);
    return true;
}

void atlas_save(const atlas *a, buffer *out)
{
    knowledge at_start = {0};
    add_genesis(a->genesis, &at_start);
    tell(a, &at_start, SIZE_MAX, out);
}

static bool learn_contents(atlas *a, decoder *d, problem *why)
{
    for (size_t left = decode_array(d, SIZE_MAX); left > 0 && !d->fault; left--) {
        bytes handover = handover_next(d);
        if (!d->fault && !atlas_learn_handover(a, handover, why)) return false;
    }
    if (decode_null(d)) return format_finished(d, KIND, why);

    decode_tuple(d, 2);
    bytes encoded_roster = decode_bytes(d);
    bytes certified = certified_header_next(d);
    return format_finished(d, KIND, why) && atlas_learn_roster(a, encoded_roster, certified, why);
}

bool atlas_learn_news(atlas *a, bytes news, problem *why)
{
    decoder d = decoder_of(news);
    if (!domain_decode(&d, KIND, &a->genesis->network, NEWS_FIELDS, why)) return false;
    if (learn_contents(a, &d, why)) return true;
    /* The news is of this network and version, so a part that is not has been damaged. */
    if (why && (why->code == PROBLEM_WRONG_NETWORK || why->code == PROBLEM_UNSUPPORTED))
        problem_set(why, PROBLEM_INVALID,
                    "malformed news: a part of it names another network or format version");
    return false;
}
