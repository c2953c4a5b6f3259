/* A Lua state whose every action is a function of its inputs.
 *
 *     bare state ── libraries ──▶ base image ── a contract's top level ──▶ its image
 *                                                     each call:  restore ▶ run ▶ discard
 *
 * The state lives in one heap, allocated by bumping a pointer, with the collector off. An image
 * is a copy of that heap. Why two replicas cannot differ:
 *
 * 1. A call starts from its contract's image, which was made from the base image and the source
 *    alone. Nothing else survives a call: no global, upvalue, interned string, stack or garbage.
 *    Making an image is never charged to a run, so a cached one and a new one are the same.
 * 2. Lua draws on three things outside its heap. Its hash seed is replaced by a constant. It
 *    hashes tables and functions by the low 32 bits of their address: the heap starts at a
 *    multiple of 2^32, and every function that a contract can reach is a closure inside it. It
 *    compares strings and reads numbers by the locale, which is "C" for as long as it runs.
 * 3. So every table has the same layout everywhere, and with it `#` on holes, each rehash and
 *    each allocation. A limit on the heap's bytes is exact, and so is any charge based on them.
 *    This holds for one release of Lua, and internals_match refuses the others.
 * 4. No address becomes text. Of floats, only the operations that IEEE 754 defines exactly are
 *    left (source.h takes `^` away from libm), and no float becomes text or a stored value, so
 *    the sign of a NaN cannot be seen.
 * 5. Depth is limited by counting calls, never by the room on the C stack.
 *
 * An abort, a stop or a limit jumps straight out of Lua and abandons the heap. Lua raises no
 * error, so there is nothing for pcall to catch. C code that runs inside must therefore hold no
 * resource of its own. meter.h says how work is bounded. */
#pragma once

#include <lauxlib.h>
#include <locale.h>
#include <setjmp.h>

#include "base/buffer.h"
#include "base/limits.h"

enum {
    MAX_STEPS = 5 * 1000 * 1000,
    MAX_HEAP_BYTES = 8 * MIB,
    MAX_ERROR_BYTES = 900,
    NODES_A_STEP = 32, /* walking a table's colliding keys */
};

/* What the allocator has seen. meter.h prices work by it. */
typedef struct {
    size_t used;
    size_t largest_array;  /* in bytes: no array part or hash part is larger */
    size_t widest_table;   /* no hash part has more nodes */
    size_t longest_bucket; /* of interned strings, but for the newest */
    const void *newest_string;
} heap_shape;

typedef enum {
    SANDBOX_FINISHED,
    SANDBOX_ABORTED, /* `error` says why */
    SANDBOX_STOPPED,
} sandbox_ending;

typedef struct {
    lua_State *lua;
    uint64_t steps; /* charged so far; never above MAX_STEPS */
    heap_shape shape;
    uint8_t *heap;
    size_t most_used; /* by the states since pages were last released */
    uint64_t images_made;
    uint64_t restored_serial; /* of the image that the state grew from; 0 for none */

    bytes contract;                  /* the name that errors give */
    size_t source_size;              /* of that contract */
    int line;                        /* what errors give while no Lua function runs; 0 for none */
    buffer error;                    /* UTF-8, at most MAX_ERROR_BYTES */
    buffer message;                  /* scratch for making `error` */
    buffer scratch;                  /* for code inside, which may hold no memory of its own */
    struct transaction *transaction; /* NULL while a contract's top level runs */

    locale_t c_locale;
    sandbox_ending ending;
    jmp_buf exit;
} sandbox;

/* A sandbox must not move once it is open. */
void sandbox_open(sandbox *box);
void sandbox_close(sandbox *box);
/* Discards the state, and gives a large one's memory back to the system. */
void sandbox_release_pages(sandbox *box);

static inline sandbox *sandbox_of(lua_State *lua)
{
    return *(sandbox **)lua_getextraspace(lua);
}

/* Runs `body`. All that follows, but for sandbox_set_error, may be used only inside one. */
sandbox_ending sandbox_enter(sandbox *box, void (*body)(sandbox *box, void *context),
                             void *context);

/* Replaces the state with one that has no libraries. */
void sandbox_start_bare(sandbox *box);

/* Calls the function under `arguments` values, and leaves one result. An error aborts. */
void sandbox_call(sandbox *box, int arguments);

/* Both put NAME.lua and the line before the text, unless it starts with them. */
__attribute__((format(printf, 2, 3))) _Noreturn void sandbox_abort(sandbox *box, const char *format,
                                                                   ...);
_Noreturn void sandbox_abort_with(sandbox *box, bytes text);
_Noreturn void sandbox_stop(sandbox *box);
_Noreturn void sandbox_out_of_steps(sandbox *box);

/* Sets `error` to `text`, cut to size and made valid UTF-8. */
void sandbox_set_error(sandbox *box, bytes text);

static inline void sandbox_charge(sandbox *box, uint64_t steps)
{
    if (steps > MAX_STEPS - box->steps) sandbox_out_of_steps(box);
    box->steps += steps;
}

/* The string at `index`, which must be one. It lasts as long as the call. */
static inline bytes sandbox_string(const sandbox *box, int index)
{
    size_t size = 0;
    const char *data = lua_tolstring(box->lua, index, &size);
    return bytes_of(data, size);
}

static inline void sandbox_push_string(sandbox *box, bytes string)
{
    sandbox_charge(box, 2 + box->shape.longest_bucket / 2);
    lua_pushlstring(box->lua, (const char *)string.data, string.size);
}

/* Pushes an empty table with room for `count` items, in a block that cannot pass for a hash part.
 */
void sandbox_push_array(sandbox *box, size_t count);

/* The only way to give contracts a C function: as a closure, whose address is in the heap.
 * Images take a closure with just one upvalue for a constant, so it must never write that. */
void sandbox_push_function(sandbox *box, lua_CFunction function);
/* Adds each function of a list that ends in NULLs to the table on top of the stack. */
void sandbox_set_functions(sandbox *box, const luaL_Reg *functions);
