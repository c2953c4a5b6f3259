#include "server/atlas_file.h"

#include <stdlib.h>

#include "base/memory.h"
#include "os/clock.h"
#include "os/erase.h"
#include "os/file.h"
#include "server/journal.h"
#include "server/path.h"

#define ATLAS_FILE "atlas"
#define NO_REVISION UINT64_MAX

enum {
    MAX_ATLAS_BYTES = 1024 * MIB,
    RETRY_MS = 5000,
};

struct atlas_file {
    task task;
    char path[PATH_MAX];
    uint64_t revision; /* of the atlas that was last handed to `task` */
    uint64_t retry_ms;
    bool is_writing; /* the rest is then the worker's */
    buffer contents;
    digest on_disk;
    problem failure;
};

bool atlas_file_read(const char *node_folder, buffer *out, problem *why)
{
    char path[PATH_MAX];
    problem cause;
    if (!path_within(node_folder, ATLAS_FILE, path, why)) return false;
    if (file_read(path, MAX_ATLAS_BYTES, out, &cause)) return true;
    out->size = 0;
    return cause.code == PROBLEM_NOT_FOUND || FAIL(why, cause.code, "%s", cause.message);
}

static void write_run(task *self)
{
    atlas_file *f = (atlas_file *)self;
    digest wanted = hash_of(buffer_bytes(&f->contents));
    f->failure = (problem){0};
    if (digest_equal(&wanted, &f->on_disk) ||
        file_replace(f->path, buffer_bytes(&f->contents), 0600, &f->failure))
        f->on_disk = wanted;
}

static void write_finish(task *self)
{
    atlas_file *f = (atlas_file *)self;
    f->is_writing = false;
    buffer_free(&f->contents);
    if (f->failure.code && f->retry_ms == 0)
        journal_write(LEVEL_WARNING, "%s; the node goes on, and will try again",
                      f->failure.message);
    f->retry_ms = f->failure.code ? clock_now().steady_ms + RETRY_MS : 0;
    if (f->failure.code) f->revision = NO_REVISION;
}

static void write_discard(task *self)
{
    atlas_file *f = (atlas_file *)self;
    f->revision = NO_REVISION;
    buffer_free(&f->contents);
}

atlas_file *atlas_file_open(const char *node_folder, buffer *saved, problem *why)
{
    atlas_file *f = NEW(atlas_file);
    f->task = (task){.run = write_run, .finish = write_finish, .discard = write_discard};
    f->revision = NO_REVISION;
    if (!path_within(node_folder, ATLAS_FILE, f->path, why)) {
        free(f);
        return NULL;
    }
    directory_each(node_folder, ATLAS_FILE FILE_DRAFT_SUFFIX "??????", file_remove, NULL);
    problem cause;
    if (!atlas_file_read(node_folder, saved, &cause))
        journal_write(LEVEL_WARNING, "%s; the node will learn it again", cause.message);
    f->on_disk = hash_of(buffer_bytes(saved));
    return f;
}

static bool take_version(atlas_file *f, const atlas *known)
{
    if (f->revision == atlas_revision(known)) return false;
    f->revision = atlas_revision(known);
    atlas_save(known, &f->contents);
    return true;
}

void atlas_file_close(atlas_file *f, const atlas *known)
{
    if (f && known && take_version(f, known)) {
        write_run(&f->task);
        write_finish(&f->task);
    }
    free(f);
}

void atlas_file_keep(atlas_file *f, const atlas *known, workers *w)
{
    if (f->is_writing || (f->retry_ms > 0 && clock_now().steady_ms < f->retry_ms) ||
        !take_version(f, known))
        return;
    f->is_writing = true;
    workers_submit(w, QUEUE_ATLAS, &f->task);
}
