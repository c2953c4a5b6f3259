/* A folder's stored state: one checkpoint, and notes of the result headers up to it. */
#include "audit/parts.h"
#include "base/text.h"

/* A read that fails finds nothing, so ask this before believing an absence. */
static bool is_readable(audit *a, const source *s, uint64_t height)
{
    const problem *failure = state_failure(s->stored.state);
    return !failure || trouble(a, (place){s, height, 0}, failure);
}

static bool note_any(void *context, bytes key, bytes value)
{
    (void)key, (void)value;
    *(bool *)context = true;
    return false;
}

/* The node would go on from the anchor's record, which must be the checkpoint's decision or jump.
 */
bool stored_check_anchor(audit *a, const source *s)
{
    uint64_t height = s->folder->state_height;
    if (height == 0) return true;
    buffer entry = {0};
    uint8_t type = 0;
    bool found = height < INT64_MAX && position_segment(s->anchored_at) >= s->first_segment &&
                 log_read(s->log, s->anchored_at, &type, &entry, NULL);
    decoder d = decoder_of(buffer_bytes(&entry));
    found = found && (type == ENTRY_JUMP ||
                      (type == ENTRY_DECISION && certificate_decode(&d).ballot.sequence == height));
    buffer_free(&entry);
    return found ||
           differs(a, "state", (place){s, height, 0},
                   "the state is at this block, but the log lacks the record that it goes on from");
}

typedef struct {
    audit *audit;
    place where;
    bool sound;
} learning;

static void learn_seal(void *context, bytes handover)
{
    learning *l = context;
    l->sound = l->sound && handovers_learn(l->audit, l->where, handover);
}

static bool read_checkpoint(audit *a, source *s, ledger *l, const anchor *own)
{
    uint64_t height = s->folder->state_height = ledger_last(l)->header.height;
    if (own->height == height) s->anchored_at = own->position;
    learning seals = {a, {s, height, 0}, true};
    ledger_each_handover(l, learn_seal, &seals);
    return seals.sound;
}

bool stored_open(walk *w, source *s)
{
    audit *a = w->audit;
    problem cause;
    if (!scratch_open(a, &s->stored, s, &cause)) {
        if (cause.code == PROBLEM_WRONG_NETWORK)
            return differs(a, "state", (place){s, 0, 0},
                           "the state and the log belong to different nodes or shards");
        return trouble(a, (place){s, 0, 0}, &cause);
    }
    bool any = false;
    state_scan(s->stored.state, BYTES_EMPTY, BYTES_EMPTY, note_any, &any);
    if (!any) return is_readable(a, s, 0);

    bytes encoded;
    anchor own = {0};
    ledger *l = NULL;
    problem_set(&cause, PROBLEM_DAMAGED, "the state has entries, but no checkpoint");
    if (state_get(s->stored.state, ANCHOR_KEY, &encoded) && anchor_decode(encoded, &own, &cause))
        l = ledger_open(a->genesis, &w->founding, s->stored.state, &cause);
    bool sound = !l || read_checkpoint(a, s, l, &own);
    ledger_close(l);
    return is_readable(a, s, 0) && sound &&
           (s->folder->state_height > 0 || trouble(a, (place){s, 0, 0}, &cause));
}

typedef struct {
    state *other;
    uint64_t count;
    buffer key; /* the first that differs, printable */
    bool is_absent;
} comparison;

static bool compare_entry(void *context, bytes key, bytes value)
{
    comparison *c = context;
    if (key.data[0] == STATE_LOCAL) return false;
    bytes other;
    c->is_absent = !state_get(c->other, key, &other);
    if (c->is_absent || !bytes_equal(other, value)) text_append_printable(&c->key, key);
    c->count++;
    return c->key.size == 0;
}

