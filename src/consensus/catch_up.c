/* Catching up. A commit quorum may hold a single honest member, so members tell one another how
 * far they are, and whoever is behind pulls blocks with their commit certificates. No view change
 * is needed, and nothing is taken on a peer's word. A replica with no seat follows in the same way.
 * Its *contacts* are the other members, and the guests that the host names. */
#include "base/memory.h"
#include "consensus/engine.h"

/* A batch ends once it has passed this, so it holds at most one block more. */
enum {
    BATCH_BYTES = 1 * MIB
};

/* A contact that is ahead says so every timeout. One boast must not keep a shard busy for ever. */
enum {
    BELIEVED_TIMEOUTS = 4
};

void consensus_set_contacts(consensus *c, const uint32_t *nodes, uint32_t count)
{
    buffer_set(&c->guests, bytes_of(nodes, count * sizeof *nodes));
}

static uint32_t contact_turns(const consensus *c)
{
    return c->size + (uint32_t)(c->guests.size / sizeof(uint32_t));
}

/* False for a turn that is nobody's. */
static bool contact_in_turn(const consensus *c, uint32_t turn, uint32_t *node)
{
    if (turn < c->size) {
        *node = node_of(c, turn);
        return turn != c->self;
    }
    memcpy(node, c->guests.data + (turn - c->size) * sizeof *node, sizeof *node);
    return committee_member_of_node(c->generation.committee, *node) < 0;
}

static uint64_t delivered_by(const consensus *c, uint32_t node)
{
    const contact_state *contact = sparse_find(&c->contacts, node);
    if (!contact) return 0;
    bool has_lapsed = c->now.steady_ms > contact->told_ms + BELIEVED_TIMEOUTS * c->timeout_ms;
    return has_lapsed ? MIN_OF(contact->delivered, c->delivered) : contact->delivered;
}

static void encode_status(consensus *c)
{
    buffer *out = message_start(c, MESSAGE_STATUS);
    encode_uint(out, c->view);
    encode_bool(out, c->changing_view);
    encode_uint(out, c->delivered);
    encode_uint(out, c->low_mark);
}

void catch_up_send_status(consensus *c, uint32_t node)
{
    encode_status(c);
    message_send_node(c, node);
}

static void pull_from(consensus *c, uint32_t node)
{
    encode_uint(message_start(c, MESSAGE_PULL), c->delivered + 1);
    message_send_node(c, node);
}

verdict catch_up_on_status(consensus *c, message *m)
{
    uint64_t view = decode_uint(&m->fields);
    bool changing = decode_bool(&m->fields);
    uint64_t delivered = decode_uint(&m->fields);
    uint64_t low_mark = decode_uint(&m->fields);
    if (!decoder_finished(&m->fields)) return VERDICT_INVALID;
    contact_state *peer = contact_of(c, m->node);
    peer->delivered = delivered;
    peer->told_ms = c->now.steady_ms;

    /* A status is small and the help can be large, so there is a pause between helpings. */
    if (c->now.steady_ms < peer->helped_ms + c->timeout_ms / TICKS_PER_TIMEOUT / 2)
        return VERDICT_DONE;
    peer->helped_ms = c->now.steady_ms;
    if (delivered < c->delivered && c->announced == c->delivered) catch_up_send_status(c, m->node);
    /* A follower may have been given a seat, where it is missed: it does not wait for its tick. */
    if (c->self == NO_SEAT && m->term.generation > c->term.generation && !delivery_next(c))
        pull_from(c, m->node);
    if (m->term.generation != c->term.generation || m->from == NO_SEAT || c->self == NO_SEAT)
        return VERDICT_DONE;

    if (low_mark < c->low_mark) marks_send(c, m->from);
    if (m->term.attempt < c->term.attempt) recovery_send_record(c, m->from);
    bool lacks_view = view < c->view || (view == c->view && changing);
    if (m->term.attempt == c->term.attempt && lacks_view && !c->changing_view && c->view > 0)
        send_to_member(c, m->from, buffer_bytes(&c->view_message));
    return VERDICT_DONE;
}

/* Reads a delivered block into `entry`, and returns the view of it there. */
static bytes read_block_entry(consensus *c, uint64_t position, buffer *entry)
{
    uint8_t type;
    if (!c->host.read(c->host.context, position, &type, entry)) return BYTES_EMPTY;
    decoder d = decoder_of(buffer_bytes(entry));
    decode_uint(&d);
    return decode_bytes(&d);
}

bool consensus_read_block(consensus *c, uint64_t height, buffer *out)
{
    uint64_t block_at;
    uint64_t decision_at;
    if (!c->host.locate(c->host.context, height, &block_at, &decision_at)) return false;
    buffer_set(out, read_block_entry(c, block_at, &c->scratch));
    return out->size > 0;
}

static bool append_decision(consensus *c, uint64_t height, buffer *out)
{
    uint64_t block_at;
    uint64_t decision_at;
    uint8_t type;
    if (!c->host.locate(c->host.context, height, &block_at, &decision_at) ||
        !c->host.read(c->host.context, decision_at, &type, &c->scratch))
        return false;
    size_t before = out->size;
    buffer_append(out, buffer_bytes(&c->scratch));
    bytes encoded = read_block_entry(c, block_at, &c->scratch);
    if (encoded.size == 0) {
        out->size = before;
        return false;
    }
    encode_bytes(out, encoded);
    return true;
}

