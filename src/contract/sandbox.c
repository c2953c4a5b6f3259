#include "contract/sandbox.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "base/memory.h"
#include "base/text.h"
#include "contract/internals.h"

#define HEAP_ALIGNMENT ((size_t)1 << 32)

enum {
    BLOCK_ALIGNMENT = 8,
    BYTES_A_STEP = 16,
    COUNTED_SLOTS_A_STEP = 8,
    RESIDENT_BYTES = 256 * KIB, /* pages past this go back to the system after each use */
    HANDLER_INDEX = 1,          /* where the stack keeps on_error */
    FIRST_STACK_SLOTS = 60,     /* enough that a small call never moves the stack */
    FIRST_CALL_FRAMES = 6,
};

/* Takes address space only: a page costs nothing until it is written. */
static uint8_t *map_heap(void)
{
    size_t span = HEAP_ALIGNMENT + MAX_HEAP_BYTES;
    uint8_t *start =
        mmap(NULL, span, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    bool four_gib_of_address_space_are_free = start != MAP_FAILED;
    INVARIANT(four_gib_of_address_space_are_free);

    size_t before = -(uintptr_t)start % HEAP_ALIGNMENT;
    uint8_t *heap = start + before;
    if (before > 0) munmap(start, before);
    munmap(heap + MAX_HEAP_BYTES, HEAP_ALIGNMENT - before);
    INVARIANT(mprotect(heap, MAX_HEAP_BYTES, PROT_READ | PROT_WRITE) == 0);
    madvise(heap, MAX_HEAP_BYTES, MADV_NOHUGEPAGE);
    return heap;
}

void sandbox_open(sandbox *box)
{
    *box = (sandbox){.heap = map_heap(), .c_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0)};
    INVARIANT(box->c_locale);
}

void sandbox_close(sandbox *box)
{
    munmap(box->heap, MAX_HEAP_BYTES);
    freelocale(box->c_locale);
    buffer_free(&box->error);
    buffer_free(&box->message);
    buffer_free(&box->scratch);
}

static size_t aligned(size_t size)
{
    return (size + BLOCK_ALIGNMENT - 1) & ~(size_t)(BLOCK_ALIGNMENT - 1);
}

/* A string is linked into its bucket after it is allocated, so it is measured one block later. */
static void measure_newest_string(sandbox *box)
{
    size_t length = internals_bucket_length(box->shape.newest_string);
    box->shape.newest_string = NULL;
    box->shape.longest_bucket = MAX_OF(box->shape.longest_bucket, length);
    sandbox_charge(box, length / 2);
}

static bool could_be_hash_part(size_t size)
{
    size_t nodes = size / TABLE_NODE_BYTES;
    return size % TABLE_NODE_BYTES == 0 && (nodes & (nodes - 1)) == 0;
}

/* Lua gives the type of a new object, and LUA_TNIL for any other block, such as a table's parts.
 * Taking some other block for one of those only makes prices higher. */
static void note_new_block(sandbox *box, void *block, size_t size, size_t type)
{
    heap_shape *shape = &box->shape;
    if (type == LUA_TSTRING) {
        if (internals_is_short_string(size)) shape->newest_string = block;
    } else if (type == LUA_TFUNCTION) {
        sandbox_charge(box, size); /* each upvalue is searched for among the open ones */
    } else if (type == LUA_TNIL && could_be_hash_part(size)) {
        size_t nodes = size / TABLE_NODE_BYTES;
        shape->widest_table = MAX_OF(shape->widest_table, nodes);
        sandbox_charge(box, nodes / 2 * nodes / NODES_A_STEP); /* a lookup for each key moved in */
    }
}

static void *allocate(void *context, void *old, size_t old_size, size_t size)
{
    sandbox *box = context;
    if (size == 0) return NULL;
    if (box->shape.newest_string) measure_newest_string(box);
    if (old && size <= old_size) {
        /* Each rehash counts its table's array part, and then resizes it, if only to the same. */
        sandbox_charge(box, old_size / STACK_SLOT_BYTES / COUNTED_SLOTS_A_STEP);
        return old;
    }

    size_t start = box->shape.used;
    if (old && (uint8_t *)old + aligned(old_size) == box->heap + start) start -= aligned(old_size);
    if (size > MAX_HEAP_BYTES - start)
        sandbox_abort(box, "out of memory: a call may allocate %d MiB in all, garbage included",
                      MAX_HEAP_BYTES / MIB);
    sandbox_charge(box, 1 + size / BYTES_A_STEP);

    uint8_t *block = box->heap + start;
    box->shape.used = start + aligned(size);
    if (old && old != block) memcpy(block, old, old_size);
    if (!old) note_new_block(box, block, size, old_size);
    if (old || old_size == LUA_TNIL)
        box->shape.largest_array = MAX_OF(box->shape.largest_array, size);
    return block;
}

static void *allocate_while_starting(void *context, void *old, size_t old_size, size_t size)
{
    sandbox *box = context;
    bool only_the_state_exists = box->shape.used > 0 && box->shape.largest_array == 0;
    if (only_the_state_exists)
        internals_fix_seed(box->heap, box->shape.used, allocate_while_starting, box);
    return allocate(box, old, old_size, size);
}

static int on_error(lua_State *lua)
{
    sandbox *box = sandbox_of(lua);
    if (lua_type(lua, 1) == LUA_TSTRING) sandbox_abort_with(box, sandbox_string(box, 1));
    sandbox_abort(box, "an error was raised with a %s value; give it a string",
                  luaL_typename(lua, 1));
}

