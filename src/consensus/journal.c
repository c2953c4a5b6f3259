/* Resuming from the log, or from a peer's state. A member restores what it owes a recovery: its
 * blocks, prepared certificates and promise. Under `pbft` it also restores what binds its votes.
 *
 *     summary = [delivered, described, promised, position of ENTRY_WHOLE or 0, its nonce,
 *                [* position of an entry of the term], << ENTRY_VIEW, or nothing >>,
 *                [* position of an entry of a slot]]
 *
 * A view can last for ever, so its entry is copied: a position would keep the log from being
 * pruned.
 */
#include "base/memory.h"
#include "consensus/engine.h"

enum {
    DESCRIBED_DEPTH = 5
};

void consensus_describe_generation(const consensus *c, buffer *out)
{
    opening_encode(out, &c->opening);
}

/* Moves to `height`, and to the described generation if that is a later one. */
static bool move_to(consensus *c, uint64_t height, bytes described)
{
    opening o;
    if (!opening_decode(described, c->generation.genesis, &o) ||
        o.generation < c->term.generation || o.base > height)
        return false;

    c->delivered = height;
    if (o.generation > c->term.generation) seats_begin_generation(c, &o);
    /* The window may be waiting for this member's signature on that mark. */
    if (height - height % MARK_INTERVAL > o.base) c->mark_due = height - height % MARK_INTERVAL;
    return true;
}

/* Only execution shows that a block reopens the term, and a log that is passed over may end there.
 */
bool consensus_is_before(const consensus *c, uint64_t height, bytes described)
{
    opening o;
    if (c->delivered != height) return c->delivered < height;
    return opening_decode(described, c->generation.genesis, &o) &&
           o.generation > c->term.generation;
}

/* Prepared certificates stay until a mark passes them: a recovery may still turn on one. */
uint64_t consensus_jump(consensus *c, uint64_t height, bytes described)
{
    if (!consensus_is_before(c, height, described) || !move_to(c, height, described)) return 0;
    MAP_EACH (entry, &c->window.slots) {
        slot *s = entry->value;
        if (s->sequence <= height) slot_close(s);
    }
    c->stalled_since_ms = NEVER;
    c->stage++;
    return write_urgently(c, ENTRY_JUMP, BYTES_EMPTY);
}

typedef struct {
    buffer encoded;
    size_t count;
    uint64_t least;
} position_list;

static void list_position(position_list *list, uint64_t position)
{
    if (position == 0) return;
    encode_uint(&list->encoded, position);
    list->count++;
    list->least = MIN_OF(list->least, position);
}

static position_list term_positions(const consensus *c)
{
    position_list list = {.least = UINT64_MAX};
    list_position(&list, c->record_position);
    list_position(&list, c->low_mark_position);
    return list;
}

static position_list slot_positions(const consensus *c)
{
    position_list list = {.least = UINT64_MAX};
    MAP_EACH (entry, &c->window.slots) {
        const slot *s = entry->value;
        list_position(&list, s->prepared_position);
        for (const held_block *held = s->blocks; held; held = held->next)
            list_position(&list, held->position);
        list_position(&list, s->proposal_position);
    }
    return list;
}

uint64_t consensus_oldest_position(const consensus *c)
{
    position_list of_term = term_positions(c);
    position_list of_slots = slot_positions(c);
    buffer_free(&of_term.encoded);
    buffer_free(&of_slots.encoded);
    return MIN_OF(of_term.least, of_slots.least);
}

static void encode_and_free(buffer *out, position_list list)
{
    encode_array(out, list.count);
    buffer_append(out, buffer_bytes(&list.encoded));
    buffer_free(&list.encoded);
}

void consensus_summarise(const consensus *c, buffer *out)
{
    buffer view = {0};
    if (!c->attested && c->view > 0) voter_encode_view(c, &view);
    encode_array(out, 8);
    encode_uint(out, c->delivered);
    consensus_describe_generation(c, out);
    encode_uint(out, c->promised);
    encode_uint(out, c->whole_position);
    encode_bytes(out, buffer_bytes(&c->key_nonce));
    encode_and_free(out, term_positions(c));
    encode_bytes(out, buffer_bytes(&view));
    encode_and_free(out, slot_positions(c));
    buffer_free(&view);
}

static bool restore_listed(consensus *c, decoder *d, problem *why)
{
    buffer entry = {0};
    bool restored = true;
    for (size_t left = decode_array(d, SIZE_MAX); restored && left > 0; left--) {
        uint64_t position = decode_uint(d);
        uint8_t type;
        restored = c->host.read(c->host.context, position, &type, &entry)
                       ? consensus_restore_record(c, position, type, buffer_bytes(&entry), why)
                       : FAIL(why, PROBLEM_DAMAGED, "the log lacks an entry that the state needs");
    }
    buffer_free(&entry);
    return restored;
}