static bool compare_state(walk *w, const source *s)
{
    audit *a = w->audit;
    place where = {s, w->height, 0};
    if (!ledger_last(w->ledger)->checkpoint)
        return differs(a, "state", where, "the state is at this block, where no checkpoint falls");

    comparison stored = {.other = w->computed.state};
    comparison computed = {.other = s->stored.state};
    state_scan(s->stored.state, BYTES_EMPTY, BYTES_EMPTY, compare_entry, &stored);
    if (stored.key.size == 0)
        state_scan(w->computed.state, BYTES_EMPTY, BYTES_EMPTY, compare_entry, &computed);
    bool sound = is_readable(a, s, w->height) && scratch_write(a, &w->computed);
    if (sound && stored.key.size > 0)
        sound = differs(a, "state", where, "the entry \"%.600s\" %s", buffer_text(&stored.key),
                        stored.is_absent ? "is stored, but the blocks give none"
                                         : "is not what the blocks give");
    if (sound && computed.key.size > 0)
        sound = differs(a, "state", where, "the entry \"%.600s\" is missing",
                        buffer_text(&computed.key));
    buffer_free(&stored.key);
    buffer_free(&computed.key);
    if (!sound) return false;

    digest stored_root = state_root(s->stored.state);
    digest computed_root = state_root(w->computed.state);
    if (!digest_equal(&stored_root, &computed_root))
        return differs(a, "state", where, "the stored root is not that of the entries");
    s->folder->state_entries = stored.count;
    w->counts[AUDITED_STATES]++;
    return true;
}

/* Where a block cannot be executed, its stored header must at least name it, and the header before.
 */
static bool link_header(walk *w, place where, bytes encoded)
{
    result_header h;
    bool linked =
        header_decode(encoded, &w->audit->genesis->network, &h, NULL) && h.shard == w->shard &&
        h.height == w->height && (!w->first || digest_equal(&h.block, &w->block_digest)) &&
        (w->last_header_height + 1 != w->height || digest_equal(&h.previous, &w->last_header));
    if (!linked)
        return differs(
            w->audit, "header", where,
            "the stored result header does not follow from the block and the header before");
    w->last_header = hash_of(encoded);
    w->last_header_height = w->height;
    return streams_note_header(w, &w->last_header);
}

static bool compare_header(walk *w, const source *s)
{
    audit *a = w->audit;
    place where = {s, w->height, 0};
    block_note note;
    if (!notes_get_block(s->stored.state, w->height, &note)) return is_readable(a, s, w->height);
    if (w->last_header_height != w->height && !link_header(w, where, note.header)) return false;
    digest stored = hash_of(note.header);
    if (!digest_equal(&stored, &w->last_header))
        return differs(a, "header", where, "the stored result header is not the one that %s",
                       w->ledger ? "executing the block gives" : "another folder stores");
    w->counts[AUDITED_HEADERS]++;
    return true;
}

typedef struct {
    walk *walk;
    bool sound;
} copying;

static bool copy_entry(void *context, bytes key, bytes value)
{
    copying *c = context;
    if (key.data[0] == STATE_LOCAL) return false;
    /* A key that is too long is left for the comparison to find. */
    c->sound = key.size > MAX_STATE_KEY_BYTES ||
               scratch_put(c->walk->audit, &c->walk->computed, key, value);
    return c->sound;
}

static bool read_term(const walk *w, const source *s, opening *out)
{
    bytes described;
    return state_get(s->stored.state, GENERATION_KEY, &described) &&
           opening_decode(described, w->audit->genesis, out) &&
           out->charter.committee.shard == w->shard;
}

static bool is_same_term(const opening *a, const opening *b)
{
    buffer one = {0};
    buffer other = {0};
    opening_encode(&one, a);
    opening_encode(&other, b);
    bool is_same = bytes_equal(buffer_bytes(&one), buffer_bytes(&other));
    buffer_free(&one);
    buffer_free(&other);
    return is_same;
}

/* The blocks were not executed, so the last of them may have opened a term unseen. */
static bool may_follow(const walk *w, const opening *described)
{
    if (described->generation <= w->term.generation) return is_same_term(described, &w->term);
    return !w->is_in_term || described->base == w->height;
}

