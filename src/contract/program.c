#include "contract/program.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "contract/entries.h"
#include "contract/miscompiled.h"
#include "contract/source.h"

/* The stack of an image holds the sandbox's error handler, and then these. */
enum {
    RUNS_INDEX = 2, /* an array of each function's `run` */
    RETURNED_INDEX, /* while loading: what the top level returned */
};

enum {
    RESTORED_BYTES_A_STEP = 256,
    MAX_DECLARATION_BYTES = 2 * MAX_NAME_BYTES,
};

#define FUNCTION_FORM "{ params = { \"NAME: TYPE\", ... }, run = function(...) ... end }"

/* Holds what must be freed when loading aborts. */
typedef struct {
    const heap_image *base;
    bytes source;
    buffer text;
    buffer bytecode;
    program *loaded;
} loader;

static int append_bytecode(lua_State *lua, const void *part, size_t size, void *bytecode)
{
    (void)lua;
    buffer_append(bytecode, bytes_of(part, size));
    return 0;
}

static void load_chunk(sandbox *box, const buffer *chunk, const char *mode)
{
    char name[MAX_NAME_BYTES + sizeof "=.lua"];
    snprintf(name, sizeof name, "=%.*s.lua", BYTES_PRINTF(box->contract));
    if (luaL_loadbufferx(box->lua, (const char *)chunk->data, chunk->size, name, mode) != LUA_OK)
        sandbox_abort_with(box, sandbox_string(box, -1));
}

/* Pushes the top level. Going through bytecode keeps the compiler's garbage out of the image. */
static void compile(sandbox *box, loader *l)
{
    heap_image_restore(box, l->base);
    source_prepare(box, l->source, &l->text);
    load_chunk(box, &l->text, "t");
    miscompiled_refuse(box);
    lua_dump(box->lua, append_bytecode, &l->bytecode, false);
    heap_image_restore(box, l->base);
    lua_newtable(box->lua);
    load_chunk(box, &l->bytecode, "b");
}

static bytes copy_of(bytes original)
{
    return bytes_of(memory_copy(original.data, original.size), original.size);
}

/* Reads the declaration on top of the stack. */
static void read_parameter(sandbox *box, program_function *f)
{
    if (lua_type(box->lua, -1) != LUA_TSTRING || lua_rawlen(box->lua, -1) > MAX_DECLARATION_BYTES)
        sandbox_abort(box, "%.*s: each of params must be a string such as \"amount: integer\"",
                      BYTES_PRINTF(f->name));
    bytes declaration = sandbox_string(box, -1);
    parameter parsed;
    const char *fault = parameter_parse(declaration, &parsed);
    for (size_t i = 0; !fault && i < f->parameter_count; i++)
        if (bytes_equal(f->parameters[i].name, parsed.name)) fault = "that name is used twice";
    if (fault)
        sandbox_abort(box, "%.*s: parameter \"%.*s\": %s", BYTES_PRINTF(f->name),
                      BYTES_PRINTF(declaration), fault);
    parsed.name = copy_of(parsed.name);
    parsed.type = copy_of(parsed.type);
    f->parameters[f->parameter_count++] = parsed;
}

static void read_parameters(sandbox *box, program_function *f, int params)
{
    if (!lua_istable(box->lua, params))
        sandbox_abort(box, "%.*s: params must be a list of strings", BYTES_PRINTF(f->name));
    entry_list list = entries_collect(box, params);
    entries_release(box, list);
    if (list.count > MAX_CALL_ARGUMENTS)
        sandbox_abort(box, "%.*s has more than %d parameters: pass some in a json one",
                      BYTES_PRINTF(f->name), MAX_CALL_ARGUMENTS);
    f->parameters = NEW_ARRAY(parameter, list.count);
    for (size_t position = 1; position <= list.count; position++) {
        lua_rawgeti(box->lua, params, (lua_Integer)position);
        read_parameter(box, f);
        lua_pop(box->lua, 1);
    }
}

/* The line on which the value at `index` starts if it is a Lua function, or else 0. */
static int line_of_function(sandbox *box, int index)
{
    if (!lua_isfunction(box->lua, index) || lua_iscfunction(box->lua, index)) return 0;
    lua_Debug about;
    lua_pushvalue(box->lua, index);
    lua_getinfo(box->lua, ">S", &about);
    return about.linedefined;
}

/* Reads {params, run} at `definition`, and leaves `run` on the stack. */
static void read_function(sandbox *box, program_function *f, int definition)
{
    if (lua_istable(box->lua, definition)) {
        lua_getfield(box->lua, definition, "run");
        f->line = line_of_function(box, -1);
    }
    box->line = f->line ? f->line : line_of_function(box, definition);
    if (f->line == 0) sandbox_abort(box, "%.*s must be " FUNCTION_FORM, BYTES_PRINTF(f->name));

    entry_list fields = entries_collect(box, definition);
    for (size_t i = 0; i < fields.count; i++) {
        entry field = *entries_at(box, fields, i);
        if (bytes_equal(field.string, bytes_of_text("params")))
            read_parameters(box, f, field.index + 1);
        else if (!bytes_equal(field.string, bytes_of_text("run")))
            sandbox_abort(box, "%.*s has a field \"%.*s\", but only params and run are known",
                          BYTES_PRINTF(f->name), BYTES_PRINTF(field.string));
    }
    entries_release(box, fields);
    box->line = 0;
}

