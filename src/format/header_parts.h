/* A `certified` in two steps, for a reader that learns from the header which committee signs it.
 * Private to src/format. */
#pragma once

#include "format/header.h"

typedef struct {
    bytes encoded; /* the header alone */
    uint32_t count;
    endorsement list[MAX_COMMITTEE];
} header_parts;

bool header_parts_decode(bytes certified, const digest *network, header_parts *parts,
                         result_header *out, problem *why);
bool header_parts_claim(const header_parts *parts, const committee *signers, claims *needed,
                        problem *why);
