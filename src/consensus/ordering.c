/* The normal case: the leader proposes, and members vote twice.
 *
 * The leader sends a block before its own disk has it, so that all the syncs overlap, and its
 * PREPARE, which follows, is the pre-prepare. A member never votes on what it has decided: anyone
 * who lacks that decision pulls it (catch_up.c). */
#include "base/memory.h"
#include "consensus/engine.h"

static uint64_t plan_top(const plan *p)
{
    return p->floor + p->count;
}

/* Sequence numbers above this are free for fresh blocks. */
static uint64_t planned_top(const consensus *c)
{
    return MAX_OF(plan_top(&c->adopted), plan_top(&c->carried));
}

/* The block that this term or view is bound to, or NULL. Never one at or below either floor, even
 * for a member that lags: something may have been decided there of which no report tells. */
static const digest *planned_block(const consensus *c, uint64_t sequence)
{
    if (sequence <= MAX_OF(c->adopted.floor, c->carried.floor) || sequence > planned_top(c))
        return NULL;
    const plan *p = sequence <= plan_top(&c->adopted) ? &c->adopted : &c->carried;
    return &p->blocks[sequence - p->floor - 1];
}

static uint64_t window_top(const consensus *c)
{
    return c->low_mark + WINDOW_SLOTS;
}

/* 0 if a message for this view and sequence number is timely, above if early, below if late. */
static int timeliness(const consensus *c, uint64_t view, uint64_t sequence)
{
    if (view < c->view || sequence <= c->delivered) return -1;
    return view > c->view || c->changing_view || sequence > window_top(c);
}

static verdict judge_fresh_block(consensus *c, bytes encoded, claims *needed)
{
    const genesis *g = c->generation.genesis;
    block proposed;
    if (!block_decode(encoded, &g->network, &proposed, NULL)) return VERDICT_INVALID;
    if (proposed.shard != c->generation.committee->shard) return VERDICT_INVALID;

    uint64_t now_ms = c->now.wall_ms;
    if (MAX_OF(proposed.time_ms, now_ms) - MIN_OF(proposed.time_ms, now_ms) >
        g->settings.clock_skew_ms)
        return VERDICT_INVALID;

    /* A recovered term only finishes what it adopted, and closes. */
    bool closes = proposed.closing.size > 0;
    if (closes ? !term_check_closing(c, proposed.closing, needed) : c->term.attempt > 0)
        return VERDICT_INVALID;
    return c->host.check(c->host.context, &proposed, needed);
}

static void take_proposal(consensus *c, uint64_t sequence, bytes encoded)
{
    slot *s = window_open(&c->window, sequence);
    s->proposed = true;
    s->proposal = hash_of(encoded);
    delivery_hold(c, s, encoded, &s->proposal);
    voter_note_proposal(c, s);
}

verdict ordering_on_propose(consensus *c, message *m)
{
    uint64_t view = decode_uint(&m->fields);
    uint64_t sequence = decode_uint(&m->fields);
    bytes encoded = decode_bytes(&m->fields);
    if (!decoder_finished(&m->fields) || m->from != leader_of(c, view)) return VERDICT_INVALID;
    int order = timeliness(c, view, sequence);
    if (order != 0) return verdict_of_order(order);

    const slot *s = window_find(&c->window, sequence);
    if (s && s->proposed) return VERDICT_DONE;
    if (sequence <= planned_top(c)) return VERDICT_INVALID;
    verdict given = judge_fresh_block(c, encoded, m->needed);
    if (given != VERDICT_DONE) return given;
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    take_proposal(c, sequence, encoded);
    return VERDICT_DONE;
}

/* A member that restarts begins at view 0 again, where late votes could still form a certificate.
 * That one must not displace the higher one that the member owes a recovery. */
static bool holds_higher_certificate(const consensus *c, const slot *s)
{
    if (s->prepared.size == 0) return false;
    decoder d = decoder_of(buffer_bytes(&s->prepared));
    certificate held = certificate_decode(&d);
    return certificate_outranks(&held, &(certificate){.term = c->term, .ballot.view = c->view});
}

static void count_vote(consensus *c, slot *s, vote_kind kind, uint32_t member, const ballot *b,
                       const signature *signed_as)
{
    s->votes[kind][member] = (held_vote){true, b->block, *signed_as};
    if (kind == VOTE_PREPARE && (s->is_prepared || holds_higher_certificate(c, s))) return;

    endorsement votes[MAX_COMMITTEE];
    uint32_t quorum = c->generation.committee->quorum;
    if (slot_tally(s, &c->window, kind, &b->block, quorum, votes) < quorum) return;

    buffer *made = kind == VOTE_PREPARE ? &s->prepared : &s->decision;
    made->size = 0;
    certificate_encode(made, c->term, b, votes, quorum, buffer_bytes(&c->signed_record));
    if (kind == VOTE_PREPARE) {
        s->is_prepared = true;
        s->prepared_position = write_urgently(c, ENTRY_PREPARED, buffer_bytes(made));
    } else {
        s->decided = b->block;
    }
}

