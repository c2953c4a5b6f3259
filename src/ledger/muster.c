#include "ledger/muster.h"

#include "attest/evidence.h"
#include "base/instant.h"
#include "base/memory.h"
#include "formation/step.h"

enum {
    TICKS_PER_WAIT = 8
};

/* -1 when there is none. */
static int place_of(const muster *m, uint32_t node)
{
    for (uint32_t i = 0; i < m->nodes.count; i++)
        if (m->nodes.nodes[i] == node) return (int)i;
    return -1;
}

void muster_call(muster *m, const member_list *nodes, uint64_t now_ms)
{
    muster called = {.nodes = *nodes, .began_ms = now_ms};
    for (uint32_t i = 0; i < nodes->count; i++) {
        int before = place_of(m, nodes->nodes[i]);
        if (before >= 0) called.seats[i] = m->seats[before];
        called.ready_count += called.seats[i].is_ready;
    }
    *m = called;
}

void muster_forget(muster *m)
{
    memset(m->seats, 0, sizeof m->seats);
    m->ready_count = 0;
}

static uint64_t tick_ms(const genesis *g)
{
    return (g->settings.seat_wait_ms + TICKS_PER_WAIT - 1) / TICKS_PER_WAIT;
}

void muster_pass_time(muster *m, const genesis *g, uint64_t gap_ms)
{
    if (gap_ms > tick_ms(g)) m->began_ms += gap_ms - tick_ms(g);
}

uint64_t muster_wake_ms(const genesis *g, uint64_t deadline_ms, uint64_t now_ms)
{
    return deadline_ms == NEVER ? NEVER : MIN_OF(deadline_ms, now_ms + tick_ms(g));
}

bool ready_is_sound(const genesis *g, const roster *r, const bulletin *ready)
{
    return !public_key_is_blank(&ready->result_key) &&
           (!g->attested ||
            evidence_is_approved(ready->evidence, r->measurements, r->measurement_count));
}

bool muster_wants(const muster *m, const genesis *g, const roster *r, const bulletin *ready)
{
    int place = place_of(m, ready->node);
    if (place < 0 || !ready_is_sound(g, r, ready)) return false;
    const readiness *known = &m->seats[place];
    if (!known->is_ready) return true;
    bool is_same = public_key_equal(&known->result_key, &ready->result_key) &&
                   public_key_equal(&known->voting_key, &ready->incarnation);
    return !is_same && ready->serial > known->serial &&
           known->replacements < MAX_READY_REPLACEMENTS;
}

void muster_record(muster *m, const bulletin *ready)
{
    int place = place_of(m, ready->node);
    INVARIANT(place >= 0);
    readiness *seat = &m->seats[place];
    m->ready_count += !seat->is_ready;
    seat->replacements += seat->is_ready;
    seat->is_ready = true;
    seat->serial = ready->serial;
    seat->result_key = ready->result_key;
    seat->voting_key = ready->incarnation;
}

static int seat_in(const committee *serving, uint32_t node)
{
    return serving ? committee_member_of_node(serving, node) : -1;
}

uint64_t muster_ripe_ms(const muster *m, const genesis *g, const committee *serving)
{
    if (m->ready_count == 0 || m->ready_count < formation_quorum(g, m->nodes.count)) return NEVER;
    for (uint32_t i = 0; i < m->nodes.count; i++)
        if (!m->seats[i].is_ready && seat_in(serving, m->nodes.nodes[i]) < 0)
            return m->began_ms + g->settings.seat_wait_ms;
    return 0;
}

void muster_charter(const muster *m, const genesis *g, const roster *r, const committee *serving,
                    charter *out)
{
    memset(out, 0, sizeof *out);
    out->committee.size = m->nodes.count;
    committee_set_thresholds(&out->committee, g->attested);
    for (uint32_t i = 0; i < m->nodes.count; i++) {
        committee_member *member = &out->committee.members[i];
        member->node = m->nodes.nodes[i];
        const genesis_node *entry = &r->nodes[member->node];
        out->keys[i] = (member_keys){entry->identity, entry->attestation};
        int seat = seat_in(serving, member->node);
        if (seat >= 0) member->result_key = serving->members[seat].result_key;
        const readiness *ready = &m->seats[i];
        if (!ready->is_ready || public_key_equal(&ready->result_key, &member->result_key)) continue;
        member->result_key = ready->result_key;
        out->voting_keys[i] = ready->voting_key;
    }
    out->admin_count = r->admin_count;
    memcpy(out->admins, r->admins, r->admin_count * sizeof *r->admins);
    out->measurement_count = r->measurement_count;
    memcpy(out->measurements, r->measurements, r->measurement_count * sizeof *r->measurements);
}

void muster_add_unready(const muster *m, member_list *out)
{
    for (uint32_t i = 0; i < m->nodes.count && out->count < MAX_COMMITTEE; i++)
        if (!m->seats[i].is_ready && !member_list_has(out, m->nodes.nodes[i]))
            out->nodes[out->count++] = m->nodes.nodes[i];
}

void muster_save(const muster *m, buffer *out)
{
    member_list_encode(out, &m->nodes);
    encode_uint(out, m->began_ms);
    for (const readiness *seat = m->seats; seat < m->seats + m->nodes.count; seat++) {
        encode_bool(out, seat->is_ready);
        if (!seat->is_ready) continue;
        encode_uint(out, seat->replacements);
        encode_uint(out, seat->serial);
        encode_public_key(out, &seat->result_key);
        encode_public_key(out, &seat->voting_key);
    }
}

void muster_load(muster *m, decoder *d, uint32_t node_count)
{
    member_list_decode(d, node_count, &m->nodes);
    m->began_ms = decode_uint(d);
    for (readiness *seat = m->seats; seat < m->seats + m->nodes.count; seat++) {
        seat->is_ready = decode_bool(d);
        if (!seat->is_ready) continue;
        m->ready_count++;
        seat->replacements = decode_below(d, MAX_READY_REPLACEMENTS + 1);
        seat->serial = decode_uint(d);
        seat->result_key = decode_public_key(d);
        seat->voting_key = decode_public_key(d);
    }
}