verdict catch_up_on_pull(consensus *c, message *m)
{
    uint64_t first = decode_uint(&m->fields);
    if (!decoder_finished(&m->fields) || first == 0) return VERDICT_INVALID;
    if (first > c->delivered || !may_serve(c, m->node)) return VERDICT_DONE;

    buffer *out = message_start(c, MESSAGE_DECISIONS);
    uint64_t last = MIN_OF(c->delivered, first + WINDOW_SLOTS - 1);
    for (uint64_t height = first; height <= last && out->size < BATCH_BYTES; height++)
        if (!append_decision(c, height, out)) break;
    message_serve(c, m->node);
    if (m->term.generation == c->term.generation && m->from != NO_SEAT) marks_send(c, m->from);
    return VERDICT_DONE;
}

typedef struct {
    certificate decision;
    bytes block;
} pulled_block;

verdict catch_up_on_decisions(consensus *c, message *m)
{
    pulled_block pulled[WINDOW_SLOTS];
    size_t count = 0;
    while (m->fields.rest.size > 0 && count < WINDOW_SLOTS) {
        pulled_block *next = &pulled[count];
        next->decision = certificate_decode(&m->fields);
        next->block = decode_bytes(&m->fields);
        if (m->fields.fault) return VERDICT_INVALID;
        if (next->decision.ballot.sequence <= c->delivered) continue;
        /* A later generation's certificates cannot be checked before its closing block is in. */
        if (next->decision.ballot.sequence != c->delivered + 1 + count ||
            next->decision.term.generation != c->term.generation)
            break;
        digest received = hash_of(next->block);
        if (!digest_equal(&received, &next->decision.ballot.block) ||
            !certificate_check(&next->decision, VOTE_COMMIT, &c->generation, m->needed))
            return VERDICT_INVALID;
        count++;
    }
    if (!is_proven(m)) return VERDICT_UNPROVEN;

    for (size_t i = 0; i < count; i++) {
        slot *s = window_open(&c->window, pulled[i].decision.ballot.sequence);
        buffer_set(&s->decision, pulled[i].decision.encoded);
        s->decided = pulled[i].decision.ballot.block;
        delivery_hold(c, s, pulled[i].block, &s->decided);
    }
    if (count > 0 && m->node == c->pulled_from) c->pull_again = true;
    return VERDICT_DONE;
}

uint64_t consensus_furthest(const consensus *c)
{
    uint64_t furthest = 0;
    for (uint32_t turn = 0, node; turn < contact_turns(c); turn++)
        if (contact_in_turn(c, turn, &node)) furthest = MAX_OF(furthest, delivered_by(c, node));
    return furthest;
}

bool catch_up_is_behind(const consensus *c)
{
    return consensus_furthest(c) > c->delivered;
}

/* Goes on with a member that has just helped, once its batch has been delivered. */
void catch_up_step(consensus *c)
{
    if (!c->pull_again || delivery_next(c)) return;
    c->pull_again = false;
    if (catch_up_is_behind(c) || c->delivered >= c->low_mark + WINDOW_SLOTS)
        pull_from(c, c->pulled_from);
}

/* The height that f + 1 members say they have reached, so that an honest one has. */
static uint64_t frontier(const consensus *c)
{
    uint64_t highest = 0;
    for (uint32_t i = 0; i < c->size; i++) {
        uint64_t height = delivered_by(c, node_of(c, i));
        uint32_t backers = 0;
        for (uint32_t j = 0; height > highest && j < c->size; j++)
            backers += delivered_by(c, node_of(c, j)) >= height;
        if (backers > c->generation.committee->faults) highest = height;
    }
    return highest;
}

/* A member that votes is often a block behind another, so it pulls only when it has yet to reach
 * where another stood a tick ago. Each time it asks the next such member in turn, since any of them
 * may lie about its height, or serve slowly. */
void catch_up_tick(consensus *c)
{
    c->announced = c->delivered;
    uint32_t turns = contact_turns(c);
    encode_status(c);
    for (uint32_t turn = 0, node; turn < turns; turn++)
        if (contact_in_turn(c, turn, &node)) message_send_node(c, node);

    for (uint32_t i = 1, node; i <= turns && !delivery_next(c); i++) {
        uint32_t turn = (c->pull_turn + i) % turns;
        if (!contact_in_turn(c, turn, &node)) continue;
        uint64_t ahead =
            c->self == NO_SEAT ? delivered_by(c, node) : contact_of(c, node)->delivered_at_tick;
        if (ahead <= c->delivered) continue;
        c->pull_turn = turn;
        pull_from(c, c->pulled_from = node);
        break;
    }
    for (uint32_t turn = 0, node; turn < turns; turn++)
        if (contact_in_turn(c, turn, &node))
            contact_of(c, node)->delivered_at_tick = delivered_by(c, node);
    if (c->self == NO_SEAT) c->frontier = frontier(c);
}
