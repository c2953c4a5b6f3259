/* The file that keeps a node's atlas between starts. A worker writes it, one version at a time, and
 * versions that come meanwhile are passed over for the newest. */
#pragma once

#include "format/atlas.h"
#include "server/workers.h"

typedef struct atlas_file atlas_file;

/* Leaves `out` empty if there is no file. What it holds proves itself, or is of no effect. */
bool atlas_file_read(const char *node_folder, buffer *out, problem *why);

/* Reads it into `saved`, as far as it can. The caller holds the folder's lock. */
atlas_file *atlas_file_open(const char *node_folder, buffer *saved, problem *why);
/* Writes what is still unwritten, on this thread. The workers must be gone, and `known` may be
 * NULL. */
void atlas_file_close(atlas_file *f, const atlas *known);

/* Starts a write if the atlas has grown, unless one is under way or has just failed. */
void atlas_file_keep(atlas_file *f, const atlas *known, workers *w);
