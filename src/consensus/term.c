/* Terms. An enclave keeps nothing across a restart, so a restarted member cannot vote until a new
 * term lists its new incarnation. It signs a notice, and the leader orders a closing block.
 *
 *     notice  = [member, incarnation, evidence, signature]     ; "I cannot vote in this term"
 *     closing = [first leader, [n incarnation keys], [* notice]]
 *
 * A notice names its term, so it can never be replayed into another. f + 1 of them show that no
 * quorum is left to close the term, and start a recovery instead (recovery.c). */

#include "base/memory.h"
#include "consensus/engine.h"

typedef struct {
    bytes encoded;
    uint32_t member;
    public_key incarnation;
    bytes evidence;
    signature signed_as;
} notice;

/* A member's wait for a seat goes on from term to term. Otherwise a leader could keep it out for
 * ever, by ending each term for another member before its time to answer was up. The wait is
 * charged to that leader alone, and drains while no notice is held, so that a liar cannot build
 * one up by showing its notice just as each term ends. */
static void start_waiting(consensus *c, uint32_t member)
{
    member_state *waiting = &c->members[member];
    uint64_t carried_ms = waiting->dropped_ms > c->view_since_ms ? waiting->passed_over_ms : 0;
    carried_ms -= MIN_OF(carried_ms, c->now.steady_ms - waiting->dropped_ms);
    waiting->notice_ms = c->now.steady_ms - carried_ms;
}

static void drop_notice(consensus *c, uint32_t member, bool is_seated)
{
    member_state *waiting = &c->members[member];
    if (is_seated) {
        waiting->passed_over_ms = 0;
    } else if (waiting->notice.size > 0) {
        waiting->passed_over_ms = c->now.steady_ms - MAX_OF(waiting->notice_ms, c->view_since_ms);
        waiting->dropped_ms = c->now.steady_ms;
    }
    waiting->notice.size = 0;
}

void term_begin(consensus *c, term_number term, const public_key *keys, uint32_t first_leader)
{
    for (uint32_t member = 0; member < c->size; member++) {
        c->members[member].wanted_view = 0;
        drop_notice(c, member, !public_key_equal(&c->keys[member], &keys[member]));
    }
    c->term = term;
    memcpy(c->keys, keys, c->size * sizeof *keys);
    c->first_leader = first_leader;
    c->signer.entered = false;
    c->signed_record.size = 0;
    c->record_position = 0;
    c->adopted = (plan){.floor = c->generation.base};
    c->tick_ms = 0;
    recovery_reset(c);
    view_begin(c, 0, false);
}

static void statement_of_notice(consensus *c, uint32_t member, const public_key *incarnation)
{
    statement_start(&c->scratch, &c->generation, "notice", 3);
    encode_uint(&c->scratch, c->term.attempt);
    encode_uint(&c->scratch, member);
    encode_public_key(&c->scratch, incarnation);
}

static notice notice_decode(decoder *outer, uint32_t committee_size)
{
    notice n = {.encoded = decode_item(outer, 1)};
    decoder d = decoder_of(n.encoded);
    decode_tuple(&d, 4);
    n.member = decode_below(&d, committee_size);
    n.incarnation = decode_public_key(&d);
    n.evidence = decode_bytes(&d);
    n.signed_as = decode_signature(&d);
    if (!decoder_finished(&d)) decoder_fail(outer, d.fault);
    return n;
}

static bool notice_check(consensus *c, const notice *n, claims *needed)
{
    statement_of_notice(c, n->member, &n->incarnation);
    claim_scratch(c, n->member, &n->signed_as, needed);
    return voter_evidence_holds(c, n->member, n->evidence, &n->incarnation, needed);
}

/* Only the member itself can replace its notice: another could bring back an older one. */
verdict term_on_notice(consensus *c, message *m)
{
    notice n = notice_decode(&m->fields, c->size);
    if (!decoder_finished(&m->fields)) return VERDICT_INVALID;
    buffer *held = &c->members[n.member].notice;
    if (n.member == c->self || (held->size > 0 && n.member != m->from) ||
        bytes_equal(buffer_bytes(held), n.encoded))
        return VERDICT_DONE;

    if (!notice_check(c, &n, m->needed)) return VERDICT_INVALID;
    if (!is_proven(m)) return VERDICT_UNPROVEN;
    if (held->size == 0) {
        start_waiting(c, n.member);
        uint32_t leader = leader_of(c, c->view);
        buffer_append(message_start(c, MESSAGE_NOTICE), n.encoded);
        if (leader != m->from) message_send(c, leader);
    }
    buffer_set(held, n.encoded);
    return VERDICT_DONE;
}

bool term_is_lost(const consensus *c)
{
    uint32_t left = c->size;
    for (uint32_t member = 0; member < c->size; member++)
        left -= c->members[member].notice.size > 0 || is_waived(c, member);
    return left < c->generation.committee->quorum;
}

/* A liar may have shown its notice to only some members. So they pass it on to the leader, whom
 * they would otherwise blame, and in a recovery to everyone. */
void term_send_notices(consensus *c)
{
    for (uint32_t member = 0; member < c->size; member++) {
        bytes held = buffer_bytes(&c->members[member].notice);
        if (held.size == 0) continue;
        buffer_append(message_start(c, MESSAGE_NOTICE), held);
        if (member == c->self || term_is_lost(c) || member == leader_of(c, c->view))
            message_broadcast(c);
        else
            message_send(c, leader_of(c, c->view));
    }
}

