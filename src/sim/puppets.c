/* The liars of a plot have no node. They echo each vote, WANT, notice and report of the side under
 * their own names, whatever they have said before. */
#include "base/memory.h"
#include "consensus/engine.h"
#include "sim/forgery.h"
#include "sim/plot.h"

typedef struct {
    term_number term;
    ballot ballot;
    endorsement signer;
} prepare_vote;

static buffer message_for(const consensus *c, message_type type)
{
    buffer out = {0};
    encode_uint(&out, type);
    term_encode(&out, c->term);
    return out;
}

void puppets_send(plot *p, uint32_t liar, uint32_t set, buffer *encoded)
{
    for (uint32_t member = 0; member < p->size; member++)
        if (has_member(set, member))
            network_send((parcel){plot_member(p, liar), plot_member(p, member), p->shard,
                                  buffer_bytes(encoded)},
                         TRAFFIC_CONSENSUS);
    buffer_free(encoded);
}

void puppets_seize(plot *p, uint32_t liar)
{
    machine *m = plot_member(p, liar);
    machine_start(m);
    const consensus *c = plot_engine(p, liar);
    if (!c) return;
    m->holdings[p->shard].voting_key = c->voting_key;
    findings own;
    gather_findings(c, false, &own);
    for (size_t i = 0; i < WINDOW_SLOTS; i++)
        buffer_append(&p->certificates, own.prepared[i].encoded);
    machine_seize(m);
    p->liars |= 1U << liar;
}

static mark mark_of(const consensus *c)
{
    decoder d = decoder_of(buffer_bytes(&c->low_mark_proof));
    return mark_decode(&d);
}

findings puppets_findings(const plot *p, const consensus *c, uint64_t below_view, bool newest)
{
    findings known = {.floor = mark_of(c)};
    for (uint32_t member = 0; newest && member < p->size; member++) {
        const consensus *other = plot_engine(p, member);
        if (other && other->term.generation == c->term.generation &&
            other->low_mark > known.floor.sequence)
            known.floor = mark_of(other);
    }
    for (decoder d = decoder_of(buffer_bytes(&p->certificates)); d.rest.size > 0 && !d.fault;) {
        certificate next = certificate_decode(&d);
        uint64_t place = next.ballot.sequence - known.floor.sequence - 1;
        if (place >= WINDOW_SLOTS || next.term.generation != c->term.generation) continue;
        if (below_view && (next.term.attempt != c->term.attempt || next.ballot.view >= below_view))
            continue;
        certificate *held = &known.prepared[place];
        if (held->encoded.size == 0 || (newest && certificate_outranks(&next, held))) *held = next;
    }
    return known;
}

static void note_prepare(plot *p, const consensus *c, const ballot *b, endorsement signer)
{
    const endorsement *by_member[SIM_MAX_NODES] = {0};
    const prepare_vote *all = (const prepare_vote *)p->votes.data;
    for (size_t i = 0; i < p->votes.size / sizeof *all; i++)
        if (term_compare(all[i].term, c->term) == 0 && memcmp(&all[i].ballot, b, sizeof *b) == 0)
            by_member[all[i].signer.member] = &all[i].signer;
    if (by_member[signer.member]) return;
    by_member[signer.member] = &signer;

    endorsement votes[SIM_MAX_NODES];
    uint32_t count = 0;
    for (uint32_t member = 0; member < p->size; member++)
        if (by_member[member]) votes[count++] = *by_member[member];
    if (count == c->generation.committee->quorum)
        certificate_encode(&p->certificates, c->term, b, votes, count,
                           buffer_bytes(&c->signed_record));
    buffer_append(&p->votes, bytes_of(&(prepare_vote){c->term, *b, signer}, sizeof(prepare_vote)));
}

static void cast_vote(plot *p, const consensus *c, machine *liar, vote_kind kind, const ballot *b)
{
    forge_view(liar, p->shard, c->term, c->low_mark, b->view);
    signature signed_as;
    if (forge_vote(liar, p->shard, c->term, kind, b, &signed_as) && kind == VOTE_PREPARE)
        note_prepare(p, c, b, (endorsement){plot_seat(p, liar), signed_as});
    buffer out = message_for(c, MESSAGE_VOTE);
    encode_uint(&out, kind);
    ballot_encode(&out, b);
    encode_signature(&out, &signed_as);
    puppets_send(p, plot_seat(p, liar), p->act.side, &out);
}

