/* What the nodes have said about one request, and what may be concluded from it. Does no I/O.
 *
 * Any one node may lie. So only two things settle a request: a proof, or the same refusal from
 * f + 1 members of its home. And an envelope that a node may have seen is never called failed for
 * want of an answer. */
#pragma once

#include "base/map.h"
#include "client/client.h"
#include "client/http_pool.h"
#include "client/router.h"

/* Certified headers whose signatures have been verified. Starts zeroed. */
typedef struct {
    map known;
    claims scratch;
} header_cache;

void header_cache_free(header_cache *cache);

typedef struct {
    client_reply reply; /* complete once settled; first, so that each converts to the other */
    problem trouble;    /* the failure once settled; until then, the last thing that went wrong */
    const atlas *atlas;
    const genesis *genesis;
    buffer request;
    buffer proof;
    uint32_t home;

    bool written;     /* some server may have the bytes */
    bool met_network; /* one of them may be a node of this network */
    bool met_this_round;
    bool maybe_taken;         /* one of them has not refused it */
    uint32_t foreign_members; /* in this round: members' addresses that serve another network */
    const address *foreign;   /* in this round: one such address, a member's or not */
    digest foreign_network;
    uint64_t refusers_handover; /* they are all members of this committee */
    endpoint_set refusers;
    uint8_t refusals[PROBLEM_CODE_COUNT];
} inquiry;

typedef enum {
    FINDING_ANSWERED, /* settled by a proof */
    FINDING_REFUSED,  /* settled without one */
    FINDING_BUSY,
    FINDING_MISPLACED, /* a proof that another shard owns the key */
    FINDING_UNCHECKED, /* a proof by a committee that the atlas lacks */
    FINDING_NOT_YET,   /* the node's wait ran out */
    FINDING_USELESS,   /* down, frozen, lying or foreign */
} finding;

typedef struct {
    const address *address;
    uint32_t endpoint;
    bool is_member;       /* of the home's newest committee */
    bool others_are_mute; /* some that were asked too have yet to answer */
} witness;

/* Takes over `request`, and checks its shape. Call inquiry_free whether or not it succeeds. */
bool inquiry_start(inquiry *q, const atlas *known, buffer request, bool is_envelope, problem *why);
void inquiry_free(inquiry *q);
/* Makes it a new query, of the same subject at another home or the same. */
void inquiry_redirect(inquiry *q, uint32_t home);

finding inquiry_hear(inquiry *q, witness from, exchange *e, header_cache *headers);
/* For the body of a FINDING_UNCHECKED, once the atlas may have grown. Takes it over if it holds. */
finding inquiry_hear_proof(inquiry *q, witness from, buffer *body, header_cache *headers);
/* For an exchange that is dropped before it ends. */
void inquiry_note_unfinished(inquiry *q, const exchange *e);
/* For a node that was not asked in this round, because it had said that it is busy. */
void inquiry_note_busy(inquiry *q);

/* Every candidate has been asked once more. True if that settles it. `first` is the address to
 * name if none answers. */
bool inquiry_end_round(inquiry *q, const address *first, uint64_t age_ms);
/* Settles it for want of time. */
void inquiry_give_up(inquiry *q, uint64_t age_ms);

/* Whether an exchange that has ended is a 200 from a node of this network. */
bool inquiry_check_fetch(const genesis *g, const address *from, const exchange *e, problem *why);
