/* Records collect in one group while a task checksums, writes and syncs the group before.
 *
 *     ... durable │ writing │ collecting
 *
 * A sync is cheaper when the file does not grow, since no metadata is journalled. So a small group
 * that reaches the end of the file brings zeros with it, for the next groups to overwrite. */
#include "store/log.h"

#include <stdlib.h>

#include "base/limits.h"
#include "base/memory.h"
#include "store/replay.h"

enum {
    DEFAULT_SEGMENT_BYTES = 64 * MIB,
    FILL_BYTES = 256 * KIB,
    /* For larger groups, writing everything twice costs more than it saves. */
    MAX_FILLED_GROUP_BYTES = 32 * KIB,
    MAX_KEPT_BUFFER_BYTES = 1 * MIB,
};

/* Records that lie together in one segment. */
typedef struct {
    log_position start;
    buffer records;
} group;

/* The task's own, from submit to finish. The core's thread only reads payloads from it. */
typedef struct {
    task work;
    block_log *log;
    group batch;
    size_t fill_size;        /* zeros in the buffer, after the records */
    log_position end_before; /* of the records before it, perhaps in the segment before */
    uint64_t link;
    bool synced;
    problem failure;
} group_write;

/* The task's own, from submit to finish. */
typedef struct {
    task work;
    block_log *log;
    uint32_t next; /* the lowest segment that is still on the disk */
    uint32_t end;
} removal;

struct block_log {
    log_files files;
    executor tasks;
    uint64_t segment_bytes;

    log_position end;
    log_position durable_end;
    log_position file_end;
    group collecting;
    group_write writing;
    bool busy;
    bool lacks_room;
    bool failed;

    uint32_t first_segment;
    removal removing;
    bool is_removing;
};

static void write_group(task *work)
{
    group_write *w = (group_write *)work;
    const log_files *files = &w->log->files;
    const buffer *records = &w->batch.records;
    uint32_t segment = position_segment(w->batch.start);
    if (segment != position_segment(w->end_before) &&
        !segment_create(files, w->end_before, w->link, &w->failure))
        return;

    uint64_t link = w->link;
    for (size_t offset = 0; offset < records->size;) {
        uint8_t *record = records->data + offset;
        uint8_t type;
        link = record_seal(files, w->batch.start + offset, link, record);
        offset += RECORD_HEAD_BYTES + record_peek(record, &type).size;
    }
    disk *d = files->disk;
    bytes contents = bytes_of(records->data, records->size + w->fill_size);
    w->synced = d->write(d, segment, position_offset(w->batch.start), contents, &w->failure) &&
                d->sync(d, segment, &w->failure);
    if (w->synced) w->link = link;
}

static void finish_group(task *work)
{
    group_write *w = (group_write *)work;
    block_log *log = w->log;
    log->lacks_room = !w->synced && w->failure.code == PROBLEM_NO_ROOM;
    if (log->lacks_room) return;
    log->busy = false;
    if (!w->synced) {
        problem_add_context(&w->failure, "the block log stopped");
        log->failed = true;
        return;
    }
    log->durable_end = w->batch.start + w->batch.records.size;
    w->batch.records.size = 0;
    if (w->batch.records.capacity > MAX_KEPT_BUFFER_BYTES) buffer_free(&w->batch.records);
}

/* The log stays busy, so that nothing is ever written after a group that may be missing. */
static void discard_work(task *work)
{
    (void)work;
}

log_position log_next_segment(log_position at)
{
    return position_of(position_segment(at) + 1, SEGMENT_HEADER_BYTES);
}

bool log_survey(const log_options *options, log_extent *out, problem *why)
{
    log_files files = {options->disk, options->owner, options->salt};
    bool any;
    uint32_t ends[2];
    if (!files.disk->range(files.disk, &any, &ends[0], &ends[1], why)) return false;
    if (!any) ends[0] = ends[1] = FIRST_SEGMENT;
    uint64_t size = 0;
    for (size_t i = 0; any && i < COUNT_OF(ends); i++) {
        problem cause;
        uint64_t link;
        if (!files.disk->size(files.disk, ends[i], &size, why)) return false;
        if (!segment_read_header(&files, ends[i], &files.salt, &link, &cause) &&
            cause.code != PROBLEM_DAMAGED)
            return FAIL(why, cause.code, "%s", cause.message);
    }
    *out = (log_extent){.is_empty = ends[1] == FIRST_SEGMENT && size <= SEGMENT_HEADER_BYTES,
                        .is_pruned = ends[0] > FIRST_SEGMENT,
                        .start = position_of(ends[0], SEGMENT_HEADER_BYTES),
                        .last_segment = position_of(ends[1], SEGMENT_HEADER_BYTES)};
    return true;
}

block_log *log_open(const log_options *options, log_position from, log_visitor visit, void *context,
                    problem *why)
{
    log_files files = {options->disk, options->owner, options->salt};
    log_tail tail;
    log_extent extent;
    if (!log_survey(options, &extent, why) || !log_replay(&files, from, visit, context, &tail, why))
        return NULL;

    block_log *log = NEW(block_log);
    log->files = files;
    log->tasks = options->tasks;
    log->segment_bytes = options->segment_bytes ? options->segment_bytes : DEFAULT_SEGMENT_BYTES;
    log->end = log->durable_end = log->file_end = tail.end;
    log->writing.log = log;
    log->first_segment = log->removing.next = position_segment(extent.start);
    log->writing.link = tail.link;
    return log;
}

