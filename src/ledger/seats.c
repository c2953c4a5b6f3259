#include "ledger/seats.h"

#include "base/memory.h"
#include "formation/step.h"
#include "ledger/layout.h"
#include "ledger/shard.h"

enum {
    HANDOVER_KEY_BYTES = 11
};

static bool is_sealed(const seating *s)
{
    return s->unsealed.height == 0;
}

static const member_list *target_of(const ledger *l)
{
    return &l->roster.shards[l->shard].target;
}

/* Puts the members among `chosen` in the order of their seats, before the joiners. */
static member_list in_order_of_seats(const committee *serving, const member_list *chosen)
{
    member_list ordered = {0};
    for (uint32_t i = 0; i < serving->size; i++)
        if (member_list_has(chosen, serving->members[i].node))
            ordered.nodes[ordered.count++] = serving->members[i].node;
    for (uint32_t i = 0; i < chosen->count; i++)
        if (committee_member_of_node(serving, chosen->nodes[i]) < 0)
            ordered.nodes[ordered.count++] = chosen->nodes[i];
    return ordered;
}

/* Members that never showed up, or have been removed, are likely to be down: they leave first. */
static member_list in_order_of_leaving(const ledger *l)
{
    const committee *serving = &l->seats.charter.committee;
    member_list ordered = {0};
    for (int pass = 0; pass < 2; pass++)
        for (const committee_member *m = serving->members; m < serving->members + serving->size;
             m++) {
            bool is_doubtful = public_key_is_blank(&m->result_key) ||
                               l->roster.standings[m->node] != STANDING_ACTIVE;
            if (is_doubtful == (pass == 0)) ordered.nodes[ordered.count++] = m->node;
        }
    return ordered;
}

/* A new shard calls nobody before it has a roster. */
static void call_next_members(ledger *l)
{
    if (!rosters_lists_this_shard(l)) return;
    seating *s = &l->seats;
    member_list members = in_order_of_leaving(l);
    member_list chosen = formation_next_members(l->genesis, &members, target_of(l));
    member_list next = in_order_of_seats(&s->charter.committee, &chosen);
    s->is_moving = !member_list_has_same(&members, target_of(l));
    s->takes_stand_ins = false;
    if (!s->is_moving && !s->is_rekeying) muster_forget(&s->next);
    muster_call(&s->next, &next, l->now_ms);
}

void seats_start(ledger *l, const charter *first)
{
    l->seats.charter = *first;
    l->seats.plan = l->roster.plan;
    call_next_members(l);
}

void seats_close(seating *s)
{
    buffer_free(&s->unsealed.header);
}

bool seats_has_step(const ledger *l)
{
    return (l->seats.is_moving || l->seats.is_rekeying) && is_sealed(&l->seats);
}

/* While the next members lack a quorum: the place among them of one that is not ready, and must
 * leave in a later step anyway. -1 when there is none. */
static int place_to_vacate(const ledger *l)
{
    const muster *next = &l->seats.next;
    if (next->ready_count >= formation_quorum(l->genesis, next->nodes.count)) return -1;
    for (uint32_t i = 0; i < next->nodes.count; i++)
        if (!next->seats[i].is_ready && !member_list_has(target_of(l), next->nodes.nodes[i]))
            return (int)i;
    return -1;
}

static uint64_t handover_due_ms(const ledger *l)
{
    if (!seats_has_step(l)) return NEVER;
    return muster_ripe_ms(&l->seats.next, l->genesis, &l->seats.charter.committee);
}

/* Not before the deadline: the order of leaving is otherwise no member's choice. */
static uint64_t stand_ins_due_ms(const ledger *l)
{
    if (!seats_has_step(l) || l->seats.takes_stand_ins || place_to_vacate(l) < 0) return NEVER;
    return l->seats.next.began_ms + l->genesis->settings.seat_wait_ms;
}

uint64_t seats_due_ms(const ledger *l)
{
    uint64_t handover_ms = handover_due_ms(l);
    return muster_wake_ms(l->genesis, handover_ms < NEVER ? handover_ms : stand_ins_due_ms(l),
                          l->now_ms);
}

/* NULL for a joiner. */
static const public_key *key_of_seat(const committee *c, uint32_t node)
{
    int seat = committee_member_of_node(c, node);
    return seat < 0 ? NULL : &c->members[seat].result_key;
}

/* Another seat may have the same key. That only lends a liar's seat to the key's owner, whereas a
 * refusal would let the liar take an honest node's key first. */
