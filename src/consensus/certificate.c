#include "consensus/certificate.h"

#include "format/domain.h"
#include "format/waiver.h"

/* Far beyond any real count, and far enough from the top that no sum overflows. */
#define COUNTER_LIMIT (UINT64_C(1) << 62)

static uint64_t counter_decode(decoder *d)
{
    uint64_t value = decode_uint(d);
    if (value < COUNTER_LIMIT) return value;
    decoder_fail(d, "a counter out of range");
    return 0;
}

void term_encode(buffer *out, term_number term)
{
    encode_array(out, 2);
    encode_uint(out, term.generation);
    encode_uint(out, term.attempt);
}

term_number term_decode(decoder *d)
{
    term_number term;
    decode_tuple(d, 2);
    term.generation = counter_decode(d);
    term.attempt = counter_decode(d);
    return term;
}

void ballot_encode(buffer *out, const ballot *b)
{
    encode_array(out, 3);
    encode_uint(out, b->view);
    encode_uint(out, b->sequence);
    encode_digest(out, &b->block);
}

ballot ballot_decode(decoder *d)
{
    ballot b;
    decode_tuple(d, 3);
    b.view = counter_decode(d);
    b.sequence = counter_decode(d);
    b.block = decode_digest(d);
    return b;
}

void keys_encode(buffer *out, const public_key *keys, uint32_t count)
{
    encode_array(out, count);
    for (uint32_t i = 0; i < count; i++) encode_public_key(out, &keys[i]);
}

void keys_decode(decoder *d, public_key *keys, uint32_t count)
{
    decode_tuple(d, count);
    for (uint32_t i = 0; i < count; i++) keys[i] = decode_public_key(d);
}

const member_keys *generation_member(const generation *g, uint32_t member)
{
    return &g->charter->keys[member];
}

const public_key *generation_recovery_key(const generation *g, uint32_t member)
{
    const public_key *seated = &g->committee->members[member].result_key;
    return public_key_is_blank(seated) ? &generation_member(g, member)->identity : seated;
}

void statement_start(buffer *out, const generation *g, const char *kind, size_t fields)
{
    out->size = 0;
    domain_encode(out, kind, &g->genesis->network, 2 + fields);
    encode_uint(out, g->committee->shard);
    encode_uint(out, g->generation);
}

void statement_of_mark(buffer *out, const generation *g, uint64_t sequence)
{
    statement_start(out, g, "mark", 1);
    encode_uint(out, sequence);
}

void statement_of_record(buffer *out, const generation *g, const digest *record_hash)
{
    statement_start(out, g, "recovery", 1);
    encode_digest(out, record_hash);
}

/* Claims that exactly `count` members signed `statement`, which it releases: with `keys`, or if
 * that is NULL with their identity keys. */
static bool claim_endorsements(bytes encoded, uint32_t count, buffer *statement,
                               const public_key *keys, const generation *g, claims *needed)
{
    endorsement signers[MAX_COMMITTEE];
    decoder d = decoder_of(encoded);
    bool whole =
        endorsements_decode(&d, g->committee->size, signers) == count && decoder_finished(&d);
    for (uint32_t i = 0; whole && i < count; i++) {
        uint32_t member = signers[i].member;
        claims_add(needed, keys ? &keys[member] : &generation_member(g, member)->identity,
                   buffer_bytes(statement), &signers[i].signed_as);
    }
    buffer_free(statement);
    return whole;
}

void certificate_encode(buffer *out, term_number term, const ballot *b, const endorsement *votes,
                        uint32_t count, bytes signed_record)
{
    encode_array(out, 4);
    term_encode(out, term);
    ballot_encode(out, b);
    endorsements_encode(out, votes, count);
    if (term.attempt > 0)
        encode_bytes(out, signed_record);
    else
        encode_null(out);
}

certificate certificate_decode(decoder *d)
{
    bytes start = d->rest;
    certificate c = {0};
    decode_tuple(d, 4);
    c.term = term_decode(d);
    c.ballot = ballot_decode(d);
    c.endorsements = decode_item(d, 2);
    if (c.term.attempt > 0)
        c.signed_record = decode_bytes(d);
    else if (!decode_null(d))
        decoder_fail(d, "a record where none belongs");
    c.encoded = decoded_since(d, start);
    return c;
}

bool certificate_check(const certificate *c, vote_kind kind, const generation *g, claims *needed)
{
    if (c->term.generation != g->generation || c->ballot.sequence <= g->base) return false;
    recovery_record record;
    bool recovered = c->term.attempt > 0;
    if (recovered && (!signed_record_check(c->signed_record, g, &record, needed) ||
                      term_compare(record.term, c->term) != 0))
        return false;

    buffer statement = {0};
    statement_of_vote(&statement, &g->genesis->network, g->committee->shard, c->term, kind,
                      &c->ballot);
    return claim_endorsements(c->endorsements, g->committee->quorum, &statement,
                              recovered ? record.keys : g->opening_keys, g, needed);
}

