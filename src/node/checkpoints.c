/* Checkpoints: the state goes to the table at heights that every replica agrees on, off the
 * ordering path. Once it is durable the replica signs its root, and f + 1 signatures certify it.
 *
 *     due ─▶ frozen ─▶ (the log is durable that far) ─▶ durable ─▶ candidate ─▶ certified
 *
 *     certificate = checkpoint, [f + 1 [member, signature]]
 *
 * Signatures are gathered for one candidate at a time, and a member signs again for any root that
 * it remembers, so checkpoints are certified however fast they come. The last certified one stays
 * readable, since it is all that a member far behind could be given. That must outlast a
 * restart, for liars may never sign a later one: so each write keeps an undo layer, numbered with
 * the height that it replaces.
 *
 * A replica that cannot sign, for want of a seat, asks for signatures with a blank one. */
#include <stdlib.h>

#include "node/repair.h"

enum {
    /* Until one is certified neither the log nor the table can give up space, so execution waits.
     */
    MAX_UNCERTIFIED = 64,
    CANDIDATE_TIMEOUTS = 2, /* after which it gives way to a newer one */
};

typedef struct {
    checkpoint named;
    signature signed_as;
} checkpoint_vote;

typedef struct {
    checkpoint_vote latest;
    checkpoint_vote on_candidate;
} member_votes;

struct checkpoints {
    replica *replica;
    kept_checkpoint due;
    log_position due_position;
    kept_checkpoint writing;
    log_position awaited_position;
    log_position writing_position;
    kept_checkpoint durable;
    kept_checkpoint candidate;
    kept_checkpoint certified;
    buffer certificate;
    log_position certificate_position;
    uint64_t settled_height;    /* of the newest whose certificate is durable */
    buffer earlier_certificate; /* found at the start, for one that has been overwritten */
    uint64_t count;
    uint64_t count_when_certified;
    uint64_t handover; /* of the committee whose votes are held */
    member_votes *votes;
    checkpoint_vote own;
    uint64_t candidate_since_ms;
    uint64_t resend_ms;
    buffer statement;
};

static checkpoint at_last_block(const replica *r)
{
    const ledger_head *head = ledger_last(r->ledger);
    return (checkpoint){.height = head->header.height,
                        .handover = r->committee->handover,
                        .header_hash = head->header_hash};
}

/* `from` may be NULL. */
static void keep(kept_checkpoint *place, const kept_checkpoint *from)
{
    image_release(place->image);
    *place = from ? *from : (kept_checkpoint){0};
    if (place->image) image_share(place->image);
}

static void note_durable(checkpoints *c, kept_checkpoint written)
{
    state *s = c->replica->state;
    written.named.root = state_root(s);
    keep(&c->durable, &written);
    if (written.named.height == 0) return;
    c->durable.image = image_take(s);
    buffer note = {0};
    checkpoint_encode(&note, &written.named);
    note_key key = note_key_of(NOTE_CHECKPOINT, written.named.height);
    state_put(s, NOTE_KEY(key), buffer_bytes(&note));
    buffer_free(&note);
}

checkpoints *checkpoints_create(replica *r, log_position oldest)
{
    checkpoints *c = NEW(checkpoints);
    c->replica = r;
    c->handover = r->committee->handover;
    c->votes = NEW_ARRAY(member_votes, r->committee->size);
    note_durable(c, (kept_checkpoint){at_last_block(r), NULL, oldest});
    bytes noted;
    if (state_get(r->state, CERTIFIED_KEY, &noted)) buffer_set(&c->earlier_certificate, noted);
    return c;
}

void checkpoints_destroy(checkpoints *c)
{
    if (!c) return;
    keep(&c->durable, NULL);
    keep(&c->candidate, NULL);
    keep(&c->certified, NULL);
    buffer_free(&c->certificate);
    buffer_free(&c->earlier_certificate);
    buffer_free(&c->statement);
    free(c->votes);
    free(c);
}

