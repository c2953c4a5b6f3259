/* Starting and stopping, handing each message to its part, and the order of a step. */
#include <stdlib.h>

#include "base/memory.h"
#include "consensus/engine.h"

_Static_assert((int)MESSAGE_TYPE_COUNT <= (int)CONSENSUS_MESSAGE_TYPES, "types are shared out");

consensus *consensus_create(const genesis *g, const charter *first, const key_pair *identity,
                            const key_pair *result_key, const digest *entropy,
                            const consensus_host *host, problem *why)
{
    consensus *c = NEW(consensus);
    c->host = *host;
    c->identity = identity;
    c->result_key = result_key;
    c->attested = g->attested;
    c->timeout_ms = g->settings.view_timeout_ms;
    c->generation.genesis = g;
    c->stalled_since_ms = c->pace.waiting_since_ms = NEVER;
    block_encode(&c->filler, &g->network, &(block){.shard = first->committee.shard});
    c->filler_digest = hash_of(buffer_bytes(&c->filler));

    opening start;
    opening_at_start(g, first, &start);
    seats_begin_generation(c, &start);

    if (voter_start(c, entropy)) return c;
    if (why) *why = c->failure;
    consensus_destroy(c);
    return NULL;
}

void consensus_destroy(consensus *c)
{
    if (!c) return;
    seats_free(c);
    sparse_free(&c->contacts, NULL);
    buffer *buffers[] = {&c->outgoing,      &c->scratch,      &c->filler,         &c->evidence,
                         &c->signed_record, &c->view_message, &c->low_mark_proof, &c->mark_ahead,
                         &c->draft_record,  &c->key_nonce,    &c->guests};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) buffer_free(buffers[i]);
    key_pair_erase(&c->voting_key);
    window_free(&c->window);
    free(c);
}

void consensus_set_time(consensus *c, instant now)
{
    /* Nothing that was restored counts as having waited. */
    if (c->now.steady_ms == 0) {
        c->view_since_ms = now.steady_ms;
        for (uint32_t member = 0; member < c->size; member++)
            c->members[member].heard_ms = now.steady_ms;
    }
    c->now = now;
}

typedef enum {
    SCOPE_ANY,
    SCOPE_GENERATION, /* the handler sees only messages between members of this generation */
    SCOPE_TERM,       /* or of this term */
} message_scope;

static const struct {
    message_handler *handle;
    message_scope scope;
} ROUTES[MESSAGE_TYPE_COUNT] = {
    [MESSAGE_PROPOSE] = {ordering_on_propose, SCOPE_TERM},
    [MESSAGE_VOTE] = {ordering_on_vote, SCOPE_TERM},
    [MESSAGE_FETCH] = {ordering_on_fetch, SCOPE_ANY},
    [MESSAGE_BLOCK] = {ordering_on_block, SCOPE_ANY},
    [MESSAGE_MARK_VOTE] = {marks_on_vote, SCOPE_GENERATION},
    [MESSAGE_MARK] = {marks_on_mark, SCOPE_GENERATION},
    [MESSAGE_WANTS] = {watch_on_wants, SCOPE_TERM},
    [MESSAGE_VIEW_CHANGE] = {view_on_change, SCOPE_TERM},
    [MESSAGE_NEW_VIEW] = {view_on_new, SCOPE_TERM},
    [MESSAGE_STATUS] = {catch_up_on_status, SCOPE_ANY},
    [MESSAGE_PULL] = {catch_up_on_pull, SCOPE_ANY},
    [MESSAGE_DECISIONS] = {catch_up_on_decisions, SCOPE_ANY},
    [MESSAGE_NOTICE] = {term_on_notice, SCOPE_TERM},
    [MESSAGE_REPORT] = {recovery_on_report, SCOPE_TERM},
    [MESSAGE_ENDORSE] = {recovery_on_endorse, SCOPE_TERM},
    [MESSAGE_RECORD] = {recovery_on_record, SCOPE_GENERATION},
    [MESSAGE_WAIVER] = {waivers_on_waiver, SCOPE_GENERATION},
};

