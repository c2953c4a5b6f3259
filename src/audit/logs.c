/* Reads a folder's log with the node's own reader, over a disk that takes no writes. */
#include <stdlib.h>

#include "audit/parts.h"
#include "base/map.h"

enum {
    SECTOR_BYTES = 512,
    TAIL_STEP_BYTES = 64 * KIB,
    MAX_UNDECIDED_BLOCKS = 1 << 16, /* far more than a window holds */
};

/* Opening a log repairs its end. This notes where that would have been cut, and changes nothing. */
typedef struct {
    disk base;
    disk *inner;
    log_position end;
    uint32_t last_file; /* that was looked at */
} reader;

static bool reader_range(disk *d, bool *any, uint32_t *lowest, uint32_t *highest, problem *why)
{
    disk *inner = ((reader *)d)->inner;
    return inner->range(inner, any, lowest, highest, why);
}

static bool reader_size(disk *d, uint32_t file, uint64_t *out, problem *why)
{
    disk *inner = ((reader *)d)->inner;
    ((reader *)d)->last_file = file;
    return inner->size(inner, file, out, why);
}

static bool reader_read(disk *d, uint32_t file, uint64_t offset, uint8_t *out, size_t size,
                        problem *why)
{
    disk *inner = ((reader *)d)->inner;
    return inner->read(inner, file, offset, out, size, why);
}

static bool reader_write(disk *d, uint32_t file, uint64_t offset, bytes contents, problem *why)
{
    (void)d, (void)file, (void)offset, (void)contents, (void)why;
    return true;
}

static bool reader_truncate(disk *d, uint32_t file, uint64_t size, problem *why)
{
    (void)why;
    ((reader *)d)->end = position_of(file, size);
    return true;
}

static bool reader_sync(disk *d, uint32_t file, problem *why)
{
    (void)d, (void)file, (void)why;
    return true;
}

bool source_identify(audit *a, source *s)
{
    const genesis *g = a->genesis;
    disk *d = s->folder->log;
    bool any;
    uint32_t highest;
    problem cause;
    if (!d->range(d, &any, &s->first_segment, &highest, &cause))
        return trouble(a, (place){s, 0, 0}, &cause);
    if (!any) {
        unchecked(a, "%s has an empty log", s->folder->path);
        s->shard = NO_SHARD;
        return true;
    }

    place header = {s, 0, position_of(s->first_segment, 0)};
    const roster *known = atlas_roster(a->known);
    for (const genesis_node *n = known->nodes; n < known->nodes + known->node_count; n++) {
        s->files =
            (log_files){.disk = d, .owner = notes_owner(&g->network, s->shard, &n->identity)};
        uint64_t link;
        if (segment_read_header(&s->files, s->first_segment, &s->files.salt, &link, &cause)) {
            memcpy(s->folder->node, n->name, sizeof n->name);
            return true;
        }
        if (cause.code != PROBLEM_WRONG_NETWORK) return trouble(a, header, &cause);
    }
    return FAIL(
        a->why, PROBLEM_WRONG_NETWORK,
        "%s belongs to no node of this network, as a replica of shard %u; give only folders "
        "of one network, each with its atlas file, and that network's --genesis",
        s->folder->path, s->shard);
}

typedef struct {
    uint64_t sequence;
    digest digest;
} block_name;

typedef struct {
    audit *audit;
    source *source;
    map undecided; /* block_name to its position, from malloc */
    bool may_skip; /* the next decision need not be of the next height */
    uint64_t first_decided;
    log_position next; /* after the last whole record */
    bool ended;        /* by a visitor, which has said why */
} reading;

static bool read_block(reading *r, log_position at, bytes entry)
{
    block_name name;
    bytes encoded;
    if (!block_entry_decode(entry, &name.sequence, &encoded))
        return differs(r->audit, "log", (place){r->source, 0, at}, "a block's entry is malformed");
    name.digest = hash_of(encoded);
    if (r->undecided.count == MAX_UNDECIDED_BLOCKS)
        free(map_remove_entry(&r->undecided, r->undecided.first));
    map_entry *held = map_insert(&r->undecided, bytes_of(&name, sizeof name));
    free(held->value);
    held->value = memory_copy(&at, sizeof at);
    return true;
}

/* Forgets the blocks up to the decided one. Sets where that lies, and where any rival of it does.
 */