static void freeze_if_due(checkpoints *c)
{
    /* A replay on a full disk cannot wait, and so may have gone past one. */
    if (c->due.named.height < replica_height(c->replica)) c->due.named.height = 0;
    if (c->due.named.height == 0 || c->writing.named.height > 0) return;
    state_freeze(c->replica->state);
    c->writing = c->due;
    c->writing_position = c->due_position;
    c->awaited_position = MAX_OF(c->awaited_position, c->due_position);
    c->due.named.height = 0;
}

void checkpoints_executed(checkpoints *c, log_position position, log_position oldest)
{
    c->due = (kept_checkpoint){at_last_block(c->replica), NULL, oldest};
    c->due_position = position;
    freeze_if_due(c);
}

static void follow_write(checkpoints *c)
{
    if (c->writing.named.height > 0 &&
        state_checkpoint_phase(c->replica->state) == CHECKPOINT_NONE) {
        note_durable(c, c->writing);
        c->count++;
        c->writing.named.height = 0;
    }
    freeze_if_due(c);
}

/* With no fault to tolerate, a replica's own signature certifies whatever it holds. But once a
 * write has kept a layer each later one must, and only a handover changes f. */
static bool keeps_undo(const checkpoints *c)
{
    return c->replica->committee->faults > 0 || c->replica->committee->handover > 0;
}

static void keep_undo(checkpoints *c)
{
    if (keeps_undo(c))
        state_keep_undo(c->replica->state, c->durable.named.height, c->settled_height);
}

void checkpoints_replayed(checkpoints *c)
{
    if (state_checkpoint_phase(c->replica->state) != CHECKPOINT_FROZEN) return;
    keep_undo(c);
    state_write_frozen_at_once(c->replica->state);
    follow_write(c);
}

bool checkpoints_are_behind(const checkpoints *c)
{
    return c->due.named.height > 0 || c->count - c->count_when_certified >= MAX_UNCERTIFIED;
}

bool checkpoints_are_written(const checkpoints *c)
{
    return c->due.named.height == 0 && c->writing.named.height == 0;
}

log_position checkpoints_awaited_position(const checkpoints *c)
{
    return c->awaited_position;
}

const kept_checkpoint *checkpoints_durable(const checkpoints *c)
{
    return &c->durable;
}

const kept_checkpoint *checkpoints_certified(const checkpoints *c)
{
    return &c->certified;
}

bool checkpoints_certificate_is_durable(const checkpoints *c)
{
    return c->settled_height == c->certified.named.height;
}

bytes checkpoints_certificate(const checkpoints *c)
{
    return buffer_bytes(&c->certificate);
}

uint64_t checkpoints_count(const checkpoints *c)
{
    return c->count;
}

static bytes statement_of(checkpoints *c, const checkpoint *named)
{
    const replica *r = c->replica;
    return checkpoint_statement(&c->statement, &r->node->genesis->network, r->shard, named);
}

static checkpoint_vote sign(checkpoints *c, const checkpoint *named)
{
    return (checkpoint_vote){
        *named, signature_make(&c->replica->store->result_key, statement_of(c, named))};
}

static void encode_vote(checkpoints *c, const checkpoint_vote *vote, bool is_content)
{
    buffer *out = wire_start(c->replica->node, c->replica->shard, WIRE_CHECKPOINT);
    checkpoint_encode(out, &vote->named);
    encode_signature(out, &vote->signed_as);
    encode_bool(out, is_content);
}

static void note_certified(checkpoints *c, const kept_checkpoint *proven)
{
    state_put(c->replica->state, CERTIFIED_KEY, buffer_bytes(&c->certificate));
    keep(&c->certified, proven);
    keep(&c->candidate, NULL);
    c->count_when_certified = c->count;
}

void checkpoints_restore(checkpoints *c, bytes certificate)
{
    decoder d = decoder_of(certificate);
    checkpoint named = checkpoint_decode(&d);
    /* A replay writes checkpoints too: each must note the certificate, and erase old layers. */
    if (named.height < c->durable.named.height && named.height >= c->settled_height) {
        buffer_set(&c->earlier_certificate, certificate);
        state_put(c->replica->state, CERTIFIED_KEY, certificate);
        c->settled_height = named.height;
    }
    if (!checkpoint_equal(&named, &c->durable.named)) return;
    buffer_set(&c->certificate, certificate);
    note_certified(c, &c->durable);
    c->settled_height = named.height;
}