static bool is_vote_needed(const consensus *c, const slot *s, vote_kind kind, uint32_t member)
{
    if (!s) return true;
    if (slot_is_decided(s) || s->votes[kind][member].cast) return false;
    return kind == VOTE_COMMIT || !s->is_prepared || member == leader_of(c, c->view);
}

verdict ordering_on_vote(consensus *c, message *m)
{
    vote_kind kind = (vote_kind)decode_below(&m->fields, VOTE_KIND_COUNT);
    ballot b = ballot_decode(&m->fields);
    signature signed_as = decode_signature(&m->fields);
    if (!decoder_finished(&m->fields)) return VERDICT_INVALID;
    int order = timeliness(c, b.view, b.sequence);
    if (order != 0) return verdict_of_order(order);
    if (!is_vote_needed(c, window_find(&c->window, b.sequence), kind, m->from)) return VERDICT_DONE;

    c->scratch.size = 0;
    statement_of_vote(&c->scratch, &c->generation.genesis->network, c->generation.committee->shard,
                      c->term, kind, &b);
    claims_add(m->needed, &c->keys[m->from], buffer_bytes(&c->scratch), &signed_as);
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    count_vote(c, window_open(&c->window, b.sequence), kind, m->from, &b, &signed_as);
    return VERDICT_DONE;
}

static void broadcast_vote(consensus *c, vote_kind kind, const ballot *b,
                           const signature *signed_as)
{
    buffer *out = message_start(c, MESSAGE_VOTE);
    encode_uint(out, kind);
    ballot_encode(out, b);
    encode_signature(out, signed_as);
    message_broadcast(c);
}

static void cast_vote(consensus *c, slot *s, vote_kind kind, const digest *block_digest)
{
    ballot b = {c->view, s->sequence, *block_digest};
    signature signed_as;
    if (!voter_vote(c, kind, &b, &signed_as)) return;
    broadcast_vote(c, kind, &b, &signed_as);
    count_vote(c, s, kind, c->self, &b, &signed_as);
}

/* The block that this member may PREPARE in this view, or NULL. */
static const digest *block_to_prepare(const consensus *c, const slot *s)
{
    if (s->sequence <= planned_top(c)) return planned_block(c, s->sequence);
    if (!s->proposed) return NULL;
    uint32_t leader = leader_of(c, c->view);
    const held_vote *pre_prepare = &s->votes[VOTE_PREPARE][leader];
    bool backed = pre_prepare->cast && digest_equal(&pre_prepare->block, &s->proposal);
    return leader == c->self || backed ? &s->proposal : NULL;
}

/* PREPARE once the block is valid and durable. COMMIT once q PREPAREs are durable. */
static void vote_on(consensus *c, slot *s)
{
    const digest *wanted = block_to_prepare(c, s);
    if (!wanted || slot_is_decided(s)) return;
    if (digest_equal(wanted, &c->filler_digest))
        delivery_hold(c, s, buffer_bytes(&c->filler), wanted);

    const held_block *held = slot_block(s, wanted);
    if (!held || !is_durable(c, MAX_OF(held->position, s->proposal_position))) return;
    if (!s->votes[VOTE_PREPARE][c->self].cast) cast_vote(c, s, VOTE_PREPARE, wanted);

    if (!s->is_prepared || s->votes[VOTE_COMMIT][c->self].cast || !is_voter(c)) return;
    decoder d = decoder_of(buffer_bytes(&s->prepared));
    certificate prepared = certificate_decode(&d);
    if (digest_equal(&prepared.ballot.block, wanted) && is_durable(c, s->prepared_position))
        cast_vote(c, s, VOTE_COMMIT, wanted);
}

void ordering_vote(consensus *c)
{
    if (c->changing_view) return;
    for (uint64_t next = c->delivered + 1; next <= MIN_OF(planned_top(c), window_top(c)); next++)
        window_open(&c->window, next);
    MAP_EACH (entry, &c->window.slots) {
        slot *s = entry->value;
        if (s->sequence > c->delivered && s->sequence <= window_top(c) && voter_is_ready(c))
            vote_on(c, s);
    }
}

static void encode_proposal(consensus *c, uint64_t sequence, bytes encoded)
{
    buffer *out = message_start(c, MESSAGE_PROPOSE);
    encode_uint(out, c->view);
    encode_uint(out, sequence);
    encode_bytes(out, encoded);
}

/* An idle shard proposes at once. A busy one starts a block as the one before it is prepared,
 * or sooner if a full one is waiting, so that blocks grow with the load. */
