/* Prices work in steps, so that a step never stands for much more than one simple instruction.
 *
 * The meter runs before every instruction and looks at its operands, because one instruction can
 * compare megabytes, copy thousands of arguments or walk a long chain of colliding keys. Work
 * that allocates (`..`, constructors, rehashing, growing the stack) is paid for in the allocator.
 * Library functions pay for themselves. */
#pragma once

#include "contract/sandbox.h"

enum {
    MAX_CALL_DEPTH = 200
};

/* Has the interpreter call the meter. Images keep that. */
void meter_attach(sandbox *box);

/* Looking up a key in any table. The seed is no secret, so this assumes that all keys collide. */
static inline uint64_t meter_lookup_price(const sandbox *box)
{
    return box->shape.widest_table / NODES_A_STEP;
}

/* The same for a key that is a string of this size. */
uint64_t meter_string_lookup_price(const sandbox *box, size_t key_size);

/* `#` on any table: a search that makes up to two lookups for each bit of an integer. */
uint64_t meter_length_price(const sandbox *box);

/* `<` between two values on the stack. */
uint64_t meter_order_price(const sandbox *box, int left, int right);

/* Aborts if the value at `index` is a float, which is about to become text. */
void meter_refuse_float(sandbox *box, int index);
