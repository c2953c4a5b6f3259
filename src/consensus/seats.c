/* Beginning a generation, whose committee may not be the last one's. What is known of a member
 * that stays goes with it to its new seat. */
#include <stdlib.h>

#include "base/memory.h"
#include "consensus/engine.h"

static void member_free(member_state *member)
{
    buffer_free(&member->view_change);
    buffer_free(&member->notice);
    buffer_free(&member->report);
    buffer_free(&member->waiver);
}

void seats_free(consensus *c)
{
    for (uint32_t member = 0; member < c->size; member++) member_free(&c->members[member]);
    free(c->members);
}

static void reseat(consensus *c, const charter *next)
{
    uint32_t size = next->committee.size;
    member_state *members = NEW_ARRAY(member_state, size);
    public_key keys[MAX_COMMITTEE] = {0};
    c->self = NO_SEAT;
    for (uint32_t member = 0; member < size; member++) {
        if (public_key_equal(&next->keys[member].identity, &c->identity->public)) c->self = member;
        members[member].heard_ms = c->now.steady_ms;
        int before = committee_member_of_node(&c->opening.charter.committee,
                                              next->committee.members[member].node);
        if (before < 0) continue;
        members[member] = c->members[before];
        keys[member] = c->keys[before];
        c->members[before] = (member_state){0};
    }
    if (voter_is_past(c, &next->committee)) c->self = NO_SEAT;
    seats_free(c);
    c->members = members;
    c->size = c->window.committee_size = size;
    memcpy(c->keys, keys, sizeof keys);
}

void seats_begin_generation(consensus *c, const opening *o)
{
    window_free(&c->window);
    reseat(c, &o->charter);
    c->opening = *o;
    c->generation = generation_of(c->generation.genesis, &c->opening);
    c->promised = c->promise_position = 0;
    for (uint32_t member = 0; member < c->size; member++) c->members[member].waiver.size = 0;
    marks_reset(c);
    term_begin(c, (term_number){o->generation, 0}, o->charter.voting_keys, o->charter.first_leader);
}

void consensus_reopen(consensus *c, const charter *next)
{
    opening o = c->opening;
    opening_reopen(&o, c->delivered, next);
    seats_begin_generation(c, &o);
    term_announce(c);
}
