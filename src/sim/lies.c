#include "sim/lies.h"

#include "consensus/engine.h"
#include "node/parts.h"
#include "sim/annals.h"
#include "sim/forgery.h"

/* A message that a liar's node wants to send. */
typedef struct {
    world *world;
    machine *liar;
    machine *to;
    uint32_t shard;
    holding *holding; /* the liar's, of that shard */
    uint64_t type;
    bytes encoded;
    decoder fields; /* after the type, and the term if it has one */
    term_number term;

    buffer instead; /* sent in its place, unless empty */
    bool withheld;
    uint64_t delay_us;
} utterance;

bool lies_told(const machine *m, lie kind)
{
    return m->role == ROLE_LIAR && m->world->lying && (m->world->scenario.lies >> kind & 1);
}

/* A choice that every liar makes alike, and that stands for a few timeouts. */
static uint64_t whim(const world *w, uint64_t about)
{
    uint64_t spell_number = w->now_us / (6 * world_timeout_us(w));
    return rng_next(&(rng){w->options->seed ^ spell_number << 40 ^ about << 20});
}

static buffer *rewrite(utterance *u, sim_counter counter)
{
    world_count(u->world, counter);
    encode_uint(&u->instead, u->type);
    if (u->type < CONSENSUS_MESSAGE_TYPES) term_encode(&u->instead, u->term);
    return &u->instead;
}

static void repeat(const utterance *u, machine *to, uint64_t within_us)
{
    network_post((parcel){u->liar, to, u->shard, u->encoded},
                 rng_below(&u->world->random, within_us));
}

static bool now_and_then(utterance *u)
{
    return rng_chance(&u->world->random, 1, 2);
}

/* Half of the committee is told another story. */
static bool is_deceived(const utterance *u)
{
    return whim(u->world, u->to->index) & 1;
}

static void keep_silent(utterance *u)
{
    uint64_t mood = whim(u->world, SIM_MAX_NODES);
    bool to_peer = mood % 4 == 0 || (whim(u->world, u->to->index) & 2);
    bool of_type = (mood >> 2) % 2 == 0 || (mood >> (8 + u->type) & 1);
    if (!to_peer || !of_type) return;
    world_count(u->world, COUNT_SILENCE);
    u->withheld = true;
}

