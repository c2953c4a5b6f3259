/* For the values of the built-in contract, which are maps with hexadecimal text for binary. A map's
 * fields must stand in the order of their encodings: the shorter name first, then by letters. */
#pragma once

#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/codec.h"

/* Writes the name, and returns `out` for the value. */
static inline buffer *encode_field(buffer *out, const char *name)
{
    encode_text(out, bytes_of_text(name));
    return out;
}

static inline void encode_hex(buffer *out, bytes binary)
{
    char *digits = memory_resize(NULL, 2 * binary.size + 1, 1);
    hex_encode(binary, digits);
    encode_text(out, bytes_of(digits, 2 * binary.size));
    free(digits);
}
