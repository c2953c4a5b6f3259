/* A contract made ready to call: its functions' signatures, and the image of the heap after its
 * top level has run. */
#pragma once

#include "contract/heap_image.h"
#include "contract/parameter.h"
#include "format/envelope.h"

enum {
    MAX_FUNCTIONS = 128,
    MAX_IMAGE_BYTES = 2 * MIB,
};

typedef struct {
    bytes name;
    int line;
    size_t parameter_count;
    parameter *parameters;
} program_function;

typedef struct {
    heap_image image;
    size_t source_size;
    uint64_t load_steps;
    size_t function_count;
    program_function *functions; /* by name */
} program;

/* Compiles the contract that box->contract names, starting from the image `base`, and sets
 * box->steps to the work. Returns NULL with box->error set if it is not a contract. */
program *program_load(sandbox *box, const heap_image *base, bytes source);
void program_free(program *p);

/* Appends answer.h's `functions`. */
void program_describe(const program *p, buffer *out);

/* Inside sandbox_enter: makes the call, from the image, and leaves its result on the stack. */
void program_call(sandbox *box, const program *p, const call *c);
