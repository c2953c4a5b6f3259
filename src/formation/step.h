/* One step of a committee toward its target, by the rules of a network's genesis. */
#pragma once

#include "format/genesis.h"
#include "formation/assignment.h"

static inline node_list node_list_of(const member_list *members)
{
    return (node_list){members->nodes, members->count};
}

/* f and q, for a committee of `size`. */
uint32_t formation_faults(const genesis *g, uint32_t size);
uint32_t formation_quorum(const genesis *g, uint32_t size);
/* B: how many of its members may leave, and how many may join, in one handover. */
uint32_t formation_moves(const genesis *g, uint32_t size);

/* The committee after the next handover: `members` itself, once it is the target. */
member_list formation_next_members(const genesis *g, const member_list *members,
                                   const member_list *target);
