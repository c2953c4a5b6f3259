/* A handover by itself: its encoding, and which header may install which committee. */
#include <inttypes.h>

#include "format/atlas.h"
#include "format/domain.h"

enum {
    HANDOVER_DEPTH = 4
};

void handover_encode(buffer *out, bytes certified, const committee *successor)
{
    encode_array(out, 2);
    buffer_append(out, certified);
    committee_encode(out, successor);
}

bytes handover_next(decoder *d)
{
    return decode_item(d, HANDOVER_DEPTH);
}

bytes handover_certified(bytes encoded)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 2);
    return certified_header_next(&d);
}

static bool may_install(const genesis *g, const result_header *header, const committee *successor)
{
    if (successor->handover == 0)
        return header->shard == DIRECTORY_SHARD && successor->shard >= g->shard_count;
    return header->shard == successor->shard && header->handover == successor->handover - 1;
}

bool handover_decode(bytes encoded, const genesis *g, result_header *header, committee *successor,
                     problem *why)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 2);
    bytes certified = certified_header_next(&d);
    bytes named = d.rest;
    committee_decode(&d, g->attested, successor);
    if (!format_finished(&d, "handover", why) ||
        !certified_header_decode(certified, &g->network, header, why))
        return false;

    digest hash = hash_of(named);
    if (!digest_equal(&hash, &header->successor))
        return FAIL(why, PROBLEM_UNVERIFIED,
                    "the handover's committee is not the one that its header names");
    return may_install(g, header, successor) ||
           FAIL(why, PROBLEM_UNVERIFIED,
                "committee %" PRIu64 " of shard %u may not install committee %" PRIu64
                " of shard %u",
                header->handover, header->shard, successor->handover, successor->shard);
}