static void echo_vote(plot *p, const consensus *c, machine *liar, decoder *fields)
{
    act *a = &p->act;
    vote_kind kind = (vote_kind)decode_below(fields, VOTE_KIND_COUNT);
    ballot b = ballot_decode(fields);
    endorsement signer = {c->self, decode_signature(fields)};
    if (!plot_suits(p, c, b.view)) return;
    if (kind == VOTE_PREPARE) note_prepare(p, c, &b, signer);
    if (kind == VOTE_PREPARE || a->goal != GOAL_PREPARED) cast_vote(p, c, liar, kind, &b);
}

static void sign_into(buffer *out, const machine *liar, buffer *statement)
{
    signature signed_as = signature_make(&liar->options.identity, buffer_bytes(statement));
    encode_signature(out, &signed_as);
    buffer_free(statement);
}

static void echo_want(plot *p, const consensus *c, const machine *liar)
{
    uint64_t view = c->members[c->self].wanted_view;
    if (p->act.scene != SCENE_ORDERING || plot_suits(p, c, c->view) || view <= c->view) return;
    buffer statement = {0};
    statement_start(&statement, &c->generation, "want", 2);
    encode_uint(&statement, c->term.attempt);
    encode_uint(&statement, view);
    buffer out = message_for(c, MESSAGE_WANTS);
    encode_array(&out, 1);
    encode_array(&out, 3);
    encode_uint(&out, plot_seat(p, liar));
    encode_uint(&out, view);
    sign_into(&out, liar, &statement);
    puppets_send(p, plot_seat(p, liar), p->act.side, &out);
}

static void echo_mark(plot *p, const consensus *c, const machine *liar, decoder *fields)
{
    uint64_t sequence = decode_uint(fields);
    buffer statement = {0};
    statement_of_mark(&statement, &c->generation, sequence);
    buffer out = message_for(c, MESSAGE_MARK_VOTE);
    encode_uint(&out, sequence);
    sign_into(&out, liar, &statement);
    puppets_send(p, plot_seat(p, liar), 1U << c->self, &out);
}

/* A liar needs no new enclave to claim that it has lost the old one. */
static public_key encode_incarnation(const plot *p, buffer *out, machine *liar)
{
    public_key incarnation = liar->holdings[p->shard].voting_key.public;
    buffer evidence = {0};
    if (liar->enclave)
        enclave_identify(&(enclave_link){liar->enclave, enclave_serve},
                         &liar->world->genesis.network, &incarnation, &evidence);
    encode_public_key(out, &incarnation);
    encode_bytes(out, buffer_bytes(&evidence));
    buffer_free(&evidence);
    return incarnation;
}

static void echo_notice(plot *p, const consensus *c, machine *liar)
{
    if (is_voter(c) || c->members[plot_seat(p, liar)].notice.size > 0) return;
    buffer out = message_for(c, MESSAGE_NOTICE);
    encode_array(&out, 4);
    encode_uint(&out, plot_seat(p, liar));
    public_key incarnation = encode_incarnation(p, &out, liar);
    buffer statement = {0};
    statement_start(&statement, &c->generation, "notice", 3);
    encode_uint(&statement, c->term.attempt);
    encode_uint(&statement, plot_seat(p, liar));
    encode_public_key(&statement, &incarnation);
    sign_into(&out, liar, &statement);
    puppets_send(p, plot_seat(p, liar), 1U << c->self, &out);
}

static void echo_report(plot *p, const consensus *c, machine *liar, decoder *fields)
{
    buffer out = message_for(c, MESSAGE_REPORT);
    encode_uint(&out, decode_uint(fields));
    encode_incarnation(p, &out, liar);
    buffer base = {0};
    mark_encode(&base, c->generation.base, NULL, 0);
    findings told = {.floor.encoded = buffer_bytes(&base)};
    if (p->act.truthful)
        told = puppets_findings(p, c, 0, true);
    else
        world_count(p->world, COUNT_HIDDEN_VOTES);
    findings_encode(&out, &told);
    buffer_free(&base);
    puppets_send(p, plot_seat(p, liar), 1U << c->self, &out);
}