bool consensus_restore_summary(consensus *c, bytes summary, problem *why)
{
    decoder d = decoder_of(summary);
    decode_tuple(&d, 8);
    uint64_t height = decode_uint(&d);
    if (!move_to(c, height, decode_item(&d, DESCRIBED_DEPTH)))
        decoder_fail(&d, "a malformed generation");
    c->promised = decode_uint(&d);
    uint64_t whole_position = decode_uint(&d);
    bytes nonce = decode_bytes(&d);
    if (whole_position > 0) voter_restore(c, nonce, whole_position);

    if (!restore_listed(c, &d, why)) return false;
    bytes view = decode_bytes(&d);
    if (view.size > 0 && !consensus_restore_record(c, 0, ENTRY_VIEW, view, why)) return false;
    return restore_listed(c, &d, why) &&
           (decoder_finished(&d) ||
            FAIL(why, PROBLEM_DAMAGED, "the checkpoint's summary has %s", d.fault));
}

static bool restore_block(consensus *c, uint64_t position, bytes entry)
{
    uint64_t sequence;
    bytes encoded;
    if (!block_entry_decode(entry, &sequence, &encoded) || sequence <= c->delivered) return false;
    digest block_digest = hash_of(encoded);
    slot_hold(window_open(&c->window, sequence), encoded, &block_digest, position);
    return true;
}

static bool restore_prepared(consensus *c, uint64_t position, decoder *d)
{
    certificate prepared = certificate_decode(d);
    if (!decoder_finished(d) || prepared.term.generation != c->term.generation) return false;
    slot *s = window_open(&c->window, prepared.ballot.sequence);
    buffer_set(&s->prepared, prepared.encoded);
    s->prepared_position = position;
    return true;
}

static bool restore_decision(consensus *c, uint64_t position, decoder *d)
{
    certificate decision = certificate_decode(d);
    if (!decoder_finished(d)) return false;
    slot *s = window_open(&c->window, decision.ballot.sequence);
    buffer_set(&s->decision, decision.encoded);
    s->decided = decision.ballot.block;
    if (delivery_next(c) != s) return false;
    delivery_complete(c, s, position);
    return c->failure.code == PROBLEM_NONE;
}

static bool restore_mark(consensus *c, uint64_t position, decoder *d)
{
    mark m = mark_decode(d);
    if (!decoder_finished(d) || m.sequence > c->delivered) return false;
    marks_adopt(c, &m, position);
    return true;
}

static bool restore_recovery(consensus *c, uint64_t position, bytes signed_record)
{
    recovery_record record;
    if (!signed_record_check(signed_record, &c->generation, &record, NULL)) return false;
    recovery_enter(c, signed_record, &record, position);
    return true;
}

static bool restore_view(consensus *c, uint64_t position, decoder *d)
{
    uint64_t view = decode_uint(d);
    bytes new_view = decode_bytes(d);
    if (!decoder_finished(d)) return false;
    if (new_view.size == 0) view_begin(c, view, true);
    if (new_view.size > 0 && !view_start(c, new_view)) return false;
    c->view_position = position;
    return true;
}

static bool restore_proposal(consensus *c, uint64_t position, decoder *d)
{
    ballot b = ballot_decode(d);
    if (!decoder_finished(d) || b.view != c->view) return false;
    slot *s = window_open(&c->window, b.sequence);
    s->proposed = true;
    s->proposal = b.block;
    s->proposal_position = position;
    c->last_proposed = MAX_OF(c->last_proposed, b.sequence);
    return true;
}

bool consensus_restore_record(consensus *c, uint64_t position, uint8_t type, bytes record,
                              problem *why)
{
    decoder d = decoder_of(record);
    bool restored = false;
    switch (type) {
    case ENTRY_BLOCK: restored = restore_block(c, position, record); break;
    case ENTRY_PREPARED: restored = restore_prepared(c, position, &d); break;
    case ENTRY_DECISION: restored = restore_decision(c, position, &d); break;
    case ENTRY_MARK: restored = restore_mark(c, position, &d); break;
    case ENTRY_RECORD: restored = restore_recovery(c, position, record); break;
    case ENTRY_VIEW: restored = restore_view(c, position, &d); break;
    case ENTRY_PROPOSAL: restored = restore_proposal(c, position, &d); break;
    case ENTRY_WHOLE: voter_restore(c, record, position); return true;
    case ENTRY_JUMP: return true;
    case ENTRY_PROMISE:
        c->promised = decode_uint(&d);
        restored = decoder_finished(&d);
        break;
    default:
        return FAIL(why, PROBLEM_UNSUPPORTED,
                    "the log has an entry of type %u, which a newer Sherd wrote; run that one",
                    type);
    }
    return restored ||
           FAIL(why, PROBLEM_DAMAGED,
                "the log's entry of type %u after block %llu does not follow from those "
                "before it",
                type, (unsigned long long)c->delivered);
}
