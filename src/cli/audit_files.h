/* The files under an audit. Nothing in a node's folder is written to: its log is only read, and its
 * state is copied. Temporary files are unlinked once they are open. */
#pragma once

#include <limits.h>

#include "audit/audit.h"

/* Reads a stopped node's atlas file, and opens the log of each shard that it keeps. That keeps the
 * node from starting until the input is freed. Borrows `path`. */
bool audit_input_add_node(audit_input *input, const char *path, problem *why);
void audit_input_free(audit_input *input);

/* Reads the genesis that the folder's node.json names, and none of its keys. */
bool audit_folder_genesis(const char *path, char file[PATH_MAX], genesis *out, problem *why);

/* Makes a private folder under $TMPDIR. */
bool audit_workspace_make(char path[PATH_MAX], problem *why);
void audit_workspace_remove(const char *path);

/* An audit_host's `open_table`, whose context is the workspace's path. */
table *audit_workspace_table(void *workspace, const audit_folder *of, problem *why);
