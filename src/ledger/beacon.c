#include "ledger/beacon.h"

#include <stdlib.h>

#include "attest/evidence.h"
#include "base/memory.h"
#include "ledger/epochs.h"
#include "ledger/layout.h"
#include "ledger/shard.h"

enum {
    EVIDENCE_KEY_BYTES = 3
};

static bytes evidence_key(uint8_t out[EVIDENCE_KEY_BYTES], uint32_t node)
{
    out[0] = SPACE_EVIDENCE;
    store_big_endian(out + 1, 2, node);
    return bytes_of(out, EVIDENCE_KEY_BYTES);
}

void beacon_free(beacon_round *round)
{
    free(round->roll);
    *round = (beacon_round){0};
}

static void turn_to(ledger *l, beacon_phase phase)
{
    l->roster.beacon = phase;
    l->roster.challenge = (digest){0};
    l->roster.filter_bits = 0;
    l->beacon.closers.count = 0;
    l->beacon.has_turned = true;
    rosters_note_change(l);
}

void beacon_start_round(ledger *l)
{
    beacon_round *round = &l->beacon;
    beacon_free(round);
    round->node_count = l->roster.node_count;
    round->active_count = rosters_active_nodes(&l->roster, NULL);
    round->roll = NEW_ARRAY(roll_entry, round->node_count);
    l->roster.round++;
    turn_to(l, BEACON_ROLL);
}

void beacon_restart_round(ledger *l)
{
    if (l->roster.beacon != BEACON_IDLE) beacon_start_round(l);
}

static bool wants_registration(const ledger *l, const bulletin *b)
{
    const roster *r = &l->roster;
    return r->beacon == BEACON_ROLL && !l->beacon.roll[b->node].is_registered &&
           b->evidence.size <= MAX_EVIDENCE_BYTES &&
           evidence_is_approved(b->evidence, r->measurements, r->measurement_count);
}

static bool wants_draw(const ledger *l, const bulletin *b)
{
    const roster *r = &l->roster;
    const roll_entry *entry = &l->beacon.roll[b->node];
    return r->beacon == BEACON_DRAW && entry->is_registered && !entry->has_drawn &&
           public_key_equal(&entry->incarnation, &b->incarnation) &&
           digest_equal(&b->challenge, &r->challenge) && b->filter_bits == r->filter_bits;
}

static bool wants_close(const ledger *l, const bulletin *b)
{
    return b->phase == l->roster.beacon &&
           (b->phase != BEACON_ROLL || b->roll_count == l->beacon.roll_count) &&
           committee_member_of_node(&l->seats.charter.committee, b->node) >= 0 &&
           !member_list_has(&l->beacon.closers, b->node);
}

bool beacon_wants(const ledger *l, const bulletin *b)
{
    if (b->node >= l->beacon.node_count || l->beacon.has_turned || b->number != l->roster.round ||
        l->roster.standings[b->node] != STANDING_ACTIVE)
        return false;
    if (b->kind == BULLETIN_REGISTER) return wants_registration(l, b);
    return b->kind == BULLETIN_DRAW ? wants_draw(l, b) : wants_close(l, b);
}

static void take_registration(ledger *l, const bulletin *b)
{
    beacon_round *round = &l->beacon;
    round->roll[b->node] = (roll_entry){.is_registered = true, .incarnation = b->incarnation};
    round->roll_count++;
    round->closers.count = 0;
    uint8_t key[EVIDENCE_KEY_BYTES];
    state_put(l->state, evidence_key(key, b->node), b->evidence);
}

static void take_draw(beacon_round *round, const bulletin *b)
{
    round->roll[b->node].has_drawn = true;
    uint32_t place = 0;
    while (place < round->draw_count &&
           bytes_compare(digest_bytes(&round->lowest[place].value), digest_bytes(&b->value)) <= 0)
        place++;
    if (place == MAX_EPOCH_DRAWS) return;
    round->draw_count = MIN_OF(round->draw_count + 1, MAX_EPOCH_DRAWS);
    for (uint32_t i = round->draw_count - 1; i > place; i--)
        round->lowest[i] = round->lowest[i - 1];
    round->lowest[place] = (epoch_draw){b->node, b->incarnation, b->value, b->drawn_as};
}