void term_step(consensus *c)
{
    buffer *own = &c->members[c->self].notice;
    if (is_voter(c) || own->size > 0) return;
    statement_of_notice(c, c->self, &c->incarnation);
    signature signed_as = sign_scratch(c);
    start_waiting(c, c->self);
    encode_array(own, 4);
    encode_uint(own, c->self);
    encode_public_key(own, &c->incarnation);
    encode_bytes(own, buffer_bytes(&c->evidence));
    encode_signature(own, &signed_as);
    term_send_notices(c);
}

/* The limit on how often one member can make a term end. A leader waits a timeout, and voters
 * half of one, so that they agree although they saw the last closing block at different times. */
static bool has_rested(const consensus *c, uint32_t member, uint64_t pause_ms)
{
    uint64_t replaced_ms = c->members[member].replaced_ms;
    return replaced_ms == 0 || c->now.steady_ms >= replaced_ms + pause_ms;
}

static bool is_due_for_a_seat(const consensus *c, uint32_t member)
{
    return c->members[member].notice.size > 0 && has_rested(c, member, c->timeout_ms);
}

/* A waiver that proved needless ends the term too, or it would lie in wait for the next recovery.
 */
uint64_t term_closing_due_ms(const consensus *c)
{
    uint64_t due_ms = c->term.attempt > 0 ? c->view_since_ms : NEVER;
    for (uint32_t member = 0; member < c->size; member++) {
        if (is_due_for_a_seat(c, member)) due_ms = MIN_OF(due_ms, c->members[member].notice_ms);
        if (is_waived(c, member)) due_ms = MIN_OF(due_ms, c->members[member].waived_ms);
    }
    return due_ms;
}

void term_encode_closing(const consensus *c, buffer *out)
{
    public_key keys[MAX_COMMITTEE];
    buffer notices = {0};
    size_t count = 0;
    for (uint32_t member = 0; member < c->size; member++) {
        keys[member] = c->keys[member];
        if (!is_due_for_a_seat(c, member)) continue;
        decoder d = decoder_of(buffer_bytes(&c->members[member].notice));
        notice n = notice_decode(&d, c->size);
        keys[member] = n.incarnation;
        buffer_append(&notices, n.encoded);
        count++;
    }
    encode_array(out, 3);
    encode_uint(out, c->self);
    keys_encode(out, keys, c->size);
    encode_array(out, count);
    buffer_append(out, buffer_bytes(&notices));
    buffer_free(&notices);
}

typedef struct {
    uint32_t first_leader;
    public_key keys[MAX_COMMITTEE];
    size_t notice_count;
    notice notices[MAX_COMMITTEE];
} closing_contents;

static bool closing_decode(bytes encoded, uint32_t committee_size, closing_contents *out)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 3);
    out->first_leader = decode_below(&d, committee_size);
    keys_decode(&d, out->keys, committee_size);
    out->notice_count = decode_array(&d, committee_size);
    for (size_t i = 0; i < out->notice_count; i++)
        out->notices[i] = notice_decode(&d, committee_size);
    return decoder_finished(&d);
}

bool opening_close(opening *o, uint64_t height, bytes closing)
{
    closing_contents decided;
    uint32_t size = o->charter.committee.size;
    if (!closing_decode(closing, size, &decided)) return false;
    o->generation++;
    o->base = height;
    memcpy(o->charter.voting_keys, decided.keys, size * sizeof *decided.keys);
    o->charter.first_leader = decided.first_leader;
    return true;
}

bool term_check_closing(consensus *c, bytes closing, claims *needed)
{
    closing_contents proposed;
    if (!closing_decode(closing, c->size, &proposed) ||
        proposed.first_leader != leader_of(c, c->view))
        return false;
    if (proposed.notice_count == 0 && c->term.attempt == 0 && waivers_append(c, NULL) == 0)
        return false;

    public_key expected[MAX_COMMITTEE];
    memcpy(expected, c->keys, c->size * sizeof *expected);
    for (size_t i = 0; i < proposed.notice_count; i++) {
        const notice *n = &proposed.notices[i];
        if (!has_rested(c, n->member, c->timeout_ms / 2) || !notice_check(c, n, needed))
            return false;
        expected[n->member] = n->incarnation;
    }
    return memcmp(expected, proposed.keys, c->size * sizeof *expected) == 0;
}

void term_announce(consensus *c)
{
    tell(c, "term %llu has begun after block %llu, led by %s; this node %s",
         (unsigned long long)c->term.generation, (unsigned long long)c->delivered,
         name_of(c, c->first_leader), is_voter(c) ? "votes" : "does not vote");
}

void term_close(consensus *c, bytes closing)
{
    closing_contents decided;
    opening next = c->opening;
    if (!closing_decode(closing, c->size, &decided) ||
        !opening_close(&next, c->delivered, closing)) {
        problem_set(&c->failure, PROBLEM_INVALID,
                    "more than f members are faulty: they decided on a malformed closing block");
        return;
    }
    for (size_t i = 0; i < decided.notice_count; i++) {
        c->members[decided.notices[i].member].replaced_ms = c->now.steady_ms;
        drop_notice(c, decided.notices[i].member, true);
    }
    seats_begin_generation(c, &next);
    term_announce(c);
}
