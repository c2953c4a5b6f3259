/* All that the sandbox knows of liblua beyond its public headers: where the hash seed is kept,
 * how frames, strings, tables and compiled functions are laid out, and two calls that its
 * interpreter makes, which the linker sends here instead (`--wrap`, in CMakeLists.txt).
 * internals_match says whether the linked library is the release that this describes. */
#pragma once

#include <lua.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define INTERNALS_RELEASE "Lua 5.4.4"

enum {
    FIXED_SEED = 0x53686572,
    SHORT_STRING_BYTES = 40, /* longer strings are not interned, and compare byte by byte */
    TABLE_NODE_BYTES = 24,   /* a table's hash part is a power of two of these */
    STACK_SLOT_BYTES = 16,   /* and its array part any number of these */
};

/* The instructions that can cost more than a step or show a miscompilation, as lopcodes.h numbers
 * them. */
typedef enum {
    OP_LOADI = 1,
    OP_LOADK = 3,
    OP_LOADKX = 4,
    OP_LFALSESKIP = 6,
    OP_LOADTRUE = 7,
    OP_LOADNIL = 8,
    OP_GETUPVAL = 9,
    OP_GETTABUP = 11,
    OP_GETTABLE = 12,
    OP_GETI = 13,
    OP_GETFIELD = 14,
    OP_SETTABUP = 15,
    OP_SETTABLE = 16,
    OP_SETI = 17,
    OP_SETFIELD = 18,
    OP_SELF = 20,
    OP_MODK = 25,
    OP_MOD = 37,
    OP_BAND = 41,
    OP_BXOR = 43,
    OP_LEN = 52,
    OP_CONCAT = 53,
    OP_JMP = 56,
    OP_EQ = 57,
    OP_LT = 58,
    OP_LE = 59,
    OP_EQK = 60,
    OP_TEST = 66,
    OP_TESTSET = 67,
    OP_CALL = 68,
    OP_TAILCALL = 69,
    OP_RETURN = 70,
    OP_FORPREP = 74,
    OP_SETLIST = 78,
    OPCODE_COUNT = 128,
} opcode;

typedef struct {
    opcode op;
    int a, b, c; /* register r is at index r + 1 of the running function's stack */
    bool k;
} instruction;

/* lstate.h's CallInfo. */
typedef struct {
    const uint8_t *function, *top;
    const void *previous, *next;
    const uint32_t *saved_pc;
    const void *rest[3];
} call_frame;

/* The start of lstate.h's lua_State. */
typedef struct {
    const void *next_object;
    uint8_t tag, marked, status, allows_hook;
    uint16_t frame_count;
    const uint8_t *top;
    const struct global_state *global;
    call_frame *frame;
    const void *stack_and_lists[7];
    call_frame first_frame;
    lua_Hook hook;
} thread_object;

/* lobject.h's Proto: a compiled function. */
typedef struct prototype {
    const void *next_object;
    uint8_t tag, marked, parameter_count, is_vararg, register_count;
    int upvalue_count, constant_count, code_size, line_step_count, inner_count, local_count;
    int line_mark_count, first_line, last_line;
    const void *constants;
    const uint32_t *code;
    const struct prototype *const *inner;
    const void *upvalues;
    const int8_t *line_steps; /* from the instruction before, unless this one has a mark */
    const struct {
        int pc, line;
    } * line_marks;
    const struct {
        const void *name;
        int start_pc, end_pc;
    } * locals;
    const void *source, *next_gray;
} prototype;

/* Of the Lua function at `index`. */
const prototype *internals_prototype(lua_State *lua, int index);
int internals_line(const prototype *f, int pc);

/* Of an OP_JMP, from the instruction after it. */
static inline int internals_jump_offset(uint32_t word)
{
    return (int)(word >> 7) - 0xFFFFFF;
}

static inline instruction internals_decode(uint32_t word)
{
    return (instruction){.op = (opcode)(word & 0x7F),
                         .a = (int)(word >> 7 & 0xFF),
                         .k = word >> 15 & 1,
                         .b = (int)(word >> 16 & 0xFF),
                         .c = (int)(word >> 24)};
}

/* While a state has a hook, the interpreter calls luaG_traceexec before each instruction, to work
 * out whether the hook is due. A function with this attribute takes its place, and returns 1. */
#define INTERNALS_BEFORE_INSTRUCTION __asm__("__wrap_luaG_traceexec") __attribute__((used))

int internals_original_tracing(lua_State *lua, const uint32_t *pc) __asm__("__real_luaG_traceexec");

/* A state with no hook calls it too, once after its stack has moved. */
static inline lua_Hook internals_hook(const lua_State *lua)
{
    return ((const thread_object *)lua)->hook;
}

/* Notes which instruction comes next, which gives errors their line. */
static inline instruction internals_reach(lua_State *lua, const uint32_t *pc)
{
    ((thread_object *)lua)->frame->saved_pc = pc + 1;
    return internals_decode(*pc);
}

/* Lets the API see every register. Never before an instruction that takes values up to the top. */
static inline void internals_expose_registers(lua_State *lua)
{
    thread_object *thread = (thread_object *)lua;
    thread->top = thread->frame->top;
}

/* The running function's registers, and the values above them that an instruction has left. */
static inline size_t internals_slots_in_use(const lua_State *lua)
{
    const thread_object *thread = (const thread_object *)lua;
    const uint8_t *top = thread->top > thread->frame->top ? thread->top : thread->frame->top;
    return (size_t)(top - thread->frame->function) / STACK_SLOT_BYTES - 1;
}

/* Whether a call from here would go deeper than any so far. */
static inline bool internals_at_deepest_call(const lua_State *lua)
{
    return !((const thread_object *)lua)->frame->next;
}

bool internals_match(void);

/* Replaces the seed that lua_newstate draws from the clock and from addresses. Call it from that
 * function's second allocation, with the block of its first: nothing has been hashed yet. */
void internals_fix_seed(void *state, size_t size, lua_Alloc allocator, void *allocator_context);

/* Whether a string object of this size is interned. */
bool internals_is_short_string(size_t block_size);
/* How many strings share a bucket with the newest interned string, itself included. */
size_t internals_bucket_length(const void *newest_string);
int internals_bucket_count(const lua_State *lua);

/* Visits the blocks that Lua never writes again, as long as the collector stays off and the count
 * of buckets stays the same: interned strings, compiled functions, and closures, but for those in C
 * that have more than one upvalue. */
typedef void (*block_visitor)(void *context, const void *block, size_t size);
void internals_each_constant(const lua_State *lua, block_visitor visit, void *context);
