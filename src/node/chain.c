/* Joins consensus to the log below it and the ledger above it.
 *
 * The log is the truth, and the state a checkpoint of it. Beside the ledger's keys the state holds
 * this replica's own notes (notes.h), which therefore reach the disk in the same transaction. */
#include "node/repair.h"

enum {
    COMPLAINT_PAUSE_MS = 60000,
};

bytes chain_header(replica *r, uint64_t height)
{
    if (height == replica_height(r)) return ledger_last(r->ledger)->encoded_header;
    const unsealed_handover *open = ledger_unsealed(r->ledger);
    if (height > 0 && height == open->height) return buffer_bytes(&open->header);
    block_note note;
    return notes_get_block(r->state, height, &note) ? note.header : BYTES_EMPTY;
}

bool chain_locate(replica *r, uint64_t height, log_position *block_at, log_position *decision_at)
{
    block_note note;
    if (!notes_get_block(r->state, height, &note)) return false;
    *block_at = note.block_at;
    *decision_at = note.decision_at;
    return true;
}

static bool locate(void *context, uint64_t height, uint64_t *block_at, uint64_t *decision_at)
{
    return !replica_is_adrift(context) && chain_locate(context, height, block_at, decision_at);
}

static void end_checkpoint(replica *r, log_position position)
{
    buffer note = {0};
    consensus_describe_generation(r->consensus, &note);
    state_put(r->state, GENERATION_KEY, buffer_bytes(&note));
    note.size = 0;
    log_position oldest = anchor_append(&note, r, position, false);
    state_put(r->state, ANCHOR_KEY, buffer_bytes(&note));
    if (!r->replaying) position = log_append(r->log, ENTRY_ANCHOR, buffer_bytes(&note));
    buffer_free(&note);
    checkpoints_executed(r->checkpoints, position, oldest);
}

static void retire_items(replica *r, const decided_block *decided)
{
    decoder items = decoder_of(decided->contents.items);
    for (uint32_t i = 0; i < decided->contents.item_count; i++) {
        block_item item = block_item_decode(&items);
        if (item.kind == ITEM_STREAM)
            arrivals_ordered(r->arrivals, item.encoded);
        else if (item.kind == ITEM_BULLETIN)
            board_ordered(r->board, item.encoded);
        else
            pool_ordered(r->pool, item, decided->height);
    }
    r->due_since_ms = NEVER;
}

/* The disk, the workers and the other members get on with the next block while this one runs. */
static void set_others_going(replica *r)
{
    const node_host *host = &r->node->host;
    if (host->flush) host->flush(host->context);
    chain_sync(r);
    inbox_submit_checks(r->node->inbox);
}

static void deliver(void *context, const decided_block *decided)
{
    replica *r = context;
    const node_host *host = &r->node->host;
    if (r->passing_over) return;
    INVARIANT(decided->height == replica_height(r) + 1);
    if (!r->replaying) set_others_going(r);
    ledger_execute(r->ledger, &decided->contents, &decided->digest);
    /* A result that rests on a failed read is shown to nobody. */
    if (state_failure(r->state)) return;
    if (ledger_last(r->ledger)->reopens) {
        consensus_reopen(r->consensus, ledger_charter(r->ledger));
        standing_reseat(r);
    }
    block_note note = {decided->block_position, decided->decision_position,
                       ledger_last(r->ledger)->encoded_header};
    notes_put_block(r->state, decided->height, &note);
    if (ledger_last(r->ledger)->checkpoint) end_checkpoint(r, decided->decision_position);
    if (host->executed)
        host->executed(host->context, decided->encoded, &ledger_last(r->ledger)->header);
    if (r->replaying) return;
    r->ran_slow_block |= ledger_last(r->ledger)->was_slow;
    retire_items(r, decided);
    certifier_executed(r->certifier);
}

static bool can_deliver(void *context)
{
    const replica *r = context;
    return !checkpoints_are_behind(r->checkpoints) && !transfer_stops_execution(r->transfer) &&
           !log_lack_of_room(r->log) && !node_failure(r->node);
}

static void send_to_peer(void *context, uint32_t peer, bytes message)
{
    replica *r = context;
    node_send(r->node, peer, r->shard, TRAFFIC_CONSENSUS, message);
}

static void report(void *context, const char *line)
{
    replica *r = context;
    if (!r->replaying) node_report(r->node, LEVEL_INFO, "shard %u: %s", r->shard, line);
}

static const char *name_node(void *context, uint32_t peer)
{
    return atlas_node_name(((replica *)context)->node->atlas, peer);
}

static uint64_t write_entry(void *context, uint8_t type, bytes record)
{
    return log_append(((replica *)context)->log, type, record);
}

static bool is_durable(void *context, uint64_t position)
{
    return log_is_durable(((replica *)context)->log, position);
}

/* An old record is not worth the rest of the log: a peer can have that block from another member,
 * or a state in its place. What a restart needs is in memory, until a checkpoint makes it old. */
static bool read_entry(void *context, uint64_t position, uint8_t *type, buffer *record)
{
    replica *r = context;
    problem why;
    if (log_read(r->log, position, type, record, &why)) return true;
    uint64_t now_ms = r->node->now.steady_ms;
    if (position < log_start(r->log) || now_ms < r->log_complaint_ms) return false;
    r->log_complaint_ms = now_ms + COMPLAINT_PAUSE_MS;
    node_report(r->node, LEVEL_WARNING, "%s; this node cannot serve that block, so check its disk",
                why.message);
    return false;
}

void chain_sync(replica *r)
{
    log_position wanted[] = {consensus_get_status(r->consensus).awaited_position,
                             checkpoints_awaited_position(r->checkpoints),
                             transfer_awaited_position(r->transfer)};
    for (size_t i = 0; i < COUNT_OF(wanted); i++)
        if (!log_is_durable(r->log, wanted[i])) log_sync(r->log);
}

consensus_host chain_host(replica *r)
{
    return (consensus_host){
        .context = r,
        .send = send_to_peer,
        .report = report,
        .name = name_node,
        .write = write_entry,
        .is_durable = is_durable,
        .read = read_entry,
        .locate = locate,
        .gather = draft_gather,
        .check = draft_check,
        .can_deliver = can_deliver,
        .deliver = deliver,
        .enclave = r->node->host.enclave,
    };
}