static void take_decided(reading *r, const ballot *decided, log_position *at, log_position *rival)
{
    MAP_EACH (entry, &r->undecided) {
        block_name name;
        memcpy(&name, entry->key, sizeof name);
        if (name.sequence > decided->sequence) continue;
        if (name.sequence == decided->sequence)
            *(digest_equal(&name.digest, &decided->block) ? at : rival) =
                *(log_position *)entry->value;
        free(map_remove_entry(&r->undecided, entry));
    }
}

static bool read_decision(reading *r, log_position at, bytes entry)
{
    audit *a = r->audit;
    source *s = r->source;
    audit_folder *f = s->folder;
    decoder d = decoder_of(entry);
    certificate c = certificate_decode(&d);
    if (!decoder_finished(&d))
        return differs(a, "certificate", (place){s, f->last_height + 1, at},
                       "its certificate has %s", d.fault);
    uint64_t height = c.ballot.sequence;
    if (height <= f->last_height || (height > f->last_height + 1 && !r->may_skip))
        return differs(a, "log", (place){s, f->last_height + 1, at},
                       "the decision of block %" PRIu64 " stands where this block's belongs",
                       height);

    placing found = {.decision = at};
    log_position rival = 0;
    take_decided(r, &c.ballot, &found.block, &rival);
    if (r->first_decided == 0) r->first_decided = height;
    /* A block is logged up to a window ahead of its decision, so pruning may have parted them. */
    r->may_skip = !found.block && !rival && s->first_segment > FIRST_SEGMENT &&
                  height < r->first_decided + 2 * WINDOW_SLOTS;
    if (r->may_skip) return true;
    if (!found.block)
        return differs(a, "block", (place){s, height, rival ? rival : at},
                       rival ? "the block is not the one that its certificate names"
                             : "the log has the decision, but not its block");

    if (f->blocks++ == 0) f->first_height = height;
    f->last_height = height;
    index_key key = index_key_of(INDEX_PLACING, s->shard, height, s->number);
    return scratch_put(a, &a->index, bytes_of(&key, sizeof key), bytes_of(&found, sizeof found));
}

static bool read_certified_root(reading *r, log_position at, bytes entry)
{
    audit *a = r->audit;
    source *s = r->source;
    certified_root found = {.at = at};
    decoder d = decoder_of(entry);
    found.named = checkpoint_decode(&d);
    const committee *newest = atlas_newest(a->known, s->shard);
    if (!d.fault && (!newest || found.named.handover > newest->handover)) {
        s->roots_unchecked++;
        return true;
    }
    bool is_whole = checkpoint_check(entry, a->known, s->shard, &found.named, &a->needed);
    if (!signatures_hold(a) || !is_whole) {
        if (s->false_root.at == 0) s->false_root = found;
        return true;
    }
    index_key key = index_key_of(INDEX_ROOT, s->shard, found.named.height, s->number);
    return scratch_put(a, &a->index, bytes_of(&key, sizeof key), bytes_of(&found, sizeof found));
}

static void note_prepared(source *s, bytes entry)
{
    decoder d = decoder_of(entry);
    certificate c = certificate_decode(&d);
    if (c.term.generation != s->last_prepared_in) s->last_prepared = 0;
    s->last_prepared_in = c.term.generation;
    s->last_prepared = MAX_OF(s->last_prepared, c.ballot.sequence);
}

static bool read_entry(reading *r, log_position at, uint8_t type, bytes entry)
{
    switch (type) {
    case ENTRY_BLOCK: return read_block(r, at, entry);
    case ENTRY_DECISION: return read_decision(r, at, entry);
    case ENTRY_CERTIFICATE: return read_certified_root(r, at, entry);
    case ENTRY_PREPARED: note_prepared(r->source, entry); return true;
    case ENTRY_JUMP: r->may_skip = true; return true;
    case ENTRY_ANCHOR: return true;
    default:
        return (type >= ENTRY_BLOCK && type < ENTRY_TYPE_END) ||
               differs(r->audit, "log", (place){r->source, 0, at},
                       "an entry has the unknown type %u; did a newer Sherd write it?", type);
    }
}

static bool read_record(void *context, log_position at, uint8_t type, bytes entry, problem *why)
{
    (void)why;
    reading *r = context;
    r->source->folder->records++;
    r->next = at + RECORD_HEAD_BYTES + entry.size;
    r->ended = !read_entry(r, at, type, entry);
    return !r->ended;
}

