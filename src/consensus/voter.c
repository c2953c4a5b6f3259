/* What signs this member's votes, and keeps it from contradicting itself.
 *
 * Under `ahl+` that is the enclave, which is gone after a restart. Under `pbft` it is the member's
 * own key and its log: the view and each proposal are on disk before any vote that rests on them,
 * so a restarted member goes on where it stopped.
 *
 * Either way a member answers for the past only while its log is *whole*: it holds all that the
 * member has done in this generation. That is so for a fresh replica from its first seat, and after
 * a loss, from the first term that lists a key made since. */
#include "attest/evidence.h"
#include "consensus/engine.h"

static uint32_t shard_of(const consensus *c)
{
    return c->generation.committee->shard;
}

static const digest *network_of(const consensus *c)
{
    return &c->generation.genesis->network;
}

/* With no nonce it is the result key, which genesis lists. The log holds only the nonce, so erasing
 * the result key ends every vote that the member could cast. */
static void use_voting_key(consensus *c, bytes nonce)
{
    buffer_set(&c->key_nonce, nonce);
    c->voting_key = *c->result_key;
    if (nonce.size > 0) {
        digest seed = hash_of_two(bytes_of(c->result_key->secret, SEED_BYTES), nonce);
        key_pair_from_seed(&c->voting_key, seed.data);
    }
    c->incarnation = c->voting_key.public;
}

bool voter_start(consensus *c, const digest *entropy)
{
    if (c->attested)
        return enclave_answered(&c->failure, enclave_identify(&c->host.enclave, network_of(c),
                                                              &c->incarnation, &c->evidence));
    use_voting_key(c, digest_bytes(entropy));
    return true;
}

void voter_restore(consensus *c, bytes nonce, uint64_t position)
{
    if (!c->attested) use_voting_key(c, nonce);
    c->whole_position = position;
}

void consensus_declare_fresh(consensus *c, uint64_t least_handover)
{
    c->fresh.is_declared = true;
    c->fresh.least_handover = least_handover;
    if (voter_is_past(c, c->generation.committee)) c->self = NO_SEAT;
}

static bool is_fresh(const consensus *c)
{
    return c->fresh.is_declared && c->whole_position == 0;
}

/* A node that comes back to a shard may pass through terms in which its enclave has voted. */
bool voter_is_past(const consensus *c, const committee *members)
{
    return is_fresh(c) && members->handover < c->fresh.least_handover;
}

/* A seat with another key is one that this node held with a log that it no longer has. */
void voter_take_seat(consensus *c)
{
    if (!is_fresh(c) || c->self == NO_SEAT) return;
    const committee *members = c->generation.committee;
    const public_key *seated = &members->members[c->self].result_key;
    if (public_key_equal(seated, &c->result_key->public) || public_key_is_blank(seated))
        voter_restore(c, BYTES_EMPTY, write_urgently(c, ENTRY_WHOLE, BYTES_EMPTY));
}

public_key consensus_voting_key(const consensus *c, bytes *evidence)
{
    *evidence = buffer_bytes(&c->evidence);
    return !c->attested && is_fresh(c) ? c->result_key->public : c->incarnation;
}

bool voter_evidence_holds(const consensus *c, uint32_t member, bytes evidence,
                          const public_key *incarnation, claims *needed)
{
    if (!c->attested) return evidence.size == 0;
    const charter *rules = c->generation.charter;
    return evidence_is_approved(evidence, rules->measurements, rules->measurement_count) &&
           evidence_check(evidence, &generation_member(&c->generation, member)->attestation,
                          network_of(c), incarnation, needed);
}

void voter_align(consensus *c)
{
    if (!is_voter(c)) return;
    if (c->whole_position == 0)
        c->whole_position = write_urgently(c, ENTRY_WHOLE, buffer_bytes(&c->key_nonce));

    const enclave_link *link = &c->host.enclave;
    if (!c->signer.entered) {
        c->signer.entered =
            !c->attested ||
            enclave_answered(&c->failure, enclave_enter(link, shard_of(c), c->term, c->low_mark));
        c->signer.view = 0;
    } else if (c->attested && c->signer.low_mark < c->low_mark) {
        enclave_answered(&c->failure, enclave_advance(link, shard_of(c), c->low_mark));
    }
    c->signer.low_mark = c->low_mark;
}

void voter_encode_view(const consensus *c, buffer *out)
{
    encode_uint(out, c->view);
    encode_bytes(out, c->changing_view ? BYTES_EMPTY : buffer_bytes(&c->view_message));
}

void voter_note_view(consensus *c)
{
    if (c->attested) return;
    c->scratch.size = 0;
    voter_encode_view(c, &c->scratch);
    c->view_position = write_urgently(c, ENTRY_VIEW, buffer_bytes(&c->scratch));
}

void voter_note_proposal(consensus *c, slot *s)
{
    if (c->attested) return;
    c->scratch.size = 0;
    ballot_encode(&c->scratch, &(ballot){c->view, s->sequence, s->proposal});
    s->proposal_position = write_urgently(c, ENTRY_PROPOSAL, buffer_bytes(&c->scratch));
}

bool voter_is_ready(const consensus *c)
{
    return is_voter(c) &&
           (c->attested || (is_durable(c, c->whole_position) && is_durable(c, c->record_position) &&
                            is_durable(c, c->view_position)));
}

bool voter_vote(consensus *c, vote_kind kind, const ballot *b, signature *out)
{
    if (c->attested)
        return enclave_answered(&c->failure,
                                enclave_vote(&c->host.enclave, shard_of(c), kind, b, out));
    c->scratch.size = 0;
    statement_of_vote(&c->scratch, network_of(c), shard_of(c), c->term, kind, b);
    *out = signature_make(&c->voting_key, buffer_bytes(&c->scratch));
    return true;
}

/* Without an enclave a report is the member's own word. That is enough, because two quorums of
 * `pbft` share an honest member. Every COMMIT followed a prepared certificate, so it lists those.
 */
bool voter_change_view(consensus *c, const findings *own, commit_report *report, signature *out)
{
    c->signer.view = c->view;
    if (c->attested)
        return enclave_answered(
            &c->failure, enclave_view_change(&c->host.enclave, shard_of(c), c->view, report, out));

    *report = (commit_report){.view = c->view, .low_mark = c->low_mark};
    for (size_t i = 0; i < WINDOW_SLOTS; i++)
        if (own->prepared[i].encoded.size > 0)
            report->commits[report->commit_count++] = own->prepared[i].ballot;
    c->scratch.size = 0;
    statement_of_view_change(&c->scratch, network_of(c), shard_of(c), c->term, report);
    *out = signature_make(&c->voting_key, buffer_bytes(&c->scratch));
    return true;
}
