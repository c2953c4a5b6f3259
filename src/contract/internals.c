#include "contract/internals.h"

#include <string.h>

#include "base/memory.h"

/* lobject.h's tags: a type, and its variant in the next bits. */
enum {
    TAG_INTEGER = LUA_TNUMBER,
    TAG_SHORT_STRING = LUA_TSTRING,
    TAG_LUA_CLOSURE = LUA_TFUNCTION,
    TAG_C_CLOSURE = LUA_TFUNCTION | 2 << 4,
    TAG_PROTOTYPE = LUA_NUMTYPES + 1,
    TAG_IS_OBJECT = 1 << 6, /* in a value, not in the object itself */
};

enum {
    UPVALUE_DESCRIPTION_BYTES = 16
};

/* How every object starts. */
typedef struct any_object {
    const struct any_object *next_object;
    uint8_t tag;
} any_object;

/* lobject.h's TValue. */
typedef struct {
    union {
        const void *object;
        int64_t integer;
    };
    uint8_t tag;
} tagged_value;

/* The start of lstate.h's global_State. */
typedef struct global_state {
    lua_Alloc allocator;
    void *allocator_context;
    size_t collector_counts[4];
    struct {
        void *buckets;
        int count, size;
    } strings;
    tagged_value registry, nil;
    unsigned seed;
    uint8_t collector_settings[11];
    const any_object *objects;
    const void *collector_lists[8];
    const any_object *fixed_objects;
} global_state;

/* lobject.h's TString, up to its characters. */
typedef struct string_object {
    const void *next_object;
    uint8_t tag, marked, extra, size;
    unsigned hash;
    const struct string_object *next_in_bucket;
} string_object;

/* The start of lobject.h's LClosure, or of its CClosure, which has a C function last. */
typedef struct {
    const void *next_object;
    uint8_t tag, marked, upvalue_count;
    const void *next_gray;
    const prototype *compiled;
} closure_object;

const prototype *internals_prototype(lua_State *lua, int index)
{
    return ((const closure_object *)lua_topointer(lua, index))->compiled;
}

int internals_line(const prototype *f, int pc)
{
    int known_pc = -1;
    int line = f->first_line;
    for (int i = 0; i < f->line_mark_count && f->line_marks[i].pc <= pc; i++) {
        known_pc = f->line_marks[i].pc;
        line = f->line_marks[i].line;
    }
    while (known_pc < pc) line += f->line_steps[++known_pc];
    return line;
}

bool internals_match(void)
{
    static const char EXPECTED[] = "$LuaVersion: " INTERNALS_RELEASE " ";
    return strncmp(lua_ident, EXPECTED, sizeof EXPECTED - 1) == 0 && sizeof(void *) == 8 &&
           sizeof(lua_Integer) == 8 && sizeof(lua_Number) == 8 &&
           __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
}

void internals_fix_seed(void *state, size_t size, lua_Alloc allocator, void *allocator_context)
{
    global_state *found = NULL;
    for (size_t at = 0; !found && at + sizeof *found <= size; at += sizeof(void *)) {
        global_state *here = (global_state *)((uint8_t *)state + at);
        if (here->allocator == allocator && here->allocator_context == allocator_context)
            found = here;
    }
    INVARIANT(found && found->collector_counts[0] == size && found->nil.tag == LUA_TNUMBER);
    found->seed = FIXED_SEED;
}

bool internals_is_short_string(size_t block_size)
{
    return block_size <= sizeof(string_object) + SHORT_STRING_BYTES + 1;
}

size_t internals_bucket_length(const void *newest_string)
{
    size_t length = 0;
    for (const string_object *s = newest_string; s; s = s->next_in_bucket) length++;
    return length;
}

int internals_bucket_count(const lua_State *lua)
{
    return ((const thread_object *)lua)->global->strings.size;
}

static void visit_prototype(const prototype *f, block_visitor visit, void *context)
{
    visit(context, f, sizeof *f);
    visit(context, f->constants, (size_t)f->constant_count * sizeof(tagged_value));
    visit(context, f->code, (size_t)f->code_size * sizeof *f->code);
    visit(context, f->inner, (size_t)f->inner_count * sizeof(void *));
    visit(context, f->upvalues, (size_t)f->upvalue_count * UPVALUE_DESCRIPTION_BYTES);
    visit(context, f->line_steps, (size_t)f->line_step_count);
    visit(context, f->line_marks, (size_t)f->line_mark_count * sizeof *f->line_marks);
    visit(context, f->locals, (size_t)f->local_count * sizeof *f->locals);
}

/* A long string is not among these, since it gets its hash when it is first used as a key. */
static void visit_constants(const any_object *list, block_visitor visit, void *context)
{
    for (const any_object *o = list; o; o = o->next_object) {
        const closure_object *closure = (const closure_object *)o;
        if (o->tag == TAG_SHORT_STRING)
            visit(context, o, sizeof(string_object) + ((const string_object *)o)->size + 1);
        else if (o->tag == TAG_PROTOTYPE)
            visit_prototype((const prototype *)o, visit, context);
        else if (o->tag == TAG_LUA_CLOSURE)
            visit(context, o, sizeof *closure + closure->upvalue_count * sizeof(void *));
        else if (o->tag == TAG_C_CLOSURE && closure->upvalue_count == 1)
            visit(context, o, sizeof *closure + sizeof(tagged_value));
    }
}

void internals_each_constant(const lua_State *lua, block_visitor visit, void *context)
{
    const global_state *global = ((const thread_object *)lua)->global;
    visit_constants(global->objects, visit, context);
    visit_constants(global->fixed_objects, visit, context);
}

const string_object *lua_s_new_string(lua_State *lua, const char *text,
                                      size_t size) __asm__("luaS_newlstr");
void lua_s_number_to_text(lua_State *lua, tagged_value *number) __asm__("__real_luaO_tostring");
__attribute__((used)) void
internals_number_to_text(lua_State *lua, tagged_value *number) __asm__("__wrap_luaO_tostring");

/* Keys are often made with `..` from an integer, and Lua's own conversion calls snprintf. */
void internals_number_to_text(lua_State *lua, tagged_value *number)
{
    if (number->tag != TAG_INTEGER) {
        lua_s_number_to_text(lua, number);
        return;
    }
    char text[sizeof "-9223372036854775808"];
    size_t start = sizeof text;
    uint64_t rest = number->integer < 0 ? -(uint64_t)number->integer : (uint64_t)number->integer;
    do text[--start] = (char)('0' + rest % 10);
    while (rest /= 10);
    if (number->integer < 0) text[--start] = '-';
    number->object = lua_s_new_string(lua, text + start, sizeof text - start);
    number->tag = TAG_SHORT_STRING | TAG_IS_OBJECT;
}