static void echo_endorsement(plot *p, const consensus *c, const machine *liar, decoder *fields)
{
    if (p->act.endorses_side_only && !has_member(p->act.side, c->self)) return;
    buffer out = message_for(c, MESSAGE_ENDORSE);
    encode_uint(&out, decode_uint(fields));
    digest record_hash = decode_digest(fields);
    encode_digest(&out, &record_hash);
    buffer statement = {0};
    statement_of_record(&statement, &c->generation, &record_hash);
    signature signed_as =
        signature_make(&liar->holdings[p->shard].result_key, buffer_bytes(&statement));
    encode_signature(&out, &signed_as);
    buffer_free(&statement);
    puppets_send(p, plot_seat(p, liar), 1U << c->self, &out);
}

void puppets_hear(plot *p, machine *from, machine *liar, bytes encoded)
{
    const consensus *c = machine_engine(from, p->shard);
    message m = message_open(encoded);
    if (!c || c->self == NO_SEAT) return;
    switch (m.type) {
    case MESSAGE_VOTE: echo_vote(p, c, liar, &m.fields); break;
    case MESSAGE_WANTS: echo_want(p, c, liar); break;
    case MESSAGE_MARK_VOTE: echo_mark(p, c, liar, &m.fields); break;
    case MESSAGE_NOTICE: echo_notice(p, c, liar); break;
    case MESSAGE_REPORT: echo_report(p, c, liar, &m.fields); break;
    case MESSAGE_ENDORSE: echo_endorsement(p, c, liar, &m.fields); break;
    case MESSAGE_VIEW_CHANGE: buffer_set(&p->view_changes[plot_seat(p, from)], encoded); break;
    default: break;
    }
}

/* In a recovered term only a closing block has a chance. */
static void encode_block(plot *p, const consensus *c, machine *liar, buffer *out)
{
    act *a = &p->act;
    block made = {.shard = p->shard, .time_ms = world_wall_ms(p->world)};
    buffer closing = {0};
    buffer forged = {0};
    buffer items = {0};
    if (c->term.attempt > 0) {
        encode_array(&closing, 3);
        encode_uint(&closing, plot_seat(p, liar));
        keys_encode(&closing, c->keys, c->size);
        encode_array(&closing, 0);
    } else if (a->poisons && a->proposals == 0) {
        forge_envelope(liar, p->shard, &forged);
        block_item_encode(&items, (block_item){ITEM_ENVELOPE, buffer_bytes(&forged)});
        made.item_count = 1;
    }
    made.closing = buffer_bytes(&closing);
    made.items = buffer_bytes(&items);
    block_encode(out, &p->world->genesis.network, &made);
    buffer_free(&closing);
    buffer_free(&forged);
    buffer_free(&items);
}

static bool has_taken(const consensus *c, const ballot *b)
{
    const slot *s = window_find(&c->window, b->sequence);
    return c->view == b->view && s && s->proposed && digest_equal(&s->proposal, &b->block);
}

/* A liar offers a fresh block for the very next height, whatever the view is bound to. It spends
 * its PREPARE only on one that the witness has taken. */
static void lead(plot *p, const consensus *c, machine *liar)
{
    act *a = &p->act;
    if (a->proposal.sequence > c->delivered && has_taken(c, &a->proposal)) {
        if (!a->is_proposal_backed) cast_vote(p, c, liar, VOTE_PREPARE, &a->proposal);
        a->is_proposal_backed = true;
        return;
    }
    buffer encoded = {0};
    encode_block(p, c, liar, &encoded);
    uint64_t gap = a->leaves_gap && a->goal == GOAL_PREPARED;
    a->proposal = (ballot){c->view, c->delivered + 1 + gap, hash_of(buffer_bytes(&encoded))};
    a->is_proposal_backed = false;
    a->proposals++;
    buffer out = message_for(c, MESSAGE_PROPOSE);
    encode_uint(&out, c->view);
    encode_uint(&out, a->proposal.sequence);
    encode_bytes(&out, buffer_bytes(&encoded));
    buffer_free(&encoded);
    puppets_send(p, plot_seat(p, liar), a->side, &out);
}

void puppets_act(plot *p)
{
    const consensus *c = plot_engine(p, p->act.witness);
    if (p->liars == 0 || !c || !plot_suits(p, c, c->view)) return;
    uint32_t leader = leader_of(c, c->view);
    if (c->changing_view)
        false_views_act(p, c);
    else if (has_member(p->liars, leader) && p->act.proposals < 2 * MARK_INTERVAL)
        lead(p, c, plot_member(p, leader));
}