verdict consensus_on_message(consensus *c, uint32_t node, bytes encoded, claims *needed)
{
    message m = message_open(encoded);
    int seat = committee_member_of_node(c->generation.committee, node);
    m.node = node;
    m.from = seat < 0 ? NO_SEAT : (uint32_t)seat;
    m.needed = needed;
    if (m.fields.fault || (seat >= 0 && m.from == c->self)) return VERDICT_INVALID;
    if (seat >= 0) c->members[seat].heard_ms = c->now.steady_ms;
    if (ROUTES[m.type].scope == SCOPE_ANY) return ROUTES[m.type].handle(c, &m);

    term_number compared = m.term;
    if (ROUTES[m.type].scope == SCOPE_GENERATION) compared.attempt = c->term.attempt;
    int order = term_compare(compared, c->term);
    if (order != 0) return verdict_of_order(order);
    if (seat < 0 || c->self == NO_SEAT) return VERDICT_DONE;
    return ROUTES[m.type].handle(c, &m);
}

void consensus_on_connected(consensus *c, uint32_t node)
{
    catch_up_send_status(c, node);
    term_send_notices(c);
}

static void take_part(consensus *c)
{
    voter_take_seat(c);
    marks_step(c);
    term_step(c);
    recovery_step(c);
    voter_align(c);
    view_step(c);
    ordering_vote(c);
}

void consensus_step(consensus *c)
{
    for (bool again = true; again && c->failure.code == PROBLEM_NONE;) {
        uint64_t stage = c->stage;
        if (c->self != NO_SEAT) take_part(c);
        again = delivery_step(c) || stage != c->stage || ordering_propose(c);
    }
    catch_up_step(c);
}

static bool is_level(const consensus *c)
{
    return c->self != NO_SEAT || (c->frontier > 0 && c->delivered >= c->frontier);
}

static bool is_at_rest(const consensus *c)
{
    if (c->self == NO_SEAT) return !catch_up_is_behind(c) && is_level(c);
    return is_voter(c) && !c->changing_view && !ordering_is_open(c) && !catch_up_is_behind(c) &&
           c->announced == c->delivered && c->mark_signed <= c->low_mark &&
           c->stalled_since_ms == NEVER;
}

/* Any message can be lost, so each tick repeats whatever has not had its effect. */
static void tick(consensus *c)
{
    c->tick_ms = c->now.steady_ms;
    catch_up_tick(c);
    if (c->self == NO_SEAT) return;
    term_send_notices(c);
    waivers_send(c);
    recovery_tick(c);
    view_tick(c);
    ordering_tick(c);
    marks_tick(c);
}

uint64_t consensus_watch(consensus *c, uint64_t waiting_since_ms)
{
    uint64_t stage = c->stage;
    uint64_t deadline_ms = c->self == NO_SEAT ? NEVER : watch_leader(c, waiting_since_ms);
    uint64_t interval_ms = is_at_rest(c) ? c->timeout_ms : c->timeout_ms / TICKS_PER_TIMEOUT + 1;
    if (c->tick_ms == 0 || c->now.steady_ms >= c->tick_ms + interval_ms) tick(c);
    return stage != c->stage ? c->now.steady_ms : MIN_OF(deadline_ms, c->tick_ms + interval_ms);
}

consensus_status consensus_get_status(const consensus *c)
{
    return (consensus_status){
        .term = c->term,
        .view = c->view,
        .leader = node_of(c, leader_of(c, c->view)),
        .delivered = c->delivered,
        .has_proposed_more = c->last_proposed > c->delivered,
        .is_level = is_level(c),
        .voting = is_voter(c) && c->term.attempt == 0,
        .changing_view = c->changing_view,
        .recovering =
            c->self != NO_SEAT && (term_is_lost(c) || c->term.attempt > 0 || is_unformed(c)),
        .has_whole_log = c->whole_position > 0 && is_durable(c, c->whole_position),
        .reign = c->reign,
        .stage = c->stage,
        .awaited_position = c->awaited_position,
    };
}

const problem *consensus_failure(const consensus *c)
{
    return c->failure.code == PROBLEM_NONE ? NULL : &c->failure;
}
