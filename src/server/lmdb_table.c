/* The snapshot is one long read transaction, renewed after each commit. The file is mapped
 * read-only and far beyond its size: that takes address space alone, and the file grows as it
 * fills, so the state may be larger than memory. */
#include "server/lmdb_table.h"

#include <errno.h>
#include <fcntl.h>
#include <lmdb.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/limits.h"
#include "base/memory.h"
#include "server/fault_guard.h"
#include "server/folder_lock.h"
#include "server/set_aside.h"

#define LARGEST_MAP_BYTES ((size_t)1 << 40)
#define SMALLEST_MAP_BYTES ((size_t)1 << 28)

static const char *const SPACE_NAMES[SPACE_COUNT] = {"entries", "tree", "pieces", "undo"};

enum {
    MAX_READERS = 2 * MAX_COMMITTEE, /* each member may have an image on loan */
    LEAST_FREE_BYTES = 16 * MIB,
};

typedef struct lmdb_table lmdb_table;

typedef struct lmdb_view {
    table_view base;
    lmdb_table *table;
    struct lmdb_view *next_reader; /* a list of the snapshot and then the pinned views */
    MDB_txn *transaction;
    /* A transaction works in key order, and a cursor that is on the right page does not search for
     * it. So it keeps one for each space between operations. */
    MDB_cursor *idle_cursors[SPACE_COUNT];
} lmdb_view;

struct lmdb_table {
    table base;
    char *path;
    int lock;
    fault_watch *watch;
    MDB_env *environment;
    MDB_dbi spaces[SPACE_COUNT];
    lmdb_view reading;
    lmdb_view writing;
    pthread_mutex_t writing_lock; /* held from begin to commit, and while the file is reopened */
};

static bool means_damage(int status)
{
    static const int SIGNS[] = {MDB_CORRUPTED,    MDB_PAGE_NOTFOUND, MDB_INVALID,
                                MDB_INCOMPATIBLE, MDB_CURSOR_FULL,   MDB_PAGE_FULL,
                                MDB_BAD_VALSIZE,  MDB_BAD_TXN,       MDB_KEYEXIST};
    for (size_t i = 0; i < COUNT_OF(SIGNS); i++)
        if (status == SIGNS[i]) return true;
    return false;
}

/* LMDB reports a short write as EIO. */
static bool means_no_room(const lmdb_table *l, int status)
{
    struct statvfs volume;
    return status == ENOSPC || status == EDQUOT ||
           (status == EIO && fstatvfs(l->lock, &volume) == 0 &&
            volume.f_bavail * volume.f_frsize < LEAST_FREE_BYTES);
}

static bool succeeded(const lmdb_table *l, int status, const char *action, problem *why)
{
    if (status == MDB_SUCCESS) return true;
    if (means_damage(status))
        return FAIL(why, PROBLEM_DAMAGED, "the state in %s is damaged: %s", l->path,
                    mdb_strerror(status));
    if (means_no_room(l, status))
        return FAIL(why, PROBLEM_NO_ROOM, "cannot %s the state in %s: %s; make room on the disk",
                    action, l->path, strerror(ENOSPC));
    return FAIL(
        why, PROBLEM_SYSTEM,
        "cannot %s the state in %s: %s; check the folder and its disk, then start the node again",
        action, l->path, mdb_strerror(status));
}

static bool is_sound(const lmdb_view *v)
{
    return v->base.failure.code == PROBLEM_NONE;
}

/* Whether an operation found its key. Anything worse than absence fails the view. */
static bool found(lmdb_view *v, int status, const char *action)
{
    if (status != MDB_NOTFOUND && is_sound(v))
        succeeded(v->table, status, action, &v->base.failure);
    return status == MDB_SUCCESS;
}

static MDB_val to_lmdb(bytes b)
{
    return (MDB_val){b.size, b.size ? (void *)b.data : ""};
}

static bytes from_lmdb(MDB_val v)
{
    return bytes_of(v.mv_data, v.mv_size);
}

/* NULL if the view has failed. */
static MDB_cursor *take_cursor(lmdb_view *v, table_space space)
{
    if (!is_sound(v)) return NULL;
    MDB_cursor *cursor = v->idle_cursors[space];
    v->idle_cursors[space] = NULL;
    if (cursor) return cursor;
    int status =
        GUARDED(v->table->watch, mdb_cursor_open(v->transaction, v->table->spaces[space], &cursor));
    return found(v, status, "read") ? cursor : NULL;
}