void log_close(block_log *log)
{
    if (!log) return;
    buffer_free(&log->collecting.records);
    buffer_free(&log->writing.batch.records);
    free(log);
}

log_position log_append(block_log *log, uint8_t type, bytes payload)
{
    INVARIANT(payload.size <= MAX_PEER_MESSAGE_BYTES);
    group *g = &log->collecting;
    if (g->records.size == 0) {
        uint64_t used = position_offset(log->end);
        if (used >= log->segment_bytes && used > SEGMENT_HEADER_BYTES)
            log->end = log_next_segment(log->end);
        g->start = log->end;
    }
    log_position at = log->end;
    record_append(&g->records, at, position_offset(g->start), type, payload);
    log->end += RECORD_HEAD_BYTES + payload.size;
    return at;
}

static size_t fill_size_after(const block_log *log, const group *g)
{
    uint64_t used = position_offset(log->end);
    if (log->end <= log->file_end || g->records.size > MAX_FILLED_GROUP_BYTES ||
        used >= log->segment_bytes)
        return 0;
    return MIN_OF(log->segment_bytes - used, FILL_BYTES);
}

static void submit_group(block_log *log)
{
    log->writing.synced = false;
    log->writing.work = (task){LANE_LOG, write_group, finish_group, discard_work, NULL};
    log->busy = true;
    log->lacks_room = false;
    log->tasks.submit(log->tasks.context, &log->writing.work);
}

void log_sync(block_log *log)
{
    if (log->busy || log->failed || log->collecting.records.size == 0) return;

    group_write *w = &log->writing;
    group emptied = w->batch;
    w->batch = log->collecting;
    log->collecting = emptied;

    w->end_before = log->durable_end;
    w->fill_size = fill_size_after(log, &w->batch);
    memset(buffer_reserve(&w->batch.records, w->fill_size), 0, w->fill_size);
    log->file_end = MAX_OF(log->file_end, log->end + w->fill_size);

    submit_group(log);
}

const problem *log_lack_of_room(const block_log *log)
{
    return log->lacks_room ? &log->writing.failure : NULL;
}

/* All of the group is written again: after a failed sync, the cache says nothing of the disk. */
void log_retry(block_log *log)
{
    if (log->lacks_room) submit_group(log);
}

log_position log_start(const block_log *log)
{
    return position_of(log->first_segment, SEGMENT_HEADER_BYTES);
}

/* Lowest first, so that a crash leaves no gap. One that will not go is tried the next time. */
static void remove_segments(task *work)
{
    removal *r = (removal *)work;
    disk *d = r->log->files.disk;
    problem why;
    while (r->next < r->end && (d->remove(d, r->next, &why) || why.code == PROBLEM_NOT_FOUND))
        r->next++;
}

static void finish_removal(task *work)
{
    ((removal *)work)->log->is_removing = false;
}

void log_prune(block_log *log, log_position needed, uint64_t kept_bytes)
{
    uint32_t last = position_segment(log->durable_end);
    uint64_t kept_segments =
        kept_bytes / log->segment_bytes + (kept_bytes % log->segment_bytes > 0);
    uint32_t end = MIN_OF(position_segment(needed), last - (uint32_t)MIN_OF(kept_segments, last));
    if (log->is_removing || end <= log->first_segment) return;
    log->first_segment = end;
    log->is_removing = true;
    log->removing = (removal){{LANE_STATE, remove_segments, finish_removal, discard_work, NULL},
                              log,
                              log->removing.next,
                              end};
    log->tasks.submit(log->tasks.context, &log->removing.work);
}

bool log_is_durable(const block_log *log, log_position at)
{
    return at < log->durable_end;
}

bool log_is_all_durable(const block_log *log)
{
    return log->durable_end == log->end;
}

static bool read_from_group(const group *g, log_position at, uint8_t *type, buffer *payload)
{
    if (at < g->start || at - g->start >= g->records.size) return false;
    buffer_set(payload, record_peek(g->records.data + (at - g->start), type));
    return true;
}

bool log_read(block_log *log, log_position at, uint8_t *type, buffer *payload, problem *why)
{
    if (read_from_group(&log->collecting, at, type, payload) ||
        read_from_group(&log->writing.batch, at, type, payload))
        return true;
    if (at == 0 || at >= log->durable_end) return log_damaged(why, at, "no record is there");

    if (at < log_start(log)) return FAIL(why, PROBLEM_NOT_FOUND, "the record has been pruned");

    disk *d = log->files.disk;
    uint64_t size;
    problem cause;
    if (!d->size(d, position_segment(at), &size, &cause))
        return cause.code == PROBLEM_NOT_FOUND ? log_damaged(why, at, "the file is missing")
                                               : FAIL(why, cause.code, "%s", cause.message);
    record_head head;
    record_reading reading = record_read(&log->files, at, size, &head, payload, why);
    if (reading == RECORD_BROKEN) return log_damaged(why, at, "the record fails its checksum");
    if (reading == RECORD_UNREADABLE) return false;
    *type = head.type;
    return true;
}

const problem *log_failure(const block_log *log)
{
    return log->failed ? &log->writing.failure : NULL;
}