bool ordering_propose(consensus *c)
{
    if (leader_of(c, c->view) != c->self || !is_voter(c) || c->changing_view) return false;
    if (c->closing_proposed || c->delivered < planned_top(c)) return false;
    uint64_t sequence = MAX_OF(c->last_proposed, c->delivered) + 1;
    if (sequence > window_top(c) || sequence > c->delivered + PIPELINE_DEPTH) return false;

    block next = {.shard = c->generation.committee->shard, .time_ms = c->now.wall_ms};
    buffer closing = {0};
    if (term_closing_due_ms(c) != NEVER) {
        term_encode_closing(c, &closing);
        next.closing = buffer_bytes(&closing);
        c->closing_proposed = true;
    } else {
        const slot *before = window_find(&c->window, sequence - 1);
        bool crowded = sequence - 1 > c->delivered && before && !before->is_prepared;
        if (!c->host.gather(c->host.context, crowded, &next)) return false;
    }

    buffer encoded = {0};
    block_encode(&encoded, &c->generation.genesis->network, &next);
    encode_proposal(c, sequence, buffer_bytes(&encoded));
    message_broadcast(c);
    take_proposal(c, sequence, buffer_bytes(&encoded));
    c->last_proposed = sequence;
    buffer_free(&encoded);
    buffer_free(&closing);
    return true;
}

/* The block that a certificate or a plan names, which therefore needs no validation. */
static const digest *vouched_block(const consensus *c, const slot *s)
{
    return slot_is_decided(s) ? &s->decided : planned_block(c, s->sequence);
}

verdict ordering_on_fetch(consensus *c, message *m)
{
    uint64_t sequence = decode_uint(&m->fields);
    digest wanted = decode_digest(&m->fields);
    if (!decoder_finished(&m->fields)) return VERDICT_INVALID;
    if (sequence <= c->delivered) {
        catch_up_send_status(c, m->node);
        return VERDICT_DONE;
    }
    const slot *s = window_find(&c->window, sequence);
    const held_block *held = s ? slot_block(s, &wanted) : NULL;
    if (!held || !may_serve(c, m->node)) return VERDICT_DONE;

    if (leader_of(c, c->view) == c->self && s->proposed && digest_equal(&s->proposal, &wanted)) {
        encode_proposal(c, sequence, buffer_bytes(&held->encoded));
    } else {
        buffer *out = message_start(c, MESSAGE_BLOCK);
        encode_uint(out, sequence);
        encode_bytes(out, buffer_bytes(&held->encoded));
    }
    message_serve(c, m->node);
    return VERDICT_DONE;
}

verdict ordering_on_block(consensus *c, message *m)
{
    uint64_t sequence = decode_uint(&m->fields);
    bytes encoded = decode_bytes(&m->fields);
    if (!decoder_finished(&m->fields)) return VERDICT_INVALID;
    slot *s = sequence > c->delivered ? window_find(&c->window, sequence) : NULL;
    const digest *wanted = s ? vouched_block(c, s) : NULL;
    if (!wanted || slot_block(s, wanted)) return VERDICT_DONE;
    digest received = hash_of(encoded);
    if (digest_equal(&received, wanted)) delivery_hold(c, s, encoded, wanted);
    return VERDICT_DONE;
}

static bool is_slot_open(const consensus *c, const slot *s)
{
    return s->sequence > c->delivered && (s->proposed || vouched_block(c, s) ||
                                          s->votes[VOTE_PREPARE][leader_of(c, c->view)].cast);
}

bool ordering_is_open(const consensus *c)
{
    MAP_EACH (entry, &c->window.slots)
        if (is_slot_open(c, entry->value)) return true;
    return false;
}

static void fetch_missing_block(consensus *c, const slot *s)
{
    uint32_t leader = leader_of(c, c->view);
    const digest *vouched = vouched_block(c, s);
    if (vouched ? slot_block(s, vouched) != NULL : s->proposed) return;

    buffer *out = message_start(c, MESSAGE_FETCH);
    encode_uint(out, s->sequence);
    encode_digest(out, vouched ? vouched : &s->votes[VOTE_PREPARE][leader].block);
    if (vouched)
        message_broadcast(c);
    else
        message_send(c, leader);
}

void ordering_tick(consensus *c)
{
    MAP_EACH (entry, &c->window.slots) {
        slot *s = entry->value;
        if (!is_slot_open(c, s)) continue;
        if (s->stalled || s->sequence <= planned_top(c)) fetch_missing_block(c, s);
        for (vote_kind kind = 0; s->stalled && kind < VOTE_KIND_COUNT; kind++) {
            const held_vote *own = &s->votes[kind][c->self];
            if (own->cast)
                broadcast_vote(c, kind, &(ballot){c->view, s->sequence, own->block},
                               &own->signed_as);
        }
        s->stalled = true;
    }
}