static void read_functions(sandbox *box, program *p)
{
    entry_list list = {0};
    if (lua_istable(box->lua, RETURNED_INDEX)) list = entries_collect(box, RETURNED_INDEX);
    if (list.count == 0 || list.count > MAX_FUNCTIONS)
        sandbox_abort(box,
                      "a contract must return a table of 1 to %d functions: end it with "
                      "return { NAME = " FUNCTION_FORM " }",
                      MAX_FUNCTIONS);
    entries_sort(box, list, entry_compare);

    p->functions = NEW_ARRAY(program_function, list.count);
    for (size_t i = 0; i < list.count; i++) {
        entry named = *entries_at(box, list, i);
        if (!name_is_valid(named.string))
            sandbox_abort(box,
                          "\"%.*s\" cannot name a function: use 1 to %d letters, digits, _ and -, "
                          "starting with a letter or _",
                          BYTES_PRINTF(named.string), MAX_NAME_BYTES);
        program_function *f = &p->functions[p->function_count++];
        f->name = copy_of(named.string);
        read_function(box, f, named.index + 1);
        lua_rawseti(box->lua, RUNS_INDEX, (lua_Integer)p->function_count);
    }
    entries_release(box, list);
}

static void load(sandbox *box, void *context)
{
    loader *l = context;
    compile(box, l);
    sandbox_call(box, 0);
    read_functions(box, l->loaded);
    lua_settop(box->lua, RUNS_INDEX);
    if (box->shape.used > MAX_IMAGE_BYTES)
        sandbox_abort(box, "the top level allocates more than %d MiB: keep large data in keys",
                      MAX_IMAGE_BYTES / MIB);
    l->loaded->image = heap_image_save(box);
}

program *program_load(sandbox *box, const heap_image *base, bytes source)
{
    loader l = {.base = base, .source = source, .loaded = NEW(program)};
    box->source_size = l.loaded->source_size = source.size;
    box->line = 0;
    box->transaction = NULL;
    box->steps = 0;
    sandbox_ending ending = sandbox_enter(box, load, &l);
    l.loaded->load_steps = box->steps;
    buffer_free(&l.text);
    buffer_free(&l.bytecode);
    if (ending == SANDBOX_FINISHED) return l.loaded;
    program_free(l.loaded);
    return NULL;
}

void program_free(program *p)
{
    for (size_t i = 0; i < p->function_count; i++) {
        program_function *f = &p->functions[i];
        for (size_t j = 0; j < f->parameter_count; j++) {
            free((void *)f->parameters[j].name.data);
            free((void *)f->parameters[j].type.data);
        }
        free(f->parameters);
        free((void *)f->name.data);
    }
    free(p->functions);
    heap_image_free(&p->image);
    free(p);
}

void program_describe(const program *p, buffer *out)
{
    encode_array(out, p->function_count);
    for (size_t i = 0; i < p->function_count; i++) {
        const program_function *f = &p->functions[i];
        encode_array(out, 2);
        encode_text(out, f->name);
        encode_array(out, f->parameter_count);
        for (size_t j = 0; j < f->parameter_count; j++) {
            encode_array(out, 2);
            encode_text(out, f->parameters[j].name);
            encode_text(out, f->parameters[j].type);
        }
    }
}

/* Scratch for the text of an abort. It is the sandbox's, so the jump leaks nothing. */
static buffer *start_text(sandbox *box)
{
    box->scratch.size = 0;
    return &box->scratch;
}

static const program_function *find_function(sandbox *box, const program *p, bytes name)
{
    for (size_t i = 0; i < p->function_count; i++)
        if (bytes_equal(p->functions[i].name, name)) return &p->functions[i];

    buffer *text = start_text(box);
    buffer_printf(text, "there is no function \"%.*s\"; the contract has ", BYTES_PRINTF(name));
    for (size_t i = 0; i < p->function_count; i++)
        buffer_printf(text, "%s%.*s", i ? ", " : "", BYTES_PRINTF(p->functions[i].name));
    sandbox_abort_with(box, buffer_bytes(text));
}

static void check_argument_count(sandbox *box, const program_function *f, size_t given)
{
    if (given == f->parameter_count) return;
    buffer *text = start_text(box);
    buffer_printf(text, "%.*s takes %zu argument%s but got %zu: call %.*s(", BYTES_PRINTF(f->name),
                  f->parameter_count, f->parameter_count == 1 ? "" : "s", given,
                  BYTES_PRINTF(f->name));
    for (size_t i = 0; i < f->parameter_count; i++)
        buffer_printf(text, "%s%.*s: %.*s", i ? ", " : "", BYTES_PRINTF(f->parameters[i].name),
                      BYTES_PRINTF(f->parameters[i].type));
    buffer_append_byte(text, ')');
    sandbox_abort_with(box, buffer_bytes(text));
}

void program_call(sandbox *box, const program *p, const call *c)
{
    heap_image_restore(box, &p->image);
    box->source_size = p->source_size;
    box->line = 0;
    const program_function *f = find_function(box, p, c->function);
    box->line = f->line;
    sandbox_charge(box, p->image.shape.used / RESTORED_BYTES_A_STEP);
    check_argument_count(box, f, c->argument_count);

    luaL_checkstack(box->lua, (int)f->parameter_count + LUA_MINSTACK, NULL);
    lua_rawgeti(box->lua, RUNS_INDEX, f - p->functions + 1);
    decoder arguments = decoder_of(c->arguments);
    for (size_t i = 0; i < f->parameter_count; i++)
        parameter_push_argument(box, f->name, &f->parameters[i], &arguments);
    sandbox_call(box, (int)f->parameter_count);
}