void stored_borrow_term(walk *w, uint64_t number)
{
    opening found;
    for (size_t i = 0; i < w->source_count; i++)
        if (read_term(w, w->sources[i], &found) && found.generation == number &&
            found.base < w->height)
            w->term = found;
}

/* The entries are copied, so that their root is computed afresh. */
static bool resume_from(walk *w, const source *s)
{
    audit *a = w->audit;
    place where = {s, w->height, 0};
    if (!scratch_open(a, &w->computed, NULL, a->why)) return false;
    copying c = {w, true};
    state_scan(s->stored.state, BYTES_EMPTY, BYTES_EMPTY, copy_entry, &c);
    if (!c.sound || !is_readable(a, s, w->height) || !scratch_write(a, &w->computed)) return false;
    problem cause;
    w->ledger = ledger_open(a->genesis, &w->founding, w->computed.state, &cause);
    if (!w->ledger) return trouble(a, where, &cause);

    const ledger_head *head = ledger_last(w->ledger);
    if (w->last_header_height != w->height && !link_header(w, where, head->encoded_header))
        return false;
    if (!digest_equal(&head->header_hash, &w->last_header))
        return differs(a, "header", where,
                       "the stored result header is not the one in the checkpoint");
    opening described;
    if (!read_term(w, s, &described) || !may_follow(w, &described))
        return differs(a, "state", where,
                       "the state does not describe the term that the blocks lead to");
    w->term = described;
    w->resumed_at = w->height;
    w->is_on_trust = true;
    return handovers_agree(a, where, &described.charter.committee) &&
           handovers_agree(a, where, &ledger_charter(w->ledger)->committee);
}

/* The checkpoints at this height that a folder has a certificate of, or would sign again. */
static bool compare_roots(walk *w, const source *s)
{
    audit *a = w->audit;
    const ledger_head *head = ledger_last(w->ledger);
    checkpoint computed = {w->height, ledger_charter(w->ledger)->committee.handover,
                           head->header_hash, state_root(w->computed.state)};
    index_key key = index_key_of(INDEX_ROOT, w->shard, w->height, s->number);
    bytes value;
    if (state_get(a->index.state, bytes_of(&key, sizeof key), &value)) {
        certified_root found;
        memcpy(&found, value.data, sizeof found);
        if (!head->checkpoint || !checkpoint_equal(&found.named, &computed))
            return differs(a, "root", (place){s, w->height, found.at},
                           "the checkpoint that the shard certified is not the one that %s",
                           w->resumed_at == w->height ? "is stored" : "the blocks give");
        w->counts[AUDITED_ROOTS] += w->certified_at != w->height;
        w->certified_at = w->height;
        w->is_on_trust = false;
    }
    checkpoint noted;
    return !notes_get_checkpoint(s->stored.state, w->height, &noted) ||
           checkpoint_equal(&noted, &computed) ||
           differs(a, "root", (place){s, w->height, 0},
                   "the root noted for this checkpoint is not the computed one");
}

bool stored_compare(walk *w)
{
    for (size_t i = 0; i < w->source_count; i++)
        if (!compare_header(w, w->sources[i])) return false;
    for (size_t i = 0; i < w->source_count && !w->ledger; i++)
        if (w->sources[i]->folder->state_height == w->height && !resume_from(w, w->sources[i]))
            return false;
    for (size_t i = 0; i < w->source_count && w->ledger; i++) {
        const source *s = w->sources[i];
        if (!compare_roots(w, s) || (s->folder->state_height == w->height && !compare_state(w, s)))
            return false;
    }
    if (w->resumed_at != w->height) return true;
    unchecked(w->audit, "the state of shard %u at block %" PRIu64 " could not be computed; %s",
              w->shard, w->height,
              w->certified_at == w->height
                  ? "it has the root that f + 1 members signed"
                  : "no folder has a certificate of it, so it is on the folder's word");
    return true;
}
