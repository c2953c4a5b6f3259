/* Checks one height: that a quorum of the term decided each folder's block, that they are all the
 * same block, and that its items are signed. Each closing block gives the next term's keys. */
#include "audit/parts.h"

static bool check_certificate(walk *w, place where, const certificate *c)
{
    audit *a = w->audit;
    if (!w->ledger && c->term.generation > w->term.generation) {
        stored_borrow_term(w, c->term.generation);
        if (c->term.generation != w->term.generation) {
            w->certificates_unchecked++;
            return true;
        }
    }
    if (c->term.generation != w->term.generation)
        return differs(a, "certificate", where,
                       "its certificate is from term %" PRIu64
                       ", but the blocks before it lead to term %" PRIu64,
                       c->term.generation, w->term.generation);
    generation current = generation_of(a->genesis, &w->term);
    if (!certificate_check(c, VOTE_COMMIT, &current, &a->needed))
        return differs(a, "certificate", where,
                       "its certificate lacks a quorum of %u, or a whole recovery record",
                       current.committee->quorum);
    if (!signatures_hold(a))
        return differs(a, "certificate", where, "a signature in its certificate is false");
    w->counts[AUDITED_CERTIFICATES]++;
    return true;
}

static bool take_block(walk *w, const source *s, placing at, const certificate *c)
{
    audit *a = w->audit;
    place where = {s, w->height, at.block};
    if (!source_read(a, where, ENTRY_BLOCK, &w->block_entry)) return false;
    uint64_t sequence;
    bytes encoded;
    bool framed = block_entry_decode(buffer_bytes(&w->block_entry), &sequence, &encoded);
    w->block_digest = hash_of(encoded);
    if (!framed || !digest_equal(&w->block_digest, &c->ballot.block))
        return differs(a, "block", where, "the block changed while it was being audited");
    problem why;
    if (!block_decode(encoded, &a->genesis->network, &w->block, &why))
        return differs(a, "block", where, "%s", why.message);
    if (w->block.shard != w->shard)
        return differs(a, "block", where, "the block is for shard %u", w->block.shard);
    w->first = s;
    w->first_at = at;
    w->block_term = c->term;
    w->block_waivers = c->term.attempt > 0 ? signed_record_waiver_count(c->signed_record) : 0;
    return true;
}

static bool check_decision(walk *w, const source *s, placing at, buffer *entry)
{
    place where = {s, w->height, at.decision};
    if (!source_read(w->audit, where, ENTRY_DECISION, entry)) return false;
    decoder d = decoder_of(buffer_bytes(entry));
    certificate c = certificate_decode(&d);
    if (!decoder_finished(&d) || c.ballot.sequence != w->height)
        return differs(w->audit, "certificate", where, "it changed while it was being audited");
    if (!check_certificate(w, where, &c)) return false;
    if (!w->first) return take_block(w, s, at, &c);
    return digest_equal(&c.ballot.block, &w->block_digest) ||
           differs(w->audit, "fork", where, "%s holds another block at this height, and %s",
                   w->first->folder->path,
                   c.term.generation == w->term.generation
                       ? "a quorum signed each: the shard has forked"
                       : "the term that decided them is not known");
}

static bool follow_closing(walk *w)
{
    if (w->block.closing.size == 0) return true;
    if (w->is_in_term && !opening_close(&w->term, w->height, w->block.closing))
        return differs(w->audit, "block", (place){w->first, w->height, w->first_at.block},
                       "the closing block is malformed");
    w->counts[AUDITED_TERMS]++;
    w->counts[AUDITED_RECOVERIES] += w->block_term.attempt > 0;
    w->counts[AUDITED_WAIVERS] += w->block_waivers;
    return true;
}

bool blocks_check(walk *w)
{
    w->first = NULL;
    buffer entry = {0};
    size_t holders = 0;
    bool sound = true;
    for (size_t i = 0; sound && i < w->source_count; i++) {
        placing at;
        if (!source_find(w->audit, w->sources[i], w->height, &at)) continue;
        sound = check_decision(w, w->sources[i], at, &entry);
        holders++;
    }
    buffer_free(&entry);
    if (!sound || !w->first) return sound;
    w->counts[AUDITED_BLOCKS]++;
    w->counts[AUDITED_SHARED] += holders > 1;
    w->is_in_term = w->block_term.generation == w->term.generation;
    return items_check(w) && follow_closing(w);
}