/* Lua keeps the frames of calls that have ended, so these are ready for every later call. */
static int make_call_frames(lua_State *lua)
{
    lua_Integer more = lua_tointeger(lua, 1);
    if (more == 0) return 0;
    lua_pushcfunction(lua, make_call_frames);
    lua_pushinteger(lua, more - 1);
    lua_call(lua, 1, 0);
    return 0;
}

void sandbox_start_bare(sandbox *box)
{
    box->shape = (heap_shape){0};
    box->restored_serial = 0;
    box->lua = lua_newstate(allocate_while_starting, box);
    INVARIANT(box->lua);
    lua_setallocf(box->lua, allocate, box);
    lua_gc(box->lua, LUA_GCSTOP);
    *(sandbox **)lua_getextraspace(box->lua) = box;
    lua_checkstack(box->lua, FIRST_STACK_SLOTS);

    lua_pushcfunction(box->lua, on_error);
    lua_pushcfunction(box->lua, make_call_frames);
    lua_pushinteger(box->lua, FIRST_CALL_FRAMES - 1);
    lua_call(box->lua, 1, 0);
}

void sandbox_release_pages(sandbox *box)
{
    if (MAX_OF(box->most_used, box->shape.used) <= RESIDENT_BYTES) return;
    box->most_used = box->shape.used = 0;
    box->restored_serial = 0;
    madvise(box->heap + RESIDENT_BYTES, MAX_HEAP_BYTES - RESIDENT_BYTES, MADV_DONTNEED);
    buffer_free(&box->scratch);
}

sandbox_ending sandbox_enter(sandbox *box, void (*body)(sandbox *box, void *context), void *context)
{
    locale_t outer_locale = uselocale(box->c_locale);
    box->ending = SANDBOX_FINISHED;
    if (_setjmp(box->exit) == 0) body(box, context);
    uselocale(outer_locale);
    return box->ending;
}

void sandbox_call(sandbox *box, int arguments)
{
    /* on_error never returns, but Lua skips it when the C stack overflows twice over. */
    if (lua_pcall(box->lua, arguments, 1, HANDLER_INDEX) != LUA_OK)
        sandbox_abort(box, "calls are nested too deeply");
}

void sandbox_set_error(sandbox *box, bytes text)
{
    static const char CUT[] = "...";
    buffer *error = &box->error;
    error->size = 0;
    if (text_is_utf8(text))
        buffer_append(error, text);
    else
        text_append_printable(error, text);
    if (error->size <= MAX_ERROR_BYTES) return;

    error->size = MAX_ERROR_BYTES - strlen(CUT);
    while ((error->data[error->size] & 0xC0) == 0x80) error->size--;
    buffer_append(error, bytes_of_text(CUT));
}

static int current_line(const sandbox *box)
{
    lua_Debug frame;
    for (int level = 0; lua_getstack(box->lua, level, &frame); level++) {
        lua_getinfo(box->lua, "l", &frame);
        if (frame.currentline > 0) return frame.currentline;
    }
    return box->line;
}

/* Enough of a long text to overfill an error, ending on a whole character. */
static bytes start_of(bytes text)
{
    size_t size = MIN_OF(text.size, MAX_ERROR_BYTES);
    for (int i = 0; i < 3 && size < text.size && (text.data[size] & 0xC0) == 0x80; i++) size++;
    return bytes_of(text.data, size);
}

static _Noreturn void leave(sandbox *box, sandbox_ending ending)
{
    box->ending = ending;
    _longjmp(box->exit, 1);
}

void sandbox_abort_with(sandbox *box, bytes text)
{
    buffer *message = &box->message;
    message->size = 0;
    buffer_append(message, box->contract);
    buffer_append(message, bytes_of_text(".lua:"));
    if (bytes_has_prefix(text, buffer_bytes(message))) {
        message->size = 0;
    } else {
        int line = current_line(box);
        if (line > 0) buffer_printf(message, "%d:", line);
        buffer_append_byte(message, ' ');
    }
    buffer_append(message, start_of(text));
    sandbox_set_error(box, buffer_bytes(message));
    leave(box, SANDBOX_ABORTED);
}

void sandbox_abort(sandbox *box, const char *format, ...)
{
    char text[2 * MAX_ERROR_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    sandbox_abort_with(box, bytes_of_text(text));
}

void sandbox_stop(sandbox *box)
{
    leave(box, SANDBOX_STOPPED);
}

void sandbox_out_of_steps(sandbox *box)
{
    box->steps = MAX_STEPS;
    sandbox_abort(box, "out of steps: the limit is %d. Look for an endless loop, or split the work",
                  MAX_STEPS);
}

void sandbox_push_array(sandbox *box, size_t count)
{
    sandbox_charge(box, count); /* which also keeps the count within an int */
    lua_createtable(box->lua,
                    (int)count + (count > 0 && could_be_hash_part(count * STACK_SLOT_BYTES)), 0);
}

void sandbox_push_function(sandbox *box, lua_CFunction function)
{
    lua_pushnil(box->lua);
    lua_pushcclosure(box->lua, function, 1);
}

void sandbox_set_functions(sandbox *box, const luaL_Reg *functions)
{
    for (; functions->name; functions++) {
        sandbox_push_function(box, functions->func);
        lua_setfield(box->lua, -2, functions->name);
    }
}
