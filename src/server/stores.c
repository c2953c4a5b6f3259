#include "server/stores.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "os/erase.h"
#include "os/file.h"
#include "server/file_disk.h"
#include "server/journal.h"
#include "server/lmdb_table.h"
#include "server/path.h"

enum {
    MAX_SINCE_BYTES = 32
};

typedef struct {
    bool exists;
    disk *disk; /* these two are NULL while it is closed */
    table *table;
} store;

typedef struct {
    task task;
    const char *node_folder;
    bool is_wanted;
    bool is_running;
    problem failure;
} sweep;

struct stores {
    const char *node_folder;
    store by_shard[MAX_SHARDS];
    sweep sweep;
};

static bool path_with_suffix(const char *node_folder, uint32_t shard, const char *suffix,
                             char out[PATH_MAX], problem *why)
{
    char name[48];
    snprintf(name, sizeof name, "shard-%u%s", shard, suffix);
    return path_within(node_folder, name, out, why);
}

bool store_path(const char *node_folder, uint32_t shard, char out[PATH_MAX], problem *why)
{
    return path_with_suffix(node_folder, shard, "", out, why);
}

static bool shred_key(const char *folder, problem *why)
{
    char path[PATH_MAX];
    return path_within(folder, RESULT_KEY_FILE, path, why) && file_shred(path, why);
}

static bool erase_folder(const char *folder, problem *why)
{
    return shred_key(folder, why) && directory_erase(folder, why);
}

static bool write_new_key(const char *folder, key_pair *out, problem *why)
{
    char path[PATH_MAX];
    key_pair_generate(out);
    return path_within(folder, RESULT_KEY_FILE, path, why) && key_file_write(path, out, why);
}

static bool write_text(const char *folder, const char *name, const char *text, problem *why)
{
    char path[PATH_MAX];
    return path_within(folder, name, path, why) &&
           file_replace(path, bytes_of_text(text), 0600, why);
}

bool store_make(const char *node_folder, uint32_t shard, uint64_t since, public_key *result_key,
                problem *why)
{
    char draft[PATH_MAX];
    char folder[PATH_MAX];
    char since_text[MAX_SINCE_BYTES];
    snprintf(since_text, sizeof since_text, "%" PRIu64 "\n", since);
    key_pair keys = {0};
    bool made = path_with_suffix(node_folder, shard, ".new", draft, why) &&
                store_path(node_folder, shard, folder, why) && erase_folder(draft, why) &&
                directory_make(draft, 0700, why) && write_new_key(draft, &keys, why) &&
                (since == 0 || write_text(draft, SINCE_FILE, since_text, why)) &&
                write_text(draft, FIRST_START_FILE, "", why) && file_move(draft, folder, why);
    *result_key = keys.public;
    key_pair_erase(&keys);
    return made;
}

static void sweep_run(task *self)
{
    sweep *s = (sweep *)self;
    s->failure = (problem){0};
    directory_each(s->node_folder, "shard-*.gone-??????", erase_folder, &s->failure);
}

static void sweep_finish(task *self)
{
    sweep *s = (sweep *)self;
    s->is_running = false;
    if (s->failure.code)
        journal_write(LEVEL_WARNING, "%s; it is of no more use, so remove it by hand",
                      s->failure.message);
}

void stores_sweep(stores *all, workers *w)
{
    sweep *s = &all->sweep;
    if (!s->is_wanted || s->is_running) return;
    s->is_wanted = false;
    s->is_running = true;
    workers_submit(w, QUEUE_SWEEP, &s->task);
}

stores *stores_open(const char *node_folder, problem *why)
{
    if (!directory_each(node_folder, "shard-*.new", erase_folder, why)) return NULL;
    stores *all = NEW(stores);
    all->node_folder = node_folder;
    all->sweep =
        (sweep){.task = {.run = sweep_run, .finish = sweep_finish, .discard = sweep_finish},
                .node_folder = node_folder,
                .is_wanted = true};
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        char folder[PATH_MAX];
        all->by_shard[shard].exists =
            store_path(node_folder, shard, folder, NULL) && access(folder, F_OK) == 0;
    }
    return all;
}

void stores_close(stores *all)
{
    if (!all) return;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) stores_close_shard(all, shard, false);
    free(all);
}

uint32_t stores_list(const stores *all, uint32_t out[MAX_SHARDS])
{
    uint32_t count = 0;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        if (all->by_shard[shard].exists) out[count++] = shard;
    return count;
}