static void close_roll(ledger *l)
{
    turn_to(l, BEACON_DRAW);
    l->roster.challenge =
        hash_of_two(digest_bytes(&l->head.header_hash), digest_bytes(&l->block_digest));
    l->roster.filter_bits = assignment_filter_bits(l->beacon.roll_count);
}

static void close_draw(ledger *l)
{
    const beacon_round *round = &l->beacon;
    if (round->draw_count == 0) {
        beacon_start_round(l);
        return;
    }
    epoch_summary won = {.round = l->roster.round,
                         .challenge = l->roster.challenge,
                         .filter_bits = l->roster.filter_bits,
                         .draw_count = round->draw_count};
    bytes evidence[MAX_EPOCH_DRAWS] = {0};
    for (uint32_t i = 0; i < round->draw_count; i++) {
        won.draws[i] = round->lowest[i];
        uint8_t key[EVIDENCE_KEY_BYTES];
        if (!state_get(l->state, evidence_key(key, won.draws[i].node), &evidence[i]))
            evidence[i] = BYTES_EMPTY;
    }
    beacon_free(&l->beacon);
    turn_to(l, BEACON_IDLE);
    epochs_deal(l, &won, evidence);
}

static void take_close(ledger *l, const bulletin *b)
{
    member_list *closers = &l->beacon.closers;
    closers->nodes[closers->count++] = b->node;
    if (closers->count > l->seats.charter.committee.faults)
        (b->phase == BEACON_ROLL ? close_roll : close_draw)(l);
}

void beacon_on_bulletin(ledger *l, const bulletin *b)
{
    if (b->kind == BULLETIN_REGISTER)
        take_registration(l, b);
    else if (b->kind == BULLETIN_DRAW)
        take_draw(&l->beacon, b);
    else
        take_close(l, b);
}

void beacon_forget_closers(beacon_round *round)
{
    round->closers.count = 0;
}

void beacon_end_block(beacon_round *round)
{
    round->has_turned = false;
}

void beacon_save(const beacon_round *round, buffer *out)
{
    encode_bool(out, round->roll != NULL);
    if (!round->roll) return;
    encode_uint(out, round->active_count);
    for (const roll_entry *entry = round->roll; entry < round->roll + round->node_count; entry++) {
        encode_bool(out, entry->is_registered);
        if (!entry->is_registered) continue;
        encode_bool(out, entry->has_drawn);
        encode_public_key(out, &entry->incarnation);
    }
    member_list_encode(out, &round->closers);
    encode_array(out, round->draw_count);
    for (const epoch_draw *draw = round->lowest; draw < round->lowest + round->draw_count; draw++) {
        encode_uint(out, draw->node);
        encode_digest(out, &draw->value);
        encode_signature(out, &draw->drawn_as);
    }
}

void beacon_load(beacon_round *round, decoder *d, uint32_t node_count)
{
    if (!decode_bool(d)) return;
    round->node_count = node_count;
    round->active_count = decode_below(d, node_count + 1);
    round->roll = NEW_ARRAY(roll_entry, node_count);
    for (roll_entry *entry = round->roll; entry < round->roll + node_count; entry++) {
        entry->is_registered = decode_bool(d);
        if (!entry->is_registered) continue;
        round->roll_count++;
        entry->has_drawn = decode_bool(d);
        entry->incarnation = decode_public_key(d);
    }
    member_list_decode(d, node_count, &round->closers);
    round->draw_count = (uint32_t)decode_array(d, MAX_EPOCH_DRAWS);
    for (epoch_draw *draw = round->lowest; draw < round->lowest + round->draw_count; draw++) {
        draw->node = decode_below(d, node_count);
        draw->incarnation = round->roll[draw->node].incarnation;
        draw->value = decode_digest(d);
        draw->drawn_as = decode_signature(d);
    }
}