bool seats_want_ready(const ledger *l, const bulletin *b)
{
    const seating *s = &l->seats;
    const committee *serving = &s->charter.committee;
    if (!is_sealed(s) || b->number != serving->handover + 1) return false;
    const public_key *own = key_of_seat(serving, b->node);
    if (!member_list_has(&s->next.nodes, b->node))
        return own && s->takes_stand_ins && place_to_vacate(l) >= 0 &&
               ready_is_sound(l->genesis, &l->roster, b);
    if (!muster_wants(&s->next, l->genesis, &l->roster, b)) return false;
    return seats_has_step(l) || (own && !public_key_equal(own, &b->result_key) &&
                                 !member_list_has(&s->rekeyed, b->node));
}

static void stand_in(ledger *l, uint32_t leaver)
{
    seating *s = &l->seats;
    int place = place_to_vacate(l);
    INVARIANT(place >= 0);
    member_list chosen = s->next.nodes;
    chosen.nodes[place] = leaver;
    member_list next = in_order_of_seats(&s->charter.committee, &chosen);
    muster_call(&s->next, &next, s->next.began_ms);
}

void seats_on_ready(ledger *l, const bulletin *b)
{
    seating *s = &l->seats;
    if (!seats_has_step(l)) {
        const public_key *own = key_of_seat(&s->charter.committee, b->node);
        if (own && !public_key_is_blank(own) && s->rekeyed.count < MAX_COMMITTEE)
            s->rekeyed.nodes[s->rekeyed.count++] = b->node;
        s->is_rekeying = true;
    }
    if (!member_list_has(&s->next.nodes, b->node)) stand_in(l, b->node);
    muster_record(&s->next, b);
}

bool seats_want_seal(const ledger *l, const bulletin *b)
{
    const unsealed_handover *unsealed = &l->seats.unsealed;
    if (is_sealed(&l->seats) || b->number != unsealed->successor.handover) return false;
    result_header header;
    committee successor;
    problem why;
    if (!handover_decode(b->handover, l->genesis, &header, &successor, &why)) return false;
    digest named = committee_hash(&successor);
    digest installed = committee_hash(&unsealed->successor);
    return header.shard == l->shard && header.height == unsealed->height &&
           digest_equal(&named, &installed);
}

void seats_on_seal(ledger *l, const bulletin *b)
{
    seating *s = &l->seats;
    const committee *sealed = &s->unsealed.successor;
    uint8_t key[HANDOVER_KEY_BYTES] = {SPACE_HANDOVER};
    store_big_endian(key + 1, 2, sealed->shard);
    store_big_endian(key + 3, 8, sealed->handover);
    state_put(l->state, bytes_of(key, sizeof key), b->handover);
    if (sealed->shard == l->shard) {
        s->owes_report = true;
        shard_compose(l, MESSAGE_HELLO);
        shard_send_to_all(l);
    }
    s->unsealed.height = s->unsealed.header.size = 0;
    s->unsealed.successor = (committee){0};
    s->next.began_ms = l->now_ms;
}

typedef struct {
    void (*visit)(void *context, bytes handover);
    void *context;
} handover_walk;

static bool visit_handover(void *context, bytes key, bytes handover)
{
    (void)key;
    const handover_walk *walk = context;
    walk->visit(walk->context, handover);
    return true;
}

void ledger_each_handover(ledger *l, void (*visit)(void *context, bytes handover), void *context)
{
    uint8_t key[SMALL_KEY_BYTES];
    bytes handovers = layout_key(key, SPACE_HANDOVER, BYTES_EMPTY);
    state_scan(l->state, handovers, handovers, visit_handover, &(handover_walk){visit, context});
}

void seats_install(ledger *l, const committee *successor)
{
    INVARIANT(is_sealed(&l->seats));
    l->seats.unsealed.height = l->height;
    l->seats.unsealed.successor = *successor;
}