bool certificate_outranks(const certificate *a, const certificate *b)
{
    int order = term_compare(a->term, b->term);
    return order != 0 ? order > 0 : a->ballot.view > b->ballot.view;
}

void mark_encode(buffer *out, uint64_t sequence, const endorsement *signers, uint32_t count)
{
    encode_array(out, 2);
    encode_uint(out, sequence);
    endorsements_encode(out, signers, count);
}

mark mark_decode(decoder *d)
{
    bytes start = d->rest;
    mark m;
    decode_tuple(d, 2);
    m.sequence = counter_decode(d);
    m.endorsements = decode_item(d, 2);
    m.encoded = decoded_since(d, start);
    return m;
}

bool mark_check(const mark *m, const generation *g, claims *needed)
{
    if (m->sequence < g->base) return false;
    buffer statement = {0};
    statement_of_mark(&statement, g, m->sequence);
    uint32_t count = m->sequence == g->base ? 0 : g->committee->faults + 1;
    return claim_endorsements(m->endorsements, count, &statement, NULL, g, needed);
}

void record_encode(buffer *out, const recovery_record *record, uint32_t committee_size)
{
    encode_array(out, 4);
    term_encode(out, record->term);
    encode_uint(out, record->adopted.floor);
    encode_array(out, record->adopted.count);
    for (uint32_t i = 0; i < record->adopted.count; i++)
        encode_digest(out, &record->adopted.blocks[i]);
    keys_encode(out, record->keys, committee_size);
}

static bool record_decode(bytes encoded, uint32_t committee_size, recovery_record *out)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 4);
    out->term = term_decode(&d);
    out->adopted.floor = counter_decode(&d);
    out->adopted.count = (uint32_t)decode_array(&d, WINDOW_SLOTS);
    for (uint32_t i = 0; i < out->adopted.count; i++) out->adopted.blocks[i] = decode_digest(&d);
    keys_decode(&d, out->keys, committee_size);
    return decoder_finished(&d);
}

void signed_record_start(buffer *out, bytes record, const endorsement *signers, uint32_t count)
{
    encode_array(out, 3);
    encode_bytes(out, record);
    endorsements_encode(out, signers, count);
}

/* The waivers must be for distinct members that did not endorse. Returns how many, or UINT32_MAX.
 */
static uint32_t claim_waivers(bytes waivers, bytes endorsements, const generation *g,
                              claims *needed)
{
    const committee *members = g->committee;
    bool present[MAX_COMMITTEE] = {0};
    endorsement signers[MAX_COMMITTEE];
    decoder d = decoder_of(endorsements);
    for (uint32_t i = endorsements_decode(&d, members->size, signers); i-- > 0;)
        present[signers[i].member] = true;

    d = decoder_of(waivers);
    uint32_t count = (uint32_t)decode_array(&d, members->size - members->quorum);
    for (uint32_t i = 0; i < count; i++) {
        waiver w;
        if (!waiver_check(decode_item(&d, 3), &g->genesis->network, g->charter, &w, needed, NULL) ||
            w.generation != g->generation || present[w.member])
            return UINT32_MAX;
        present[w.member] = true;
    }
    return decoder_finished(&d) ? count : UINT32_MAX;
}

bool signed_record_check(bytes encoded, const generation *g, recovery_record *out, claims *needed)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 3);
    bytes record = decode_bytes(&d);
    bytes endorsements = decode_item(&d, 2);
    bytes waivers = decode_item(&d, 4);
    if (!decoder_finished(&d) || !record_decode(record, g->committee->size, out)) return false;
    if (out->term.generation != g->generation || out->term.attempt == 0) return false;
    if (!needed) return true;
    uint32_t waived = claim_waivers(waivers, endorsements, g, needed);
    if (waived == UINT32_MAX) return false;

    /* Only all n are sure to include an honest member of every quorum that committed. */
    digest record_hash = hash_of(record);
    buffer statement = {0};
    statement_of_record(&statement, g, &record_hash);
    public_key keys[MAX_COMMITTEE];
    for (uint32_t member = 0; member < g->committee->size; member++)
        keys[member] = *generation_recovery_key(g, member);
    return claim_endorsements(endorsements, g->committee->size - waived, &statement, keys, g,
                              needed);
}

uint32_t signed_record_waiver_count(bytes encoded)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 3);
    decode_bytes(&d);
    decode_item(&d, 2);
    return (uint32_t)decode_array(&d, MAX_COMMITTEE);
}