static void propose_another_block(utterance *u)
{
    if (!is_deceived(u)) return;
    const digest *network_id = &u->world->genesis.network;
    uint64_t view = decode_uint(&u->fields);
    uint64_t sequence = decode_uint(&u->fields);
    block other;
    if (!block_decode(decode_bytes(&u->fields), network_id, &other, NULL)) return;
    other.time_ms++;
    buffer encoded = {0};
    block_encode(&encoded, network_id, &other);
    u->holding->other_ballot = (ballot){view, sequence, hash_of(buffer_bytes(&encoded))};

    buffer *out = rewrite(u, COUNT_EQUIVOCATION);
    encode_uint(out, view);
    encode_uint(out, sequence);
    encode_bytes(out, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

static void vote_for_another_block(utterance *u)
{
    vote_kind kind = (vote_kind)decode_below(&u->fields, VOTE_KIND_COUNT);
    ballot b = ballot_decode(&u->fields);
    const ballot *other = &u->holding->other_ballot;
    if (!is_deceived(u) || other->view != b.view || other->sequence != b.sequence) return;
    signature signed_as;
    forge_vote(u->liar, u->shard, u->term, kind, other, &signed_as);
    buffer *out = rewrite(u, COUNT_EQUIVOCATION);
    encode_uint(out, kind);
    ballot_encode(out, other);
    encode_signature(out, &signed_as);
}

/* A VIEW-CHANGE, a NEW-VIEW and a recovery's report all end in findings. */
static void hide_certificates(utterance *u)
{
    if (u->type == MESSAGE_REPORT && !is_deceived(u)) return;
    bytes start = u->fields.rest;
    for (int left = u->type == MESSAGE_REPORT ? 3 : 2; left > 0; left--) decode_item(&u->fields, 4);
    bytes head = decoded_since(&u->fields, start);
    findings own;
    findings_decode(&u->fields, &own);
    buffer *out = rewrite(u, COUNT_HIDDEN_VOTES);
    buffer_append(out, head);
    findings_encode(out, &(findings){.floor = own.floor});
}

static void dawdle(utterance *u)
{
    world_count(u->world, COUNT_SLOW_PROPOSAL);
    u->delay_us = world_timeout_us(u->world) * rng_between(&u->world->random, 6, 8) / 10;
}

static void tamper_with_stream(utterance *u)
{
    world *w = u->world;
    stream_batch batch;
    if (!stream_batch_decode(decode_bytes(&u->fields), &w->genesis.network, &batch, NULL)) return;
    buffer forged = {0};
    switch (rng_below(&w->random, 5)) {
    case 0:
        world_count(w, COUNT_WITHHELD_STREAM);
        u->withheld = true;
        break;
    case 1:
        world_count(w, COUNT_REORDERED_STREAM);
        u->delay_us = rng_below(&w->random, world_timeout_us(w));
        break;
    case 2:
        world_count(w, COUNT_REPLAYED_STREAM);
        repeat(u, world_draw_machine(w), (uint64_t)3 * SECOND);
        break;
    default:
        forge_batch(w, batch, &forged);
        encode_bytes(rewrite(u, COUNT_FORGED_STREAM), buffer_bytes(&forged));
        buffer_free(&forged);
    }
}

/* Every liar signs the same false header. */
static void sign_false_result(utterance *u)
{
    const digest *network_id = &u->world->genesis.network;
    result_header header;
    if (!header_decode(decode_bytes(&u->fields), network_id, &header, NULL)) return;
    header.writes_root.data[0] ^= 1;
    buffer encoded = {0};
    header_encode(&encoded, network_id, &header);
    signature signed_as = signature_make(&u->holding->result_key, buffer_bytes(&encoded));
    buffer *out = rewrite(u, COUNT_FALSE_RESULT);
    encode_bytes(out, buffer_bytes(&encoded));
    encode_signature(out, &signed_as);
    buffer_free(&encoded);
}

static bool falsify_proof(world *w, bytes genuine, buffer *out)
{
    decoder d = decoder_of(genuine);
    decode_tuple(&d, 5);
    answer told;
    if (!answer_decode(decode_bytes(&d), &told, NULL)) return false;
    decode_uint(&d);
    decode_bytes(&d);
    result_header header;
    if (!certified_header_decode(certified_header_next(&d), &w->genesis.network, &header, NULL))
        return false;
    if (header.handover > 0 && rng_chance(&w->random, 1, 2)) {
        header.handover = rng_below(&w->random, header.handover);
        header.height = 1;
    }
    forge_proof(w, FORGERS_LIARS, header, &told.request_digest, out);
    return true;
}

/* A refusal, a forged proof, or a true proof that is about another request. */
static void reply_falsely(utterance *u)
{
    if (!now_and_then(u)) return;
    world *w = u->world;
    buffer *out = rewrite(u, COUNT_FALSE_REPLY);
    for (int i = 0; i < 2; i++) encode_uint(out, decode_uint(&u->fields));
    decode_uint(&u->fields);
    bytes genuine = decode_bytes(&u->fields);
    buffer body = {0};
    uint64_t style = rng_below(&w->random, 4);
    if (style > 1) falsify_proof(w, genuine, &body);
    encode_uint(out, style == 0 ? rng_between(&w->random, 1, PROBLEM_CODE_COUNT - 1) : 0);
    encode_bytes(out, buffer_bytes(style == 1 ? &u->liar->last_proof : &body));
    buffer_set(&u->liar->last_proof, genuine);
    buffer_free(&body);
}

void lies_reply(machine *m, buffer *encoded_proof)
{
    buffer forged = {0};
    if (!lies_told(m, LIE_FALSE_REPLIES) || !rng_chance(&m->world->random, 1, 2) ||
        !falsify_proof(m->world, buffer_bytes(encoded_proof), &forged))
        return;
    world_count(m->world, COUNT_FALSE_REPLY);
    buffer_free(encoded_proof);
    *encoded_proof = forged;
}

static void boast_of_height(utterance *u)
{
    if (!is_deceived(u)) return;
    buffer *out = rewrite(u, COUNT_FALSE_HISTORY);
    encode_uint(out, decode_uint(&u->fields));
    encode_bool(out, decode_bool(&u->fields));
    encode_uint(out, decode_uint(&u->fields) + MARK_INTERVAL);
    buffer_append(out, u->fields.rest);
}

/* An empty block, under the true block's certificate or under one that names it. */
static void serve_false_decision(utterance *u)
{
    certificate decision = certificate_decode(&u->fields);
    if (u->fields.fault) return;
    buffer other = {0};
    block_encode(&other, &u->world->genesis.network, &(block){.shard = u->shard});
    if (now_and_then(u)) decision.ballot.block = hash_of(buffer_bytes(&other));
    endorsement votes[MAX_COMMITTEE];
    decoder listed = decoder_of(decision.endorsements);
    uint32_t count = endorsements_decode(&listed, MAX_COMMITTEE, votes);

    buffer *out = rewrite(u, COUNT_FALSE_HISTORY);
    certificate_encode(out, decision.term, &decision.ballot, votes, count, decision.signed_record);
    encode_bytes(out, buffer_bytes(&other));
    buffer_free(&other);
}

static void sign_false_checkpoint(utterance *u)
{
    checkpoint named = checkpoint_decode(&u->fields);
    named.root = hash_of(forged_state());
    buffer statement = {0};
    checkpoint_statement(&statement, &u->world->genesis.network, u->shard, &named);
    signature signed_as = signature_make(&u->holding->result_key, buffer_bytes(&statement));
    buffer_free(&statement);
    decode_signature(&u->fields);
    buffer *out = rewrite(u, COUNT_FALSE_CHECKPOINT);
    checkpoint_encode(out, &named);
    encode_signature(out, &signed_as);
    buffer_append(out, u->fields.rest);
}

static void offer_false_state(utterance *u)
{
    u->holding->offered_false_state &= ~node_bit(u->to->index);
    if (!now_and_then(u)) return;
    u->holding->offered_false_state |= node_bit(u->to->index);
    decoder genuine = decoder_of(decode_bytes(&u->fields));
    buffer forged = {0};
    forge_checkpoint(u->world, u->shard, checkpoint_decode(&genuine), &forged);
    encode_bytes(rewrite(u, COUNT_FALSE_OFFER), buffer_bytes(&forged));
    buffer_free(&forged);
}

/* What a false offer promised. After a true one: the first piece alone, or the last one changed. */
static void serve_false_pieces(utterance *u)
{
    uint64_t number = decode_uint(&u->fields);
    decoder genuine = decoder_of(decode_bytes(&u->fields));
    buffer pieces = {0};
    if (has_node(u->holding->offered_false_state, u->to->index)) {
        encode_bytes(&pieces, forged_state());
    } else if (genuine.rest.size == 0 || now_and_then(u)) {
        return;
    } else if (rng_chance(&u->world->random, 1, 4)) {
        encode_bytes(&pieces, decode_bytes(&genuine));
    } else {
        buffer_set(&pieces, genuine.rest);
        pieces.data[pieces.size - 1] ^= 1;
    }
    buffer *out = rewrite(u, COUNT_FALSE_PIECE);
    encode_uint(out, number);
    encode_bytes(out, buffer_bytes(&pieces));
    buffer_free(&pieces);
}

static bool read_bulletin(utterance *u, bulletin *out)
{
    decoder fields = u->fields;
    return bulletin_decode(decode_bytes(&fields), &u->world->genesis.network, out, NULL);
}

/* A node repeats its bulletins, so the choice stands for every copy of one. */
static void tamper_with_bulletin(utterance *u)
{
    world *w = u->world;
    bulletin b;
    if (!read_bulletin(u, &b)) return;
    uint64_t wait_us = w->scenario.settings.beacon_wait_ms * MS;
    uint64_t choice = rng_next(&(rng){w->options->seed ^ b.number << 40 ^ (uint64_t)b.kind << 32});
    if (choice % 4 == 0) {
        world_count(w, COUNT_WITHHELD_BULLETIN);
        u->withheld = true;
    } else if (choice % 4 == 1) {
        world_count(w, COUNT_LATE_BULLETIN);
        u->delay_us = rng_between(&w->random, wait_us * 3 / 4, wait_us * 5 / 4);
    } else if (choice % 4 == 2) {
        u->withheld = is_deceived(u);
    } else if (rng_chance(&w->random, 1, 3)) {
        world_count(w, COUNT_REPLAYED_BULLETIN);
        repeat(u, u->to, 10 * wait_us);
    }
}

/* It says that it is ready for a seat, and once it has that seat, nothing more about the shard. */
static void desert(utterance *u)
{
    holding *h = u->holding;
    bulletin b;
    if (u->type == WIRE_BULLETIN && read_bulletin(u, &b) && b.kind == BULLETIN_READY) {
        holding *seat = &u->liar->holdings[b.seat_shard];
        if (!seat->has_deserted) world_count(u->world, COUNT_DESERTION);
        seat->has_deserted = true;
        seat->offered_for = b.number + 1;
    } else if (h->has_deserted && h->status.handover + 1 >= h->offered_for) {
        u->withheld = u->type != WIRE_SUMMARY;
    }
}

/* It claims to know more than anyone. */
static void boast_of_news(utterance *u)
{
    if (!u->world->scenario.forms || !is_deceived(u)) return;
    buffer summary = {0};
    encode_array(&summary, 2);
    encode_uint(&summary, annals_roster(u->world)->version + 1);
    encode_array(&summary, SIM_MAX_SHARDS);
    for (uint32_t shard = 0; shard < SIM_MAX_SHARDS; shard++)
        encode_uint(&summary, annals_newest(u->world, shard)->handover + 2);
    buffer *out = rewrite(u, COUNT_FALSE_NEWS);
    encode_bool(out, decode_bool(&u->fields));
    encode_bytes(out, buffer_bytes(&summary));
    buffer_free(&summary);
}

static void answer_with_false_news(utterance *u)
{
    if (!now_and_then(u)) return;
    buffer news = {0};
    forge_roster_news(u->liar, &news);
    encode_bytes(rewrite(u, COUNT_FALSE_NEWS), buffer_bytes(&news));
    buffer_free(&news);
}

static void replay_later(utterance *u)
{
    world *w = u->world;
    if (!rng_chance(&w->random, 1, 10)) return;
    world_count(w, COUNT_REPLAYED_MESSAGE);
    repeat(u, u->to, 20 * world_timeout_us(w));
}

static void garble(utterance *u)
{
    rng *r = &u->world->random;
    if (!rng_chance(r, 1, 6)) return;
    world_count(u->world, COUNT_GARBLED_MESSAGE);
    buffer_set(&u->instead, u->encoded);
    size_t place = rng_below(r, u->instead.size);
    u->instead.data[place] ^= (uint8_t)(1 << rng_below(r, 8));
}

#define ANY_TYPE UINT64_MAX

static const struct {
    lie kind;
    uint64_t type;
    void (*tell)(utterance *u);
} LIES[] = {
    {LIE_SILENCE, ANY_TYPE, keep_silent},
    {LIE_DESERTION, ANY_TYPE, desert},
    {LIE_SLOWNESS, MESSAGE_PROPOSE, dawdle},
    {LIE_EQUIVOCATION, MESSAGE_PROPOSE, propose_another_block},
    {LIE_EQUIVOCATION, MESSAGE_VOTE, vote_for_another_block},
    {LIE_HIDDEN_VOTES, MESSAGE_VIEW_CHANGE, hide_certificates},
    {LIE_HIDDEN_VOTES, MESSAGE_NEW_VIEW, hide_certificates},
    {LIE_HIDDEN_VOTES, MESSAGE_REPORT, hide_certificates},
    {LIE_FALSE_STREAMS, WIRE_STREAM, tamper_with_stream},
    {LIE_FALSE_RESULTS, WIRE_RESULT, sign_false_result},
    {LIE_FALSE_REPLIES, WIRE_REPLY, reply_falsely},
    {LIE_FALSE_HISTORY, MESSAGE_STATUS, boast_of_height},
    {LIE_FALSE_HISTORY, MESSAGE_DECISIONS, serve_false_decision},
    {LIE_FALSE_SNAPSHOTS, WIRE_CHECKPOINT, sign_false_checkpoint},
    {LIE_FALSE_SNAPSHOTS, WIRE_OFFER, offer_false_state},
    {LIE_FALSE_SNAPSHOTS, WIRE_PIECES, serve_false_pieces},
    {LIE_FALSE_BULLETINS, WIRE_BULLETIN, tamper_with_bulletin},
    {LIE_FALSE_NEWS, WIRE_SUMMARY, boast_of_news},
    {LIE_FALSE_NEWS, WIRE_NEWS, answer_with_false_news},
    {LIE_NOISE, ANY_TYPE, replay_later},
    {LIE_NOISE, ANY_TYPE, garble},
};

void lies_send(parcel sent, traffic_class traffic)
{
    machine *liar = sent.from;
    utterance u = {liar->world,
                   liar,
                   sent.to,
                   sent.shard,
                   &liar->holdings[sent.shard],
                   .encoded = sent.message,
                   .fields = decoder_of(sent.message)};
    u.type = decode_uint(&u.fields);
    if (u.type < CONSENSUS_MESSAGE_TYPES) u.term = term_decode(&u.fields);
    for (size_t i = 0; i < COUNT_OF(LIES) && !u.withheld && u.instead.size == 0; i++)
        if (lies_told(liar, LIES[i].kind) && (LIES[i].type == ANY_TYPE || LIES[i].type == u.type))
            LIES[i].tell(&u);

    if (u.instead.size > 0) sent.message = buffer_bytes(&u.instead);
    if (u.delay_us > 0)
        network_post(sent, u.delay_us);
    else if (!u.withheld)
        network_send(sent, traffic);
    buffer_free(&u.instead);
}

/* A request is known by its last byte, whichever way it comes. Half of them are never let in. */
bool lies_censor(machine *m, bytes encoded)
{
    if (!lies_told(m, LIE_CENSORSHIP)) return false;
    decoder d = decoder_of(encoded);
    uint64_t type = decode_uint(&d);
    if (type != WIRE_REQUEST && type != WIRE_FORWARD && type != WIRE_STREAM &&
        type != WIRE_BULLETIN && type != MESSAGE_NOTICE)
        return false;
    if (encoded.data[encoded.size - 1] & 1) return false;
    world_count(m->world, COUNT_CENSORED);
    return true;
}