/* Voters judge by the charter alone, so a change of admins or measurements needs a new term. */
static void amend_charter(ledger *l)
{
    charter *c = &l->seats.charter;
    const roster *r = &l->roster;
    bytes admins = bytes_of(r->admins, r->admin_count * sizeof *r->admins);
    bytes measurements = bytes_of(r->measurements, r->measurement_count * sizeof *r->measurements);
    bool same_admins = bytes_equal(admins, bytes_of(c->admins, c->admin_count * sizeof *c->admins));
    bool same_measurements = bytes_equal(
        measurements, bytes_of(c->measurements, c->measurement_count * sizeof *c->measurements));
    if (same_admins && same_measurements) return;

    if (!same_measurements) muster_forget(&l->seats.next);
    memset(c->voting_keys, 0, sizeof c->voting_keys);
    memset(c->admins, 0, sizeof c->admins);
    memset(c->measurements, 0, sizeof c->measurements);
    memcpy(c->admins, admins.data, admins.size);
    memcpy(c->measurements, measurements.data, measurements.size);
    c->admin_count = r->admin_count;
    c->measurement_count = r->measurement_count;
    l->head.reopens = true;
}

static void follow_roster(ledger *l)
{
    seating *s = &l->seats;
    amend_charter(l);
    if (s->plan == l->roster.plan && s->next.nodes.count > 0) return;
    s->plan = l->roster.plan;
    s->rekeyed.count = 0;
    s->owes_report = true;
    call_next_members(l);
    l->head.checkpoint = true; /* for joiners to fetch */
}

/* A ready member has the state and a voting key already. One that stays for good saves a change
 * of leader in the next step. */
static uint32_t choose_leader(const ledger *l)
{
    const muster *next = &l->seats.next;
    uint32_t best = 0;
    int best_rank = 0;
    for (uint32_t i = 0; i < next->nodes.count; i++) {
        uint32_t node = next->nodes.nodes[i];
        if (!next->seats[i].is_ready) continue;
        int rank = 1;
        if (key_of_seat(&l->seats.charter.committee, node))
            rank = member_list_has(target_of(l), node) ? 3 : 2;
        if (rank <= best_rank) continue;
        best = i;
        best_rank = rank;
    }
    return best;
}

static void hand_over(ledger *l)
{
    seating *s = &l->seats;
    uint32_t leader = choose_leader(l);
    s->previous = s->charter.committee;
    muster_charter(&s->next, l->genesis, &l->roster, &s->previous, &s->charter);
    s->charter.committee.shard = l->shard;
    s->charter.committee.handover = s->previous.handover + 1;
    s->charter.first_leader = leader;
    seats_install(l, &s->charter.committee);
    l->head.reopens = true;

    s->is_rekeying = false;
    muster_forget(&s->next);
    call_next_members(l);
    beacon_forget_closers(&l->beacon);
}

void seats_end_block(ledger *l)
{
    seating *s = &l->seats;
    if (l->record.has_changed && rosters_lists_this_shard(l)) follow_roster(l);
    if (s->owes_report && is_sealed(s)) {
        s->owes_report = false;
        rosters_report(l, s->plan, &s->charter.committee);
    }
    if (stand_ins_due_ms(l) <= l->now_ms) s->takes_stand_ins = true;
    if (handover_due_ms(l) <= l->now_ms) hand_over(l);
}

void seats_save(const seating *s, buffer *out)
{
    charter_encode(out, &s->charter);
    if (s->previous.size > 0)
        committee_encode(out, &s->previous);
    else
        encode_null(out);
    encode_uint(out, s->unsealed.height);
    if (!is_sealed(s)) {
        encode_bytes(out, buffer_bytes(&s->unsealed.header));
        committee_encode(out, &s->unsealed.successor);
    }
    encode_uint(out, s->plan);
    muster_save(&s->next, out);
    encode_bool(out, s->is_moving);
    encode_bool(out, s->takes_stand_ins);
    encode_bool(out, s->is_rekeying);
    member_list_encode(out, &s->rekeyed);
    encode_bool(out, s->owes_report);
}

void seats_load(ledger *l, decoder *d)
{
    seating *s = &l->seats;
    bool attested = l->genesis->attested;
    charter_decode(d, attested, &s->charter);
    if (s->charter.committee.shard != l->shard) decoder_fail(d, "another shard's charter");
    if (!decode_null(d)) committee_decode(d, attested, &s->previous);
    s->unsealed.height = decode_uint(d);
    if (!is_sealed(s)) {
        buffer_set(&s->unsealed.header, decode_bytes(d));
        committee_decode(d, attested, &s->unsealed.successor);
    }
    s->plan = decode_uint(d);
    muster_load(&s->next, d, l->roster.node_count);
    s->is_moving = decode_bool(d);
    s->takes_stand_ins = decode_bool(d);
    s->is_rekeying = decode_bool(d);
    member_list_decode(d, l->roster.node_count, &s->rekeyed);
    s->owes_report = decode_bool(d);
}
