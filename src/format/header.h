/* A result header: what executing one block gave. Each replica signs its bytes with its result
 * key, and f + 1 signatures certify it.
 *
 *     header    = [1, "result", network, shard, handover, height, previous header's hash,
 *                  block digest, time_ms, answer count, answers root, writes root,
 *                  stream count, streams root, successor's hash / null, roster's hash / null]
 *     certified = [<< header >>, [+ [member, signature]]]   ; exactly f + 1, members ascending
 *
 * The header before the first has the network's id for its hash. */
#pragma once

#include "crypto/claims.h"
#include "format/genesis.h"

typedef struct {
    uint32_t shard;
    uint64_t handover;
    uint64_t height;
    digest previous;
    digest block;
    uint64_t time_ms;
    uint64_t answer_count;
    digest answers_root;
    digest writes_root;
    uint32_t stream_count; /* one leaf for each shard, this one included: see stream.h */
    digest streams_root;
    digest successor; /* committee_hash of the committee that this block installs, or zeros */
    digest roster;    /* in the directory's headers the hash of its roster, and otherwise zeros */
} result_header;

typedef struct {
    uint32_t member;
    signature signed_as;
} endorsement;

/* [* [member, signature]], members ascending. Decoding leaves `out` unchecked against any
 * committee but for the bound: members, and so the count, are below `committee_size`. */
void endorsements_encode(buffer *out, const endorsement *list, uint32_t count);
uint32_t endorsements_decode(decoder *d, uint32_t committee_size, endorsement out[MAX_COMMITTEE]);

void header_encode(buffer *out, const digest *network, const result_header *h);
bool header_decode(bytes encoded, const digest *network, result_header *out, problem *why);

void certified_header_encode(buffer *out, bytes header, const endorsement *list, uint32_t count);

/* Checks that `signers` is the committee which the header names, and claims the signatures. A
 * blank seat signs nothing. atlas_check_header finds the committee too. */
bool certified_header_check(bytes certified, const digest *network, const committee *signers,
                            result_header *out, claims *needed, problem *why);

/* Steps over a `certified` inside another message, and returns its encoding. */
bytes certified_header_next(decoder *d);

/* Reads the header out of a `certified` that has been checked before. Checks the shape alone. */
bool certified_header_decode(bytes certified, const digest *network, result_header *out,
                             problem *why);
