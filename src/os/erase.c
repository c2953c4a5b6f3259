#include "os/erase.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/file.h"

enum {
    MAX_OPEN_FOLDERS = 8,
    MAX_SHREDDED_BYTES = 64 * 1024,
};

static bool absent_or_refused(const char *action, const char *path, problem *why)
{
    return errno == ENOENT ||
           FAIL(why, PROBLEM_SYSTEM, "cannot %s %s: %s", action, path, strerror(errno));
}

bool file_remove(const char *path, problem *why)
{
    return unlink(path) == 0 ? directory_sync_parent(path, why)
                             : absent_or_refused("remove", path, why);
}

static bool overwrite(int descriptor)
{
    static const uint8_t ZEROS[512];
    struct stat file;
    if (fstat(descriptor, &file) != 0) return false;
    for (size_t done = 0; done < (size_t)file.st_size && done < MAX_SHREDDED_BYTES;
         done += sizeof ZEROS)
        if (!file_write_all(descriptor, bytes_of(ZEROS, sizeof ZEROS))) return false;
    return fdatasync(descriptor) == 0;
}

bool file_shred(const char *path, problem *why)
{
    int descriptor = open(path, O_WRONLY | O_CLOEXEC);
    bool overwritten =
        (descriptor >= 0 && overwrite(descriptor)) || absent_or_refused("overwrite", path, why);
    if (descriptor >= 0) close(descriptor);
    return file_remove(path, why) && overwritten;
}

static int remove_entry(const char *path, const struct stat *entry, int type, struct FTW *place)
{
    (void)entry, (void)type, (void)place;
    return remove(path) == 0 || errno == ENOENT ? 0 : -1;
}

bool directory_erase(const char *path, problem *why)
{
    return nftw(path, remove_entry, MAX_OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS) == 0 ||
           absent_or_refused("remove", path, why);
}

bool directory_each(const char *path, const char *pattern,
                    bool (*act)(const char *entry_path, problem *why), problem *why)
{
    struct dirent **entries;
    int count = scandir(path, &entries, NULL, NULL);
    if (count < 0) return absent_or_refused("list", path, why);
    bool done = true;
    buffer entry_path = {0};
    for (int i = 0; i < count; i++) {
        entry_path.size = 0;
        buffer_printf(&entry_path, "%s/%s", path, entries[i]->d_name);
        if (fnmatch(pattern, entries[i]->d_name, FNM_PERIOD) == 0 &&
            !act(buffer_text(&entry_path), why))
            done = false;
        free(entries[i]);
    }
    buffer_free(&entry_path);
    free(entries);
    return done;
}
