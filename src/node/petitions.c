/* The bulletins that a replica sends: that it is ready for a seat, that a handover is certified,
 * and at the directory, that a phase of the beacon may close. The ledger says which it wants. */
#include "node/repair.h"

static bool says_the_same(const bulletin *a, const bulletin *b)
{
    return a->kind == b->kind && a->number == b->number && a->seat_shard == b->seat_shard &&
           a->phase == b->phase && a->roll_count == b->roll_count &&
           public_key_equal(&a->result_key, &b->result_key) &&
           public_key_equal(&a->incarnation, &b->incarnation);
}

static uint64_t repeat_pause_ms(const node *n)
{
    return MIN_OF(n->timeout_ms, n->genesis->settings.beacon_wait_ms) / 4 + 1;
}

uint64_t bulletin_post(node *n, own_bulletin *own, bulletin *says, const committee *members)
{
    if (own->encoded.size == 0 || !says_the_same(&own->says, says)) {
        says->node = n->self;
        says->serial = n->now.wall_ms;
        own->says = *says;
        own->encoded.size = own->resend_ms = 0;
        bulletin_encode(&own->encoded, &n->genesis->network, says, &n->identity);
    }
    if (n->now.steady_ms < own->resend_ms) return own->resend_ms;
    own->resend_ms = n->now.steady_ms + repeat_pause_ms(n);
    encode_bytes(wire_start(n, says->shard, WIRE_BULLETIN), buffer_bytes(&own->encoded));
    for (uint32_t member = 0; member < members->size; member++)
        wire_deliver(n, members->members[member].node, TRAFFIC_CONSENSUS);
    return own->resend_ms;
}

static uint64_t post_if_wanted(replica *r, own_bulletin *own, bulletin *says)
{
    says->shard = r->shard;
    says->node = r->node->self;
    bool is_known = own->encoded.size > 0 && says_the_same(&own->says, says);
    says->serial = is_known ? own->says.serial : r->node->now.wall_ms;
    if (!ledger_wants_bulletin(r->ledger, says)) return NEVER;
    return bulletin_post(r->node, own, says, r->committee);
}

static uint64_t offer_to_sit(replica *r)
{
    bulletin b = {.kind = BULLETIN_READY,
                  .number = r->committee->handover + 1,
                  .seat_shard = r->shard,
                  .result_key = r->store->result_key.public};
    b.incarnation = consensus_voting_key(r->consensus, &b.evidence);
    if (r->member < 0 && !consensus_get_status(r->consensus).is_level) return NEVER;
    /* The next committee must have a state to lend, whoever in it withholds signatures. */
    if (checkpoints_certified(r->checkpoints)->named.handover != r->committee->handover)
        return NEVER;
    return post_if_wanted(r, &r->standing.ready, &b);
}

/* Those that left drop their data on the strength of a seal, so it needs a checkpoint of the new
 * committee. */
static uint64_t offer_seal(replica *r)
{
    const unsealed_handover *open = ledger_unsealed(r->ledger);
    if (open->height == 0 || r->member < 0) return NEVER;
    const committee *next = &open->successor;
    bulletin b = {.kind = BULLETIN_SEAL,
                  .number = next->handover,
                  .seat_shard = next->shard,
                  .handover = atlas_handover(r->node->atlas, next->shard, next->handover)};
    if (b.handover.size == 0) return NEVER;
    if (next->shard == r->shard) {
        if (checkpoints_certified(r->checkpoints)->named.handover != next->handover) return NEVER;
        b.checkpoint = checkpoints_certificate(r->checkpoints);
    }
    return post_if_wanted(r, &r->standing.seal, &b);
}

/* Δ runs from when the nodes could learn of the phase. They are told again meanwhile. */
static uint64_t time_the_phase(replica *r, const roster *own)
{
    node *n = r->node;
    standing *s = &r->standing;
    if (s->beacon.round != own->round || s->beacon.phase != own->beacon) {
        s->beacon.round = own->round;
        s->beacon.phase = own->beacon;
        s->beacon.version = own->version;
        s->beacon.since_ms = NEVER;
    }
    if (atlas_certified_version(n->atlas) < s->beacon.version) return NEVER;
    s->beacon.since_ms = MIN_OF(s->beacon.since_ms, n->now.steady_ms);
    if (n->now.steady_ms >= s->beacon.remind_ms) {
        gossip_spread(n->gossip);
        s->beacon.remind_ms = n->now.steady_ms + repeat_pause_ms(n);
    }
    return s->beacon.since_ms + n->genesis->settings.beacon_wait_ms;
}

static uint64_t offer_to_close(replica *r)
{
    const roster *own = ledger_roster(r->ledger);
    if (r->shard != DIRECTORY_SHARD || own->beacon == BEACON_IDLE || !replica_serves(r))
        return NEVER;
    uint64_t due_ms = time_the_phase(r, own);
    if (due_ms == NEVER) return NEVER;

    ledger_progress progress;
    ledger_get_progress(r->ledger, &progress);
    bool is_complete = own->beacon == BEACON_ROLL && progress.is_roll_complete;
    uint64_t wake_ms = r->standing.beacon.remind_ms;
    if (!is_complete && r->node->now.steady_ms < due_ms) return MIN_OF(wake_ms, due_ms);
    if (board_holds_lots(r->board)) return wake_ms;
    bulletin b = {.kind = BULLETIN_CLOSE,
                  .number = own->round,
                  .phase = own->beacon,
                  .roll_count = progress.roll_count};
    lower(&wake_ms, post_if_wanted(r, &r->standing.close, &b));
    return wake_ms;
}

uint64_t petitions_step(replica *r)
{
    if (r->node->self == NO_NODE) return NEVER;
    uint64_t wake_ms = offer_to_sit(r);
    lower(&wake_ms, offer_seal(r));
    lower(&wake_ms, offer_to_close(r));
    return wake_ms;
}
