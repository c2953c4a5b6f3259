/* Whole files. Every problem names the path. */
#pragma once

#include <sys/types.h>

#include "base/buffer.h"
#include "base/problem.h"
#include "crypto/sign.h"

/* Replaces the contents of `out`. PROBLEM_NOT_FOUND if absent, PROBLEM_TOO_LARGE past `limit`. */
bool file_read(const char *path, size_t limit, buffer *out, problem *why);

/* Replaces the file atomically and durably: a crash leaves the old contents or the new, and perhaps
 * a draft whose name has this suffix and six more characters. */
#define FILE_DRAFT_SUFFIX ".draft-"
bool file_replace(const char *path, bytes contents, mode_t mode, problem *why);

/* Renames a file or a folder within its folder, durably. */
bool file_move(const char *from, const char *to, problem *why);

/* Writes all of `contents`, through short writes and signals. False leaves errno set. */
bool file_write_all(int descriptor, bytes contents);

/* Makes the directory and those above it, durably. It may exist already. */
bool directory_make(const char *path, mode_t mode, problem *why);

/* Makes the creation, renaming or removal of `path` durable. */
bool directory_sync_parent(const char *path, problem *why);

/* PEM private keys. A written file is readable by its owner alone. */
bool key_file_read(const char *path, key_pair *out, problem *why);
bool key_file_write(const char *path, const key_pair *keys, problem *why);
