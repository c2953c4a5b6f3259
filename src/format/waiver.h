/* A waiver: the admins' word that one recovery may go on without a member that is gone for good.
 *
 *     waiver    = [<< statement >>, [+ [admin's key, signature]]]     ; keys ascending
 *     statement = [1, "waiver", network, shard, generation, node, issued_ms]
 *
 * More than half of the admins in that generation's charter must sign. */
#pragma once

#include "crypto/claims.h"
#include "format/committee.h"

/* Its views point into the bytes that were decoded. */
typedef struct {
    uint32_t shard;
    uint64_t generation;
    uint32_t node;
    uint64_t issued_ms; /* by the first signer's clock; it only orders waivers among themselves */

    /* Set by waiver_decode. */
    bytes statement;
    uint32_t signer_count;
    bytes signatures; /* end to end */
    uint32_t member;  /* by waiver_check alone: the node's seat */
} waiver;

static inline uint32_t admin_quorum(uint32_t admin_count)
{
    return admin_count / 2 + 1;
}

/* Appends the waiver with the signatures that it has, and that of `admin`. */
void waiver_sign(buffer *out, const digest *network, const waiver *w, const key_pair *admin);

/* Checks the shape, and claims the signatures, whosever and however few they are. */
bool waiver_decode(bytes encoded, const digest *network, waiver *out, claims *needed, problem *why);
/* How many of a decoded waiver's signers are among `admins`. */
uint32_t waiver_count_admins(const waiver *w, const public_key *admins, uint32_t admin_count);
/* As waiver_decode, for one that must name a member of the charter's shard, and have a quorum of
 * its admins. Other signers do not count. */
bool waiver_check(bytes encoded, const digest *network, const charter *rules, waiver *out,
                  claims *needed, problem *why);
