/* What a node says of itself. */
#include "node/parts.h"

void replica_get_status(const replica *r, node_status *out)
{
    ledger_progress progress;
    ledger_get_progress(r->ledger, &progress);
    consensus_status ordering = consensus_get_status(r->consensus);
    *out = (node_status){
        .node = r->node->self,
        .shard = r->shard,
        .handover = r->committee->handover,
        .is_member = replica_serves(r),
        .unready = progress.unready,
        .slots_leaving = progress.slots_leaving,
        .leader = ordering.leader,
        .height = replica_height(r),
        .certified_height = certifier_height(r->certifier),
        .term = ordering.term,
        .view = ordering.view,
        .voting = ordering.voting && !replica_is_held(r),
        .changing_view = ordering.changing_view,
        .recovering = ordering.recovering && !replica_is_held(r),
        .has_whole_log = ordering.has_whole_log,
        .pooled_requests = pool_count(r->pool),
        .first_block = r->first_block,
        .lacks_room = healing_lack_of_room(r) != NULL,
        .transfers = r->transfers,
        .logs_set_aside = r->logs_set_aside,
        .states_set_aside = r->states_set_aside,
    };
    checkpoints_describe(r->checkpoints, out);
    transfer_describe(r->transfer, out);
    for (uint32_t member = 0; member < r->committee->size && !out->lacks_state; member++)
        if (consensus_awaits(r->consensus, r->committee->members[member].node))
            out->awaited[out->awaited_count++] = r->committee->members[member].node;
}

uint32_t node_list_shards(const node *n, uint32_t out[MAX_SHARDS])
{
    uint32_t count = 0;
    for (const replica *r = n->replicas; r; r = r->next) out[count++] = r->shard;
    return count;
}

bool node_get_status(const node *n, uint32_t shard, node_status *out)
{
    const replica *r = node_replica(n, shard);
    if (r) replica_get_status(r, out);
    return r != NULL;
}

void node_status_encode(buffer *out, const node_status *status)
{
    encode_uint(out, status->node);
    encode_uint(out, status->shard);
    encode_uint(out, status->handover);
    encode_bool(out, status->is_member);
    member_list_encode(out, &status->unready);
    encode_uint(out, status->slots_leaving);
    encode_uint(out, status->leader);
    encode_uint(out, status->height);
    encode_uint(out, status->certified_height);
    encode_uint(out, status->checkpoint_height);
    encode_digest(out, &status->checkpoint_root);
    encode_bool(out, status->checkpoint_certified);
    encode_uint(out, status->term.generation);
    encode_uint(out, status->term.attempt);
    encode_uint(out, status->view);
    encode_bool(out, status->voting);
    encode_bool(out, status->changing_view);
    encode_bool(out, status->recovering);
    encode_bool(out, status->has_whole_log);
    encode_uint(out, status->pooled_requests);
    encode_uint(out, status->first_block);
    encode_uint(out, status->transfer_height);
    encode_uint(out, status->transfer_bytes);
    encode_bool(out, status->lacks_state);
    encode_bool(out, status->lacks_room);
    encode_array(out, status->awaited_count);
    for (uint32_t i = 0; i < status->awaited_count; i++) encode_uint(out, status->awaited[i]);
}

bool node_status_decode(bytes encoded, node_status *out)
{
    *out = (node_status){0};
    decoder d = decoder_of(encoded);
    out->node = decode_below(&d, MAX_NODES);
    out->shard = decode_below(&d, MAX_SHARDS);
    out->handover = decode_uint(&d);
    out->is_member = decode_bool(&d);
    member_list_decode(&d, MAX_NODES, &out->unready);
    out->slots_leaving = decode_below(&d, SLOT_COUNT + 1);
    out->leader = decode_below(&d, MAX_NODES);
    out->height = decode_uint(&d);
    out->certified_height = decode_uint(&d);
    out->checkpoint_height = decode_uint(&d);
    out->checkpoint_root = decode_digest(&d);
    out->checkpoint_certified = decode_bool(&d);
    out->term.generation = decode_uint(&d);
    out->term.attempt = decode_uint(&d);
    out->view = decode_uint(&d);
    out->voting = decode_bool(&d);
    out->changing_view = decode_bool(&d);
    out->recovering = decode_bool(&d);
    out->has_whole_log = decode_bool(&d);
    out->pooled_requests = decode_uint(&d);
    out->first_block = decode_uint(&d);
    out->transfer_height = decode_uint(&d);
    out->transfer_bytes = decode_uint(&d);
    out->lacks_state = decode_bool(&d);
    out->lacks_room = decode_bool(&d);
    out->awaited_count = (uint32_t)decode_array(&d, MAX_COMMITTEE);
    for (uint32_t i = 0; i < out->awaited_count; i++) out->awaited[i] = decode_below(&d, MAX_NODES);
    return decoder_finished(&d);
}