/* Sets `*written` past the last byte of the file that is not zero, but not below `from`. */
static bool find_written(disk *d, uint32_t file, uint64_t from, uint64_t size, uint64_t *written,
                         problem *why)
{
    uint8_t *span = NEW_ARRAY(uint8_t, TAIL_STEP_BYTES);
    bool readable = true;
    *written = from;
    for (uint64_t offset = from; readable && offset < size; offset += TAIL_STEP_BYTES) {
        size_t count = MIN_OF(size - offset, TAIL_STEP_BYTES);
        readable = d->read(d, file, offset, span, count, why);
        while (readable && count > 0 && span[count - 1] == 0) count--;
        if (count > 0) *written = offset + count;
    }
    free(span);
    return readable;
}

/* A node cuts off whatever is broken in its last group. An audit lets pass only what a killed
 * process leaves: the start of a record, which stops at a sector's end or at the file's. */
static bool check_tail(audit *a, const source *s, log_position end)
{
    disk *d = s->files.disk;
    place where = {s, 0, end};
    uint32_t file = position_segment(end);
    uint64_t start = position_offset(end);
    uint64_t size;
    uint64_t written;
    problem cause;
    if (!d->size(d, file, &size, &cause) || !find_written(d, file, start, size, &written, &cause))
        return trouble(a, where, &cause);
    if (written == start) return true;

    uint64_t reached =
        MIN_OF(size, (written + SECTOR_BYTES - 1) / SECTOR_BYTES * SECTOR_BYTES) - start;
    uint8_t encoded[RECORD_HEAD_BYTES];
    record_head head;
    if (reached >= sizeof encoded && !(d->read(d, file, start, encoded, sizeof encoded, NULL) &&
                                       record_head_decode(&s->files, end, encoded, &head) &&
                                       reached < sizeof encoded + head.size))
        return differs(a, "log", where,
                       "the last %" PRIu64
                       " bytes fail their checksum: damage, or a write that a power "
                       "cut tore, which the node cuts off at its next start",
                       written - start);
    unchecked(a, "the log of %s ends in %" PRIu64 " bytes of a write that was cut short",
              s->folder->path, written - start);
    return true;
}

bool source_read_log(audit *a, source *s)
{
    reader *view = NEW(reader);
    view->base = (disk){.range = reader_range,
                        .size = reader_size,
                        .read = reader_read,
                        .write = reader_write,
                        .truncate = reader_truncate,
                        .sync = reader_sync};
    view->inner = s->folder->log;
    s->reader = &view->base;

    reading r = {a, s, .may_skip = s->first_segment > FIRST_SEGMENT,
                 .next = position_of(s->first_segment, 0)};
    log_options options = {.disk = s->reader, .owner = s->files.owner};
    problem cause;
    log_position from = s->first_segment > FIRST_SEGMENT ? r.next + SEGMENT_HEADER_BYTES : 0;
    s->log = log_open(&options, from, read_record, &r, &cause);
    map_free(&r.undecided, free);
    if (s->log) return !view->end || check_tail(a, s, view->end);
    if (r.ended) return false;
    /* The first segment was this node's, so one that is another's was put among them. */
    if (cause.code == PROBLEM_WRONG_NETWORK) cause.code = PROBLEM_DAMAGED;
    if (view->last_file > position_segment(r.next)) r.next = position_of(view->last_file, 0);
    return trouble(a, (place){s, s->folder->last_height + 1, r.next}, &cause);
}

bool source_find(audit *a, const source *s, uint64_t height, placing *out)
{
    index_key key = index_key_of(INDEX_PLACING, s->shard, height, s->number);
    bytes value;
    if (!state_get(a->index.state, bytes_of(&key, sizeof key), &value)) return false;
    memcpy(out, value.data, sizeof *out);
    return true;
}

bool source_read(audit *a, place where, entry_type type, buffer *entry)
{
    uint8_t found;
    problem cause;
    if (!log_read(where.source->log, where.at, &found, entry, &cause))
        return trouble(a, where, &cause);
    return found == type ||
           differs(a, "log", where, "the record changed while it was being audited");
}

void source_close(source *s)
{
    scratch_close(&s->stored);
    if (s->log) log_close(s->log);
    free(s->reader);
}
