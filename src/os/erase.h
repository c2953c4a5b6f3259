/* Removing files and folders. Each function takes an absent path for success. */
#pragma once

#include "base/problem.h"

/* Durably. */
bool file_remove(const char *path, problem *why);

/* Overwrites a small file with zeros, syncs it, and removes it. A file system that copies on write,
 * or a disk that moves its blocks, may keep the old bytes all the same. */
bool file_shred(const char *path, problem *why);

/* The folder and all that it holds. It follows no link. */
bool directory_erase(const char *path, problem *why);

/* Acts on each entry of the folder whose name matches the shell's `pattern`, even after a failure.
 */
bool directory_each(const char *path, const char *pattern,
                    bool (*act)(const char *entry_path, problem *why), problem *why);
