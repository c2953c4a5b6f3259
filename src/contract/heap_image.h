/* A copy of the sandbox's heap, from which calls start.
 *
 * Most of an image is code, names and constants, which no call can change. So when the heap was
 * last restored from the same image, only the spans between those are copied again. Either way
 * the heap then equals the image, byte for byte, and a sanitized build checks that. */
#pragma once

#include "contract/sandbox.h"

/* Good only for the sandbox that made it. */
typedef struct {
    uint8_t *data;
    heap_shape shape;
    uint64_t serial;
    int bucket_count; /* of the table of interned strings */
    buffer spans;     /* that a call may change */
} heap_image;

/* Both work only inside sandbox_enter. */
heap_image heap_image_save(sandbox *box);
void heap_image_restore(sandbox *box, const heap_image *image);

void heap_image_free(heap_image *image);
