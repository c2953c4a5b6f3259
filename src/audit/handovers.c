/* Who may sign for a shard. Handovers prove themselves, so they are taken from every folder before
 * they are needed. They are then held against what the blocks give: keys that outlived their
 * committee can sign a second handover, but cannot make the blocks lead to it. */
#include "audit/parts.h"

/* An atlas passes over what it knows already, so each file is first read by an empty one. */
static bool learn_file(audit *a, bytes contents, problem *why)
{
    atlas *alone = atlas_create(a->genesis);
    bool is_sound = atlas_learn_news(alone, contents, why);
    atlas_destroy(alone);
    return is_sound && atlas_learn_news(a->known, contents, why);
}

bool handovers_learn_atlases(audit *a)
{
    for (size_t i = 0; i < a->input->atlas_count; i++) {
        const audit_atlas *file = &a->input->atlases[i];
        problem cause;
        if (learn_file(a, buffer_bytes(&file->contents), &cause)) continue;
        if (cause.code == PROBLEM_WRONG_NETWORK)
            return FAIL(a->why, cause.code,
                        "%s belongs to no node of this network; give only folders of one network, "
                        "and its --genesis",
                        file->path);
        if (cause.code == PROBLEM_UNSUPPORTED)
            return FAIL(a->why, cause.code, "%s/atlas: %s", file->path, cause.message);
        return atlas_differs(a, file, "%s", cause.message);
    }
    return true;
}

bool handovers_learn(audit *a, place where, bytes handover)
{
    problem cause;
    return atlas_learn_handover(a->known, handover, &cause) || cause.code == PROBLEM_NOT_FOUND ||
           differs(a, "handover", where, "%s", cause.message);
}

bool handovers_agree(audit *a, place where, const committee *c)
{
    committee installed;
    if (!atlas_committee(a->known, c->shard, c->handover, &installed)) return true;
    digest given = committee_hash(c);
    digest known = committee_hash(&installed);
    return digest_equal(&given, &known) ||
           differs(a, "handover", where,
                   "this leads to another committee %" PRIu64
                   " of shard %u than a certified handover installs",
                   c->handover, c->shard);
}

#define UNFOUNDED                                                                                  \
    "it holds a handover that shard %u certified at its block %" PRIu64                            \
    ", but that shard's own blocks give another result there"

/* Names an atlas file that has the handover, or else the folder whose state or log gave it. */
static bool report_unfounded(audit *a, bytes handover, const result_header *h)
{
    for (size_t i = 0; i < a->input->atlas_count; i++) {
        const buffer *contents = &a->input->atlases[i].contents;
        if (memmem(contents->data, contents->size, handover.data, handover.size))
            return atlas_differs(a, &a->input->atlases[i], UNFOUNDED, h->shard, h->height);
    }
    const source *s = a->sources;
    while (s->shard != h->shard) s++;
    return differs(a, "handover", (place){s, h->height, 0}, UNFOUNDED, h->shard, h->height);
}

static bool compare_handover(audit *a, bytes handover)
{
    result_header h;
    committee successor;
    bool decoded = handover_decode(handover, a->genesis, &h, &successor, NULL);
    INVARIANT(decoded);
    digest own;
    if (!streams_find_header(a, h.shard, h.height, &own)) return true;

    buffer encoded = {0};
    header_encode(&encoded, &a->genesis->network, &h);
    digest certified = hash_of(buffer_bytes(&encoded));
    buffer_free(&encoded);
    if (!digest_equal(&own, &certified)) return report_unfounded(a, handover, &h);
    a->report->shards[h.shard].counts[AUDITED_HANDOVERS]++;
    return true;
}

bool handovers_compare(audit *a)
{
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        const committee *newest = atlas_newest(a->known, shard);
        for (uint64_t number = 0; newest && number <= newest->handover; number++) {
            bytes handover = atlas_handover(a->known, shard, number);
            if (handover.size > 0 && !compare_handover(a, handover)) return false;
        }
    }
    return true;
}