/* Only one that stands on a row is kept. */
static void release_cursor(lmdb_view *v, table_space space, MDB_cursor *cursor, bool is_on_row)
{
    if (is_on_row && v == &v->table->writing && !v->idle_cursors[space])
        v->idle_cursors[space] = cursor;
    else
        mdb_cursor_close(cursor);
}

static bool move(lmdb_view *v, MDB_cursor *cursor, MDB_val *key, MDB_val *value, MDB_cursor_op how)
{
    return is_sound(v) &&
           found(v, GUARDED(v->table->watch, mdb_cursor_get(cursor, key, value, how)), "read");
}

static bool view_get(table_view *base, table_space space, bytes key, bytes *value)
{
    lmdb_view *v = (lmdb_view *)base;
    MDB_cursor *cursor = take_cursor(v, space);
    if (!cursor) return false;
    MDB_val wanted = to_lmdb(key);
    MDB_val held;
    bool exists = move(v, cursor, &wanted, &held, MDB_SET);
    release_cursor(v, space, cursor, exists);
    if (exists) *value = from_lmdb(held);
    return exists;
}

static void view_scan(table_view *base, table_space space, bytes from, table_visitor visit,
                      void *context)
{
    lmdb_view *v = (lmdb_view *)base;
    MDB_cursor *cursor = take_cursor(v, space);
    if (!cursor) return;
    MDB_val key = to_lmdb(from);
    MDB_val value;
    MDB_cursor_op how = from.size > 0 ? MDB_SET_RANGE : MDB_FIRST;
    bool is_on_row = move(v, cursor, &key, &value, how);
    while (is_on_row && visit(context, from_lmdb(key), from_lmdb(value)))
        is_on_row = move(v, cursor, &key, &value, MDB_NEXT);
    release_cursor(v, space, cursor, is_on_row);
}

static bool view_last_below(table_view *base, table_space space, bytes bound, bytes *key)
{
    lmdb_view *v = (lmdb_view *)base;
    MDB_cursor *cursor = take_cursor(v, space);
    if (!cursor) return false;
    MDB_val at = to_lmdb(bound);
    MDB_val value;
    bool any_above = move(v, cursor, &at, &value, MDB_SET_RANGE);
    bool any_below = move(v, cursor, &at, &value, any_above ? MDB_PREV : MDB_LAST);
    release_cursor(v, space, cursor, any_above && any_below);
    if (any_below) *key = from_lmdb(at);
    return any_below;
}

static void view_put(table_view *base, table_space space, bytes key, bytes value)
{
    lmdb_view *v = (lmdb_view *)base;
    MDB_cursor *cursor = take_cursor(v, space);
    if (!cursor) return;
    MDB_val at = to_lmdb(key);
    MDB_val held = to_lmdb(value);
    succeeded(v->table, GUARDED(v->table->watch, mdb_cursor_put(cursor, &at, &held, 0)), "write",
              &base->failure);
    release_cursor(v, space, cursor, is_sound(v));
}

static void view_erase(table_view *base, table_space space, bytes key)
{
    lmdb_view *v = (lmdb_view *)base;
    if (!is_sound(v)) return;
    /* No cursor is kept on a page that the erasure may merge away. */
    if (v->idle_cursors[space]) mdb_cursor_close(v->idle_cursors[space]);
    v->idle_cursors[space] = NULL;
    MDB_val at = to_lmdb(key);
    found(v, GUARDED(v->table->watch, mdb_del(v->transaction, v->table->spaces[space], &at, NULL)),
          "write");
}

static lmdb_view view_of(lmdb_table *l)
{
    return (lmdb_view){.base = {view_get, view_scan, view_last_below, view_put, view_erase, {0}},
                       .table = l};
}

static void lmdb_refresh(table *t)
{
    lmdb_view *v = &((lmdb_table *)t)->reading;
    if (!v->transaction) return;
    mdb_txn_reset(v->transaction);
    found(v, mdb_txn_renew(v->transaction), "read");
}

static table_view *lmdb_begin(table *t, problem *why)
{
    lmdb_table *l = (lmdb_table *)t;
    pthread_mutex_lock(&l->writing_lock);
    l->writing = view_of(l);
    int status = mdb_txn_begin(l->environment, NULL, 0, &l->writing.transaction);
    if (succeeded(l, status, "write", why)) return &l->writing.base;
    pthread_mutex_unlock(&l->writing_lock);
    return NULL;
}

