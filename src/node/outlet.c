/* How effects leave a node. After a failure nothing is sent: above all, no vote. */
#include <stdarg.h>
#include <stdio.h>

#include "node/parts.h"

void node_send(node *n, uint32_t peer, uint32_t shard, traffic_class traffic, bytes message)
{
    /* A handover can name a node before the roster that introduces it has come. */
    if (peer != n->self && peer < atlas_roster(n->atlas)->node_count && !node_failure(n))
        n->host.send(n->host.context, peer, shard, traffic, message);
}

buffer *wire_start(node *n, uint32_t shard, wire_type type)
{
    n->outgoing.size = 0;
    n->outgoing_shard = shard;
    encode_uint(&n->outgoing, type);
    return &n->outgoing;
}

void wire_send(node *n, uint32_t peer, traffic_class traffic)
{
    node_send(n, peer, n->outgoing_shard, traffic, buffer_bytes(&n->outgoing));
}

void wire_deliver(node *n, uint32_t peer, traffic_class traffic)
{
    if (peer == n->self) inbox_loop_back(n->inbox, n->outgoing_shard, buffer_bytes(&n->outgoing));
    wire_send(n, peer, traffic);
}

void wire_broadcast(node *n, const committee *members, traffic_class traffic)
{
    for (uint32_t member = 0; member < members->size; member++)
        wire_send(n, members->members[member].node, traffic);
}

uint32_t node_contact_in(const node *n, const committee *members)
{
    int member = committee_member_of_node(members, n->contacts[members->shard]);
    return member < 0 ? 0 : (uint32_t)member;
}

verdict node_judge_failure(node *n, const problem *why)
{
    if (why->code != PROBLEM_NOT_FOUND) return VERDICT_INVALID;
    n->is_puzzled = true;
    return VERDICT_EARLY;
}

void node_report(node *n, report_level level, const char *format, ...)
{
    char line[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    n->host.report(n->host.context, level, line);
}

enum {
    FAVOUR_BYTES_PER_PERIOD = 4 * MIB,
    FAVOUR_COST_BYTES = 16 * KIB
};

bool node_may_favour(node *n, uint32_t peer)
{
    return allowance_is_left(SPARSE_AT(&n->favours, peer, allowance), n->now.steady_ms,
                             FAVOUR_BYTES_PER_PERIOD);
}

void node_count_favour(node *n, uint32_t peer, size_t size)
{
    SPARSE_AT(&n->favours, peer, allowance)->spent += size + FAVOUR_COST_BYTES;
}

bool replica_leads(const replica *r)
{
    return consensus_get_status(r->consensus).leader == r->node->self;
}

uint64_t replica_height(const replica *r)
{
    return ledger_last(r->ledger)->header.height;
}
