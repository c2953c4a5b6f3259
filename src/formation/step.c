#include "formation/step.h"

#include "base/memory.h"

static void set_thresholds(const genesis *g, uint32_t size, committee *out)
{
    out->size = size;
    committee_set_thresholds(out, g->attested);
}

uint32_t formation_faults(const genesis *g, uint32_t size)
{
    committee c;
    set_thresholds(g, size, &c);
    return c.faults;
}

uint32_t formation_quorum(const genesis *g, uint32_t size)
{
    committee c;
    set_thresholds(g, size, &c);
    return c.quorum;
}

uint32_t formation_moves(const genesis *g, uint32_t size)
{
    uint32_t faults = formation_faults(g, size);
    if (g->settings.moves == 0) return assignment_default_moves(size, faults);
    uint32_t most = MAX_OF(faults, 1);
    return (uint32_t)MIN_OF(g->settings.moves, most);
}

member_list formation_next_members(const genesis *g, const member_list *members,
                                   const member_list *target)
{
    member_list next = {0};
    next.count = assignment_next_committee(node_list_of(members), node_list_of(target),
                                           formation_moves(g, members->count), next.nodes);
    return next;
}