/* Ending a write transaction closes its cursors. */
static bool lmdb_commit(table *t, problem *why)
{
    lmdb_table *l = (lmdb_table *)t;
    lmdb_view *v = &l->writing;
    if (is_sound(v))
        succeeded(l, GUARDED(l->watch, mdb_txn_commit(v->transaction)), "write", &v->base.failure);
    else
        mdb_txn_abort(v->transaction);
    bool committed = is_sound(v);
    if (!committed && why) *why = v->base.failure;
    pthread_mutex_unlock(&l->writing_lock);
    return committed;
}

static table_view *lmdb_pin(table *t)
{
    lmdb_table *l = (lmdb_table *)t;
    lmdb_view *v = NEW(lmdb_view);
    *v = view_of(l);
    v->next_reader = l->reading.next_reader;
    l->reading.next_reader = v;
    found(v, mdb_txn_begin(l->environment, NULL, MDB_RDONLY, &v->transaction), "read");
    return &v->base;
}

static void lmdb_unpin(table_view *base)
{
    lmdb_view *v = (lmdb_view *)base;
    lmdb_view *before = &v->table->reading;
    while (before->next_reader != v) before = before->next_reader;
    before->next_reader = v->next_reader;
    if (v->transaction) mdb_txn_abort(v->transaction);
    free(v);
}

static void close_environment(lmdb_table *l)
{
    for (lmdb_view *v = &l->reading; v; v = v->next_reader) {
        if (v->transaction) mdb_txn_abort(v->transaction);
        v->transaction = NULL;
    }
    if (l->environment) mdb_env_close(l->environment);
    l->environment = NULL;
}

static void lmdb_close(table *t)
{
    lmdb_table *l = (lmdb_table *)t;
    fault_guard_forget(l->watch);
    close_environment(l);
    pthread_mutex_destroy(&l->writing_lock);
    close(l->lock);
    free(l->path);
    free(l);
}

static int map_file(lmdb_table *l, size_t map_bytes)
{
    int status = mdb_env_create(&l->environment);
    if (status != MDB_SUCCESS) return status;
    status = mdb_env_set_maxdbs(l->environment, SPACE_COUNT);
    if (status == MDB_SUCCESS) status = mdb_env_set_maxreaders(l->environment, MAX_READERS);
    if (status == MDB_SUCCESS) status = mdb_env_set_mapsize(l->environment, map_bytes);
    /* Reading ahead would push useful pages out of memory, since reads are scattered. */
    if (status == MDB_SUCCESS)
        status = GUARDED(l->watch,
                         mdb_env_open(l->environment, l->path, MDB_NOTLS | MDB_NORDAHEAD, 0600));
    if (status != MDB_SUCCESS) {
        mdb_env_close(l->environment);
        l->environment = NULL;
    }
    return status;
}

/* LMDB leaves the file's descriptor to be inherited, and the enclave must not have it. It also
 * trusts the file's length, though a sound file may lack free pages at its end. With those filled
 * in as zeros, a file that was cut short reads as damaged and does not raise SIGBUS. */
static int guard_file(MDB_env *environment)
{
    int descriptor;
    MDB_envinfo extent;
    MDB_stat pages;
    int status = mdb_env_get_fd(environment, &descriptor);
    if (status == MDB_SUCCESS) status = mdb_env_info(environment, &extent);
    if (status == MDB_SUCCESS) status = mdb_env_stat(environment, &pages);
    if (status != MDB_SUCCESS) return status;

    off_t needed = (off_t)((extent.me_last_pgno + 1) * pages.ms_psize);
    struct stat file;
    bool guarded = fcntl(descriptor, F_SETFD, FD_CLOEXEC) == 0 && fstat(descriptor, &file) == 0 &&
                   (file.st_size >= needed || ftruncate(descriptor, needed) == 0);
    return guarded ? MDB_SUCCESS : errno;
}

/* Settles for a smaller map where the address space is limited. */
static bool open_environment(lmdb_table *l, problem *why)
{
    int status = ENOMEM;
    for (size_t size = LARGEST_MAP_BYTES; status == ENOMEM && size >= SMALLEST_MAP_BYTES; size /= 2)
        status = map_file(l, size);
    /* A reader that was killed would otherwise keep old pages from ever being used again. */
    if (status == MDB_SUCCESS) status = mdb_reader_check(l->environment, NULL);
    if (status == MDB_SUCCESS) status = guard_file(l->environment);
    return succeeded(l, status, "open", why);
}

