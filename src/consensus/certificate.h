/* The things that members prove to one another, and how each is written and checked.
 *
 *     term        = [generation, attempt]
 *     ballot      = [view, sequence, block digest]
 *     certificate = [term, ballot, q endorsements, << signed record >> / null]
 *     mark        = [sequence, f + 1 endorsements]
 *     record      = [term, floor, [* block digest], [n incarnation keys]]
 *     signed record = [<< record >>, endorsements, [* waiver]]   ; one or the other for each member
 *
 * A certificate from a term that a recovery opened carries that term's record, so any member of
 * the generation can check it, whichever attempts it has seen. Decoded views point into the input.
 */
#pragma once

#include "enclave/statement.h"
#include "format/header.h"

/* What a check needs to know of the generation that a member is in. */
typedef struct {
    const genesis *genesis;
    const charter *charter;
    const committee *committee; /* the charter's */
    uint64_t generation;
    uint64_t base;                  /* the height of the closing block that opened it */
    const public_key *opening_keys; /* the incarnations of attempt 0 */
} generation;

typedef struct {
    bytes encoded;
    term_number term;
    ballot ballot;
    bytes endorsements;
    bytes signed_record;
} certificate;

/* f + 1 members have every block up to `sequence` decided and on disk. A generation's base is a
 * mark with no endorsements. */
typedef struct {
    bytes encoded;
    uint64_t sequence;
    bytes endorsements;
} mark;

/* The blocks that a new view or a recovery must propose again. Nothing up to `floor` is voted on.
 */
typedef struct {
    uint64_t floor;
    uint32_t count;
    digest blocks[WINDOW_SLOTS];
} plan;

typedef struct {
    term_number term;
    plan adopted;
    public_key keys[MAX_COMMITTEE];
} recovery_record;

void term_encode(buffer *out, term_number term);
term_number term_decode(decoder *d);
void ballot_encode(buffer *out, const ballot *b);
ballot ballot_decode(decoder *d);
void keys_encode(buffer *out, const public_key *keys, uint32_t count);
void keys_decode(decoder *d, public_key *keys, uint32_t count);

const member_keys *generation_member(const generation *g, uint32_t member);

/* What a member signs a recovery record with. A record lets new keys vote, so it must rest on a key
 * that is erased on leaving: the result key, or in a blank seat, for want of one, the identity key.
 */
const public_key *generation_recovery_key(const generation *g, uint32_t member);

/* Opens a statement that a member signs itself. `fields` more follow. */
void statement_start(buffer *out, const generation *g, const char *kind, size_t fields);
void statement_of_mark(buffer *out, const generation *g, uint64_t sequence);
void statement_of_record(buffer *out, const generation *g, const digest *record_hash);

void certificate_encode(buffer *out, term_number term, const ballot *b, const endorsement *votes,
                        uint32_t count, bytes signed_record);
certificate certificate_decode(decoder *d);
bool certificate_check(const certificate *c, vote_kind kind, const generation *g, claims *needed);
bool certificate_outranks(const certificate *a, const certificate *b);

void mark_encode(buffer *out, uint64_t sequence, const endorsement *signers, uint32_t count);
mark mark_decode(decoder *d);
bool mark_check(const mark *m, const generation *g, claims *needed);

void record_encode(buffer *out, const recovery_record *record, uint32_t committee_size);
/* Writes all but the array of waivers, which the caller appends. */
void signed_record_start(buffer *out, bytes record, const endorsement *signers, uint32_t count);
/* `needed` is NULL for a record that has been checked before. */
bool signed_record_check(bytes encoded, const generation *g, recovery_record *out, claims *needed);
/* How many members a record that has been checked went on without. */
uint32_t signed_record_waiver_count(bytes encoded);
