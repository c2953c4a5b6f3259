#include "os/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/limits.h"
#include "crypto/pem.h"

enum {
    READ_BYTES = 64 * KIB,
    MAX_KEY_FILE_BYTES = 16 * KIB
};

static bool refused(problem *why, const char *action, const char *path)
{
    problem_code code = errno == ENOSPC || errno == EDQUOT ? PROBLEM_NO_ROOM : PROBLEM_SYSTEM;
    return FAIL(why, errno == ENOENT ? PROBLEM_NOT_FOUND : code, "cannot %s %s: %s", action, path,
                strerror(errno));
}

static bool read_to_end(int descriptor, const char *path, size_t limit, buffer *out, problem *why)
{
    for (;;) {
        ssize_t got = read(descriptor, buffer_reserve(out, READ_BYTES), READ_BYTES);
        if (got == 0) return true;
        if (got < 0 && errno == EINTR) continue;
        if (got < 0) return refused(why, "read", path);
        out->size += (size_t)got;
        if (out->size > limit)
            return FAIL(why, PROBLEM_TOO_LARGE, "%s is larger than the limit of %zu bytes", path,
                        limit);
    }
}

bool file_read(const char *path, size_t limit, buffer *out, problem *why)
{
    out->size = 0;
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) return refused(why, "read", path);
    bool whole = read_to_end(descriptor, path, limit, out, why);
    close(descriptor);
    return whole;
}

bool file_write_all(int descriptor, bytes contents)
{
    while (contents.size > 0) {
        ssize_t written = write(descriptor, contents.data, contents.size);
        if (written < 0 && errno != EINTR) return false;
        if (written > 0) contents = bytes_after(contents, (size_t)written);
    }
    return true;
}

/* Copies `path` and `suffix` into `out`, or says that they are too long. */
static bool path_copy(char out[PATH_MAX], const char *path, const char *suffix, problem *why)
{
    if (snprintf(out, PATH_MAX, "%s%s", path, suffix) < PATH_MAX) return true;
    return FAIL(why, PROBLEM_TOO_LARGE, "the path %.60s... is too long; use a shorter one", path);
}

bool directory_sync_parent(const char *path, problem *why)
{
    char copy[PATH_MAX];
    if (!path_copy(copy, path, "", why)) return false;
    const char *parent = dirname(copy);
    int descriptor = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0) return refused(why, "open", parent);
    bool synced = fsync(descriptor) == 0 || refused(why, "sync", parent);
    close(descriptor);
    return synced;
}

bool file_replace(const char *path, bytes contents, mode_t mode, problem *why)
{
    struct stat existing;
    if (stat(path, &existing) == 0 && !S_ISREG(existing.st_mode))
        return FAIL(why, PROBLEM_INVALID, "%s is not a regular file; name one", path);

    char temporary[PATH_MAX];
    if (!path_copy(temporary, path, FILE_DRAFT_SUFFIX "XXXXXX", why)) return false;
    int descriptor = mkostemp(temporary, O_CLOEXEC);
    if (descriptor < 0) return refused(why, "write", path);

    bool replaced = fchmod(descriptor, mode) == 0 && file_write_all(descriptor, contents) &&
                    fsync(descriptor) == 0 && rename(temporary, path) == 0;
    if (!replaced) {
        refused(why, "write", path);
        unlink(temporary);
    }
    close(descriptor);
    return replaced && directory_sync_parent(path, why);
}

bool file_move(const char *from, const char *to, problem *why)
{
    return rename(from, to) == 0 ? directory_sync_parent(to, why) : refused(why, "rename", from);
}

bool directory_make(const char *path, mode_t mode, problem *why)
{
    struct stat existing;
    if (stat(path, &existing) == 0)
        return S_ISDIR(existing.st_mode) ||
               FAIL(why, PROBLEM_INVALID, "%s is a file, not a folder; name a folder", path);
    if (errno != ENOENT || path[0] == 0) return refused(why, "make the folder", path);

    char copy[PATH_MAX];
    if (!path_copy(copy, path, "", why) || !directory_make(dirname(copy), mode, why)) return false;
    if (mkdir(path, mode) != 0 && errno != EEXIST) return refused(why, "make the folder", path);
    return directory_sync_parent(path, why);
}

static void erase_and_free(buffer *secret)
{
    if (secret->data) sodium_memzero(secret->data, secret->size);
    buffer_free(secret);
}

/* PowerShell's `>` writes UTF-16. PEM is ASCII, so the other bytes can go, and no copy is made. */
static bytes keep_ascii(buffer *pem)
{
    size_t kept = 0;
    for (size_t i = 0; i < pem->size; i++)
        if (pem->data[i] > 0 && pem->data[i] < 0x80) pem->data[kept++] = pem->data[i];
    return bytes_of(pem->data, kept);
}

bool key_file_read(const char *path, key_pair *out, problem *why)
{
    buffer pem = {0};
    bool loaded = file_read(path, MAX_KEY_FILE_BYTES, &pem, why);
    if (loaded && !pem_decode_key(keep_ascii(&pem), out, why)) {
        problem_add_context(why, "%s", path);
        loaded = false;
    }
    erase_and_free(&pem);
    return loaded;
}

bool key_file_write(const char *path, const key_pair *keys, problem *why)
{
    buffer pem = {0};
    pem_encode_key(keys, &pem);
    bool written = file_replace(path, buffer_bytes(&pem), 0600, why);
    erase_and_free(&pem);
    return written;
}