static bool read_since(const char *folder, uint64_t *out, problem *why)
{
    char path[PATH_MAX];
    if (!path_within(folder, SINCE_FILE, path, why)) return false;
    buffer text = {0};
    problem cause;
    int64_t since = 0;
    bool known = file_read(path, MAX_SINCE_BYTES, &text, &cause);
    if (known) {
        bytes digits = bytes_of(text.data, strcspn(buffer_text(&text), "\r\n"));
        known = (text_read_decimal(digits, 0, &since) == NUMBER_EXACT && since >= 0) ||
                FAIL(&cause, PROBLEM_INVALID, "%s does not hold a number", path);
    }
    buffer_free(&text);
    *out = (uint64_t)since;
    return known || cause.code == PROBLEM_NOT_FOUND ||
           FAIL(why, cause.code, "%s; restore it, or move %s away to fetch the shard anew",
                cause.message, folder);
}

static bool retire_marker(const char *folder, problem *why)
{
    char path[PATH_MAX];
    return path_within(folder, FIRST_START_FILE, path, why) && file_remove(path, why);
}

/* Nobody can tell what else went with a lost key, so the store stops being fresh first. */
static bool read_key(const char *folder, key_pair *out, problem *why)
{
    char path[PATH_MAX];
    problem cause;
    if (!path_within(folder, RESULT_KEY_FILE, path, why)) return false;
    if (key_file_read(path, out, &cause)) return true;
    if (cause.code == PROBLEM_SYSTEM) return FAIL(why, cause.code, "%s", cause.message);
    journal_write(LEVEL_WARNING, "%s; making a new result key", cause.message);
    return retire_marker(folder, why) && file_shred(path, why) && write_new_key(folder, out, why);
}

static bool open_data(const char *folder, store *s, problem *why)
{
    char path[PATH_MAX];
    if (path_within(folder, "log", path, why)) s->disk = file_disk_open(path, why);
    if (s->disk && path_within(folder, "state", path, why)) s->table = lmdb_table_open(path, why);
    return s->table != NULL;
}

bool stores_open_shard(stores *all, uint32_t shard, uint64_t since, shard_store *out, problem *why)
{
    INVARIANT(shard < MAX_SHARDS && !all->by_shard[shard].disk);
    store *s = &all->by_shard[shard];
    char folder[PATH_MAX];
    char marker[PATH_MAX];
    if (!store_path(all->node_folder, shard, folder, why) ||
        !path_within(folder, FIRST_START_FILE, marker, why) ||
        (access(folder, F_OK) != 0 &&
         !store_make(all->node_folder, shard, since, &(public_key){0}, why)))
        return false;
    s->exists = true;
    *out = (shard_store){0};
    if (!read_since(folder, &out->since, why) || !read_key(folder, &out->result_key, why) ||
        !open_data(folder, s, why)) {
        key_pair_erase(&out->result_key);
        stores_close_shard(all, shard, false);
        return false;
    }
    out->disk = s->disk;
    out->table = s->table;
    out->is_fresh = access(marker, F_OK) == 0;
    return true;
}

void stores_settle_shard(stores *all, uint32_t shard)
{
    char folder[PATH_MAX];
    problem why;
    if (!store_path(all->node_folder, shard, folder, &why) || !retire_marker(folder, &why))
        journal_write(LEVEL_WARNING, "%s; remove it by hand", why.message);
}

/* The key goes even if the folder cannot be renamed, as when it is a mount point. */
static bool retire_folder(const char *node_folder, uint32_t shard, problem *why)
{
    uint8_t chance[3];
    random_fill(chance, sizeof chance);
    char suffix[16] = ".gone-";
    hex_encode(bytes_of(chance, sizeof chance), suffix + strlen(suffix));
    char folder[PATH_MAX];
    char gone[PATH_MAX];
    if (!store_path(node_folder, shard, folder, why) ||
        !path_with_suffix(node_folder, shard, suffix, gone, why))
        return false;
    if (file_move(folder, gone, why)) return shred_key(gone, why);
    shred_key(folder, NULL);
    return false;
}

void stores_close_shard(stores *all, uint32_t shard, bool erase)
{
    store *s = &all->by_shard[shard];
    if (s->table) table_close(s->table);
    if (s->disk) s->disk->close(s->disk);
    *s = (store){.exists = s->exists && !erase};
    if (!erase) return;
    all->sweep.is_wanted = true;
    problem why;
    if (!retire_folder(all->node_folder, shard, &why))
        journal_write(LEVEL_WARNING, "%s; the node has left shard %u, so remove its data by hand",
                      why.message, shard);
}

bool stores_rest(stores *all)
{
    bool rested = true;
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++)
        if (all->by_shard[shard].table && !lmdb_table_rest(all->by_shard[shard].table))
            rested = false;
    return rested;
}
