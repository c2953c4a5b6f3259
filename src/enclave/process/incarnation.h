/* One incarnation as a process: it lives as long as its connection. Each request and response is
 * a frame: a 4-byte big-endian length, and that many bytes. */
#pragma once

#include "base/limits.h"
#include "base/problem.h"
#include "enclave/enclave.h"

enum {
    FRAME_LENGTH_BYTES = 4,
    MAX_FRAME_BYTES = 64 * KIB
};

/* Whether an incarnation could read its attestation key from this file. */
bool incarnation_check_key(const char *key_path, problem *why);

/* The SHA-256 of the running executable. */
bool incarnation_measure(digest *out, problem *why);

/* Answers frames until the connection ends. False if one is too long. */
bool incarnation_serve_frames(enclave *e, int connection, problem *why);

/* Draws a key, confines the process, and serves. True once the other end has closed. Whatever
 * the result, the process can then only write to standard error and _exit. */
bool incarnation_run(const char *key_path, int connection, problem *why);