/* Its `oldest` is left at 0, so nothing more is pruned until a later one is certified. */
static void restore_earlier(checkpoints *c)
{
    state *s = c->replica->state;
    if (c->earlier_certificate.size == 0 || state_checkpoint_phase(s) == CHECKPOINT_WRITING) return;
    decoder d = decoder_of(buffer_bytes(&c->earlier_certificate));
    kept_checkpoint earlier = {.named = checkpoint_decode(&d)};
    bool is_needed = keeps_undo(c) && earlier.named.height > c->certified.named.height;
    if (is_needed) earlier.image = image_take_earlier(s, earlier.named.height, &earlier.named.root);
    if (earlier.image) {
        buffer_set(&c->certificate, buffer_bytes(&c->earlier_certificate));
        note_certified(c, &earlier);
        image_release(earlier.image);
    } else if (is_needed) {
        node_report(c->replica->node, LEVEL_WARNING,
                    "the certified state at block %llu cannot be read back; this node lends no "
                    "state until a later one is certified",
                    (unsigned long long)earlier.named.height);
    }
    buffer_free(&c->earlier_certificate);
}

static void tally(checkpoints *c, const checkpoint *named)
{
    replica *r = c->replica;
    if (named->height == 0 || named->height != c->candidate.named.height) return;
    endorsement signers[MAX_COMMITTEE];
    uint32_t count = 0;
    for (uint32_t member = 0; member < r->committee->size && count <= r->committee->faults;
         member++)
        if (checkpoint_equal(&c->votes[member].on_candidate.named, named))
            signers[count++] = (endorsement){member, c->votes[member].on_candidate.signed_as};
    if (count <= r->committee->faults) return;
    if (!checkpoint_equal(named, &c->candidate.named)) {
        r->node->damaged_shard = r->shard;
        problem_set(&r->node->failure, PROBLEM_DIVERGED,
                    "this replica's state at block %llu of shard %u differs from the certified "
                    "one; keep its folder, and report this",
                    (unsigned long long)named->height, r->shard);
        return;
    }
    c->certificate.size = 0;
    checkpoint_encode(&c->certificate, named);
    endorsements_encode(&c->certificate, signers, count);
    c->awaited_position = c->certificate_position =
        log_append(r->log, ENTRY_CERTIFICATE, buffer_bytes(&c->certificate));
    note_certified(c, &c->candidate);
}

/* Votes are held by seat, and a handover changes the seats. */
static void follow_committee(checkpoints *c)
{
    const committee *members = c->replica->committee;
    if (c->handover == members->handover) return;
    c->handover = members->handover;
    free(c->votes);
    c->votes = NEW_ARRAY(member_votes, members->size);
    keep(&c->candidate, NULL);
}

static verdict count_vote(checkpoints *c, uint32_t member, const checkpoint_vote *vote,
                          claims *needed)
{
    member_votes *held = &c->votes[member];
    uint64_t height = vote->named.height;
    bool is_latest = height > held->latest.named.height;
    bool counts = height == c->candidate.named.height && held->on_candidate.named.height != height;
    if (!is_latest && !counts) return VERDICT_DONE;
    claims_add(needed, &c->replica->committee->members[member].result_key,
               statement_of(c, &vote->named), &vote->signed_as);
    if (!claims_proven(needed)) return VERDICT_UNPROVEN;
    if (is_latest) held->latest = *vote;
    if (counts) held->on_candidate = *vote;
    tally(c, &vote->named);
    return VERDICT_DONE;
}