static bool open_spaces(lmdb_table *l, problem *why)
{
    table_view *v = lmdb_begin(&l->base, why);
    if (!v) return false;
    for (size_t i = 0; i < SPACE_COUNT && is_sound(&l->writing); i++) {
        int status = GUARDED(l->watch, mdb_dbi_open(l->writing.transaction, SPACE_NAMES[i],
                                                    MDB_CREATE, &l->spaces[i]));
        succeeded(l, status, "open", &v->failure);
    }
    return lmdb_commit(&l->base, why);
}

static bool open_readers(lmdb_table *l, problem *why)
{
    int status = MDB_SUCCESS;
    for (lmdb_view *v = &l->reading; v && status == MDB_SUCCESS; v = v->next_reader)
        status = mdb_txn_begin(l->environment, NULL, MDB_RDONLY, &v->transaction);
    return succeeded(l, status, "read", why);
}

static bool open_file(lmdb_table *l, problem *why)
{
    return open_environment(l, why) && open_spaces(l, why) &&
           succeeded(l, fsync(l->lock) == 0 ? MDB_SUCCESS : errno, "sync", why) &&
           open_readers(l, why);
}

static bool reopen_file(lmdb_table *l, problem *why)
{
    size_t last_commit = mdb_txn_id(l->reading.transaction);
    close_environment(l);
    return open_environment(l, why) && open_spaces(l, why) && open_readers(l, why) &&
           (mdb_txn_id(l->reading.transaction) == last_commit ||
            FAIL(why, PROBLEM_DAMAGED, "the state in %s was replaced while the node ran", l->path));
}

static bool all_read_the_last_commit(lmdb_table *l)
{
    MDB_envinfo latest;
    if (!l->environment || mdb_env_info(l->environment, &latest) != MDB_SUCCESS) return false;
    for (const lmdb_view *v = &l->reading; v; v = v->next_reader)
        if (!is_sound(v) || mdb_txn_id(v->transaction) != latest.me_last_txnid) return false;
    return true;
}

/* Besides the mapped pages, LMDB keeps a buffer for each page of its largest transaction so far,
 * until the file is closed. A view can be had again after that only if it is of the last commit. */
bool lmdb_table_rest(table *t)
{
    lmdb_table *l = (lmdb_table *)t;
    if (pthread_mutex_trylock(&l->writing_lock) != 0) return false;
    bool may_rest = all_read_the_last_commit(l);
    problem why;
    if (may_rest && !reopen_file(l, &why))
        for (lmdb_view *v = &l->reading; v; v = v->next_reader) v->base.failure = why;
    pthread_mutex_unlock(&l->writing_lock);
    return may_rest;
}

static bool lmdb_set_aside(table *t, problem *why)
{
    lmdb_table *l = (lmdb_table *)t;
    close_environment(l);
    l->reading = view_of(l);
    if (folder_set_aside(l->lock, l->path, why) && open_file(l, why)) return true;
    l->reading.base.failure = *why;
    return false;
}

static bool has_not_faulted(const lmdb_table *l, problem *why)
{
    return faccessat(l->lock, FAULT_MARKER_FILE, F_OK, 0) != 0 ||
           FAIL(why, PROBLEM_DAMAGED, "the state in %s is damaged: reading it crashed the node",
                l->path);
}

table *lmdb_table_open(const char *directory, problem *why)
{
    int lock = folder_lock(directory, why);
    if (lock < 0) return NULL;
    lmdb_table *l = NEW(lmdb_table);
    l->base = (table){&l->reading.base, lmdb_refresh, lmdb_begin, lmdb_commit,
                      lmdb_close,       lmdb_pin,     lmdb_unpin, lmdb_set_aside};
    l->path = memory_copy(directory, strlen(directory) + 1);
    l->lock = lock;
    l->writing_lock = (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    l->reading = view_of(l);
    l->watch = fault_guard_watch(lock, &l->reading.base.failure.code);
    problem cause;
    if (has_not_faulted(l, &cause) && open_file(l, &cause)) return &l->base;
    if (cause.code == PROBLEM_DAMAGED) {
        l->reading.base.failure = cause;
        return &l->base;
    }
    if (why) *why = cause;
    lmdb_close(&l->base);
    return NULL;
}
