#include "cli/audit_files.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "client/profile.h"
#include "format/json.h"
#include "os/file.h"
#include "os/text_file.h"
#include "server/atlas_file.h"
#include "server/file_disk.h"
#include "server/lmdb_table.h"
#include "server/node_lock.h"
#include "server/path.h"
#include "server/stores.h"

enum {
    MAX_CONFIG_BYTES = 64 * KIB,
    COPY_STEP_BYTES = 64 * MIB,
    OPEN_FOLDERS = 4,
};

static bool is_folder(const char *path)
{
    struct stat found;
    return stat(path, &found) == 0 && S_ISDIR(found.st_mode);
}

static bool exists_within(const char *folder, const char *name)
{
    char path[PATH_MAX];
    return path_within(folder, name, path, NULL) && access(path, F_OK) == 0;
}

static bool add_store(audit_input *input, const char *store, uint32_t shard, problem *why)
{
    char log[PATH_MAX];
    if (!path_within(store, "log", log, why)) return false;
    if (!is_folder(log))
        return exists_within(store, FIRST_START_FILE) ||
               FAIL(why, PROBLEM_NOT_FOUND,
                    "%s has no log/ that can be read; copy it again, with log/ and state/", store);
    disk *opened = file_disk_open(log, why);
    if (!opened && why->code == PROBLEM_BUSY)
        problem_set(why, PROBLEM_BUSY, "%s is named twice, or a node or another audit is using it",
                    store);
    if (!opened) return false;
    input->folders = memory_resize(input->folders, input->folder_count + 1, sizeof *input->folders);
    input->folders[input->folder_count++] = (audit_folder){
        .path = memory_copy(store, strlen(store) + 1), .shard = shard, .log = opened};
    return true;
}

static bool add_atlas(audit_input *input, const char *node_folder, problem *why)
{
    char path[PATH_MAX];
    struct stat found;
    if (!path_within(node_folder, "atlas", path, why)) return false;
    if (stat(path, &found) != 0 && errno == ENOENT) return true;
    if (stat(path, &found) == 0 && !S_ISREG(found.st_mode))
        return FAIL(why, PROBLEM_DAMAGED, "%s is not a file; remove it from the copy", path);
    input->atlases = memory_resize(input->atlases, input->atlas_count + 1, sizeof *input->atlases);
    audit_atlas *added = &input->atlases[input->atlas_count++];
    *added = (audit_atlas){.path = node_folder};
    return atlas_file_read(node_folder, &added->contents, why);
}

bool audit_input_add_node(audit_input *input, const char *path, problem *why)
{
    node_holder holder;
    if (node_lock_holder(path, &holder, NULL) && holder.held)
        return FAIL(why, PROBLEM_BUSY,
                    "a node is running in %s; stop it, and audit its folder or a copy", path);
    /* A spare keeps no shard. */
    bool is_node = exists_within(path, "atlas") || exists_within(path, "node.json");
    for (uint32_t shard = 0; shard < MAX_SHARDS; shard++) {
        char store[PATH_MAX];
        if (!store_path(path, shard, store, why)) return false;
        if (!is_folder(store)) continue;
        if (!add_store(input, store, shard, why)) return false;
        is_node = true;
    }
    if (is_node) return add_atlas(input, path, why);
    return FAIL(why, PROBLEM_NOT_FOUND,
                "%s has no shard-N/ that can be read; name the folders of nodes, such as "
                ".sherd/node*",
                path);
}

void audit_input_free(audit_input *input)
{
    for (size_t i = 0; i < input->folder_count; i++) {
        input->folders[i].log->close(input->folders[i].log);
        free((char *)input->folders[i].path);
    }
    for (size_t i = 0; i < input->atlas_count; i++) buffer_free(&input->atlases[i].contents);
    free(input->folders);
    free(input->atlases);
}

bool audit_folder_genesis(const char *path, char file[PATH_MAX], genesis *out, problem *why)
{
    buffer text = {0};
    bool readable = path_within(path, "node.json", file, why) &&
                    text_file_read(file, MAX_CONFIG_BYTES, &text, why);
    json_t *config = readable ? json_parse(buffer_bytes(&text), 0, why) : NULL;
    const char *named = json_string_value(json_object_get(config, "genesis"));
    if (config && !named) problem_set(why, PROBLEM_INVALID, "%s names no genesis", file);
    bool loaded =
        named && path_within(path, named, file, why) && profile_read_genesis(file, out, why);
    if (!loaded) problem_add_context(why, "pass --genesis FILE, since %s leads to none", path);
    json_decref(config);
    buffer_free(&text);
    return loaded;
}

bool audit_workspace_make(char path[PATH_MAX], problem *why)
{
    const char *parent = getenv("TMPDIR");
    if (!parent || !*parent) parent = "/tmp";
    return path_within(parent, "sherd-audit.XXXXXX", path, why) &&
           (mkdtemp(path) ||
            FAIL(why, PROBLEM_SYSTEM, "cannot make a folder in %s: %s; set TMPDIR to another",
                 parent, strerror(errno)));
}

static int remove_entry(const char *path, const struct stat *found, int kind, struct FTW *place)
{
    (void)found, (void)kind, (void)place;
    return remove(path);
}

void audit_workspace_remove(const char *path)
{
    nftw(path, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS);
}

static bool copy_contents(int from, const char *to_path)
{
    int to = open(to_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (to < 0) return false;
    ssize_t copied;
    do copied = sendfile(to, from, NULL, COPY_STEP_BYTES);
    while (copied > 0 || (copied < 0 && errno == EINTR));
    return close(to) == 0 && copied == 0;
}

static bool copy_state(const char *store, const char *target, problem *why)
{
    char from_path[PATH_MAX];
    char to_path[PATH_MAX];
    if (!path_within(store, "state/data.mdb", from_path, why) ||
        !path_within(target, "data.mdb", to_path, why))
        return false;
    /* A stranger's folder may hold a pipe or a device in the file's place. */
    struct stat found;
    if (stat(from_path, &found) != 0 && errno == ENOENT) return true;
    if (stat(from_path, &found) == 0 && !S_ISREG(found.st_mode))
        return FAIL(why, PROBLEM_DAMAGED, "data.mdb is not a file");
    int from = open(from_path, O_RDONLY | O_CLOEXEC);
    bool copied = (from >= 0 && copy_contents(from, to_path)) ||
                  FAIL(why, PROBLEM_SYSTEM,
                       "cannot copy %s to %s: %s; it must be readable, and TMPDIR have room",
                       from_path, target, strerror(errno));
    if (from >= 0) close(from);
    return copied;
}

table *audit_workspace_table(void *workspace, const audit_folder *of, problem *why)
{
    char folder[PATH_MAX];
    if (!path_within(workspace, "copy", folder, why) || !directory_make(folder, 0700, why))
        return NULL;
    table *opened = !of || copy_state(of->path, folder, why) ? lmdb_table_open(folder, why) : NULL;
    audit_workspace_remove(folder);
    return opened;
}