static void sign_again(checkpoints *c, uint32_t peer, uint64_t height)
{
    replica *r = c->replica;
    checkpoint own;
    committee spare;
    if (!node_may_favour(r->node, peer) || !notes_get_checkpoint(r->state, height, &own) ||
        !replica_signs_for(r, replica_committee_at(r, own.handover, &spare)))
        return;
    node_count_favour(r->node, peer, 0);
    checkpoint_vote vote = sign(c, &own);
    encode_vote(c, &vote, true);
    wire_send(r->node, peer, TRAFFIC_CONSENSUS);
}

verdict checkpoints_on_signature(node *n, incoming *in)
{
    (void)n;
    checkpoints *c = in->replica->checkpoints;
    checkpoint_vote vote = {.named = checkpoint_decode(&in->fields)};
    vote.signed_as = decode_signature(&in->fields);
    bool sender_is_content = decode_bool(&in->fields);
    if (!decoder_finished(&in->fields) || vote.named.height == 0) return VERDICT_INVALID;
    follow_committee(c);
    if (vote.named.handover > c->handover) return VERDICT_EARLY;

    int member = committee_member_of_node(in->replica->committee, in->peer);
    bool is_signed = memcmp(&vote.signed_as, &(signature){0}, sizeof vote.signed_as) != 0;
    if (is_signed && member >= 0 && vote.named.handover == c->handover &&
        count_vote(c, (uint32_t)member, &vote, in->needed) == VERDICT_UNPROVEN)
        return VERDICT_UNPROVEN;
    if (!sender_is_content) sign_again(c, in->peer, vote.named.height);
    return VERDICT_DONE;
}

static void announce(checkpoints *c)
{
    node *n = c->replica->node;
    c->resend_ms = n->now.steady_ms + n->timeout_ms / 2;
    encode_vote(c, &c->own, c->candidate.named.height == 0);
    wire_broadcast(n, c->replica->committee, TRAFFIC_CONSENSUS);
}

static void nominate_durable(checkpoints *c)
{
    replica *r = c->replica;
    keep(&c->candidate, &c->durable);
    c->candidate_since_ms = r->node->now.steady_ms;
    c->own = (checkpoint_vote){.named = c->durable.named};
    if (replica_signs_for(r, r->committee))
        c->votes[r->member].latest = c->own = sign(c, &c->durable.named);
    for (uint32_t member = 0; member < r->committee->size; member++)
        c->votes[member].on_candidate = c->votes[member].latest;
    for (uint32_t member = 0; member < r->committee->size; member++)
        tally(c, &c->votes[member].latest.named);
    announce(c);
}

/* A certificate takes the place of the last one. Until the handover is certified too, the old
 * members who have yet to sign it could not check the new committee's, and so could not catch up.
 */
static bool may_nominate(const checkpoints *c)
{
    return c->durable.named.handover == c->handover && replica_atlas_has(c->replica, c->handover);
}

uint64_t checkpoints_step(checkpoints *c)
{
    replica *r = c->replica;
    follow_committee(c);
    follow_write(c);
    restore_earlier(c);
    if (log_is_durable(r->log, c->certificate_position))
        c->settled_height = c->certified.named.height;
    if (state_checkpoint_phase(r->state) == CHECKPOINT_FROZEN &&
        log_is_durable(r->log, c->writing_position)) {
        keep_undo(c);
        state_write_frozen(r->state);
    }

    uint64_t now_ms = r->node->now.steady_ms;
    bool has_vacancy = c->candidate.named.height == 0 ||
                       now_ms >= c->candidate_since_ms + CANDIDATE_TIMEOUTS * r->node->timeout_ms;
    if (has_vacancy && may_nominate(c) &&
        c->durable.named.height > MAX_OF(c->candidate.named.height, c->certified.named.height))
        nominate_durable(c);
    if (c->candidate.named.height == 0) return NEVER;
    if (now_ms >= c->resend_ms) announce(c);
    return c->resend_ms;
}

void checkpoints_describe(const checkpoints *c, node_status *out)
{
    out->checkpoint_height = c->durable.named.height;
    out->checkpoint_root = c->durable.named.root;
    out->checkpoint_certified =
        c->certified.named.height > 0 && c->certified.named.height == c->durable.named.height;
}
