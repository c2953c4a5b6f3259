#include "contract/library.h"

#include "contract/meter.h"

enum {
    STEPS_A_CALL = 8,
    STEPS_AN_ERROR = 200,
};

bytes library_make_text(sandbox *box, int index)
{
    lua_State *lua = box->lua;
    int type = lua_type(lua, index);
    if (type == LUA_TNUMBER) {
        meter_refuse_float(box, index);
        sandbox_charge(box, STEPS_A_CALL + box->shape.longest_bucket / 2);
    } else if (type != LUA_TSTRING) {
        index = lua_absindex(lua, index);
        const char *truth = lua_toboolean(lua, index) ? "true" : "false";
        sandbox_push_string(box,
                            bytes_of_text(type == LUA_TBOOLEAN ? truth : lua_typename(lua, type)));
        lua_replace(lua, index);
    }
    return sandbox_string(box, index);
}

lua_Integer library_optional_integer(lua_State *lua, int index, lua_Integer otherwise)
{
    if (lua_type(lua, index) == LUA_TSTRING) luaL_typeerror(lua, index, "number");
    return luaL_optinteger(lua, index, otherwise);
}

static int base_tostring(lua_State *lua)
{
    luaL_checkany(lua, 1);
    lua_settop(lua, 1);
    library_make_text(sandbox_of(lua), 1);
    return 1;
}

static int base_pcall(lua_State *lua)
{
    sandbox *box = sandbox_of(lua);
    luaL_checkany(lua, 1);
    sandbox_charge(box, STEPS_A_CALL + (uint64_t)lua_gettop(lua));
    bool succeeded = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0) == LUA_OK;
    /* To name the variable at fault, Lua reads the whole function that failed. */
    if (!succeeded) sandbox_charge(box, STEPS_AN_ERROR + box->source_size);
    sandbox_charge(box, (uint64_t)lua_gettop(lua));
    luaL_checkstack(lua, 1, NULL);
    lua_pushboolean(lua, succeeded);
    lua_insert(lua, 1);
    return lua_gettop(lua);
}

static int64_t power_operand(lua_State *lua, int index)
{
    if (!lua_isinteger(lua, index))
        luaL_error(lua, "^ takes two integers, and gives one: it has no roots or fractions");
    return lua_tointeger(lua, index);
}

/* source.h turns `a ^ b` into `a ^ (true ^ b)`. The inner call keeps b for the outer one. */
static int boolean_power(lua_State *lua)
{
    if (lua_isboolean(lua, 1)) {
        if (power_operand(lua, 2) < 0) luaL_error(lua, "^ takes no negative power: divide with //");
        lua_replace(lua, lua_upvalueindex(1));
        return 1;
    }
    sandbox_charge(sandbox_of(lua), STEPS_A_CALL);
    int64_t base = power_operand(lua, 1);
    int64_t result = 1;
    for (int64_t left = lua_tointeger(lua, lua_upvalueindex(1)); left > 0; left /= 2)
        if ((left % 2 && __builtin_mul_overflow(result, base, &result)) ||
            (left > 1 && __builtin_mul_overflow(base, base, &base)))
            luaL_error(lua, "overflow: the result of ^ does not fit in 64 bits");
    lua_pushinteger(lua, result);
    return 1;
}

/* Gives the type of the value under the top a metatable that holds the top as `event`. */
static void set_metamethod(lua_State *lua, const char *event)
{
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, event);
    lua_setmetatable(lua, -2);
    lua_pop(lua, 1);
}

/* Sets the global `name` to a new table, and leaves that on the stack. */
static void open_table(sandbox *box, stock_library *stock, const char *name, int room)
{
    lua_createtable(box->lua, 0, room);
    stock_set_functions(box, stock, name);
    lua_pushvalue(box->lua, -1);
    lua_setglobal(box->lua, name);
}

void library_open(sandbox *box, stock_library *stock)
{
    static const luaL_Reg BASE[] = {
        {"tostring", base_tostring}, {"pcall", base_pcall}, {NULL, NULL}};
    lua_State *lua = box->lua;
    int old_top = lua_gettop(lua);

    /* Tables are made at their full size, because every call copies the garbage too. */
    lua_createtable(lua, 0, 16);
    stock_set_functions(box, stock, "_G");
    sandbox_set_functions(box, BASE);
    sandbox_set_functions(box, TABLE_ITERATORS);
    lua_rawseti(lua, LUA_REGISTRYINDEX, LUA_RIDX_GLOBALS);

    open_table(box, stock, "utf8", 4);
    open_table(box, stock, "table", 8);
    sandbox_set_functions(box, TABLE_FUNCTIONS);
    open_table(box, stock, "math", 16);
    lua_pushinteger(lua, LUA_MAXINTEGER);
    lua_setfield(lua, -2, "maxinteger");
    lua_pushinteger(lua, LUA_MININTEGER);
    lua_setfield(lua, -2, "mininteger");

    lua_pushliteral(lua, "");
    open_table(box, stock, "string", 16);
    sandbox_set_functions(box, MATCHING_FUNCTIONS);
    set_metamethod(lua, "__index");

    lua_pushboolean(lua, true);
    lua_pushnil(lua);
    lua_pushnil(lua); /* a closure that writes an upvalue needs two: see sandbox_push_function */
    lua_pushcclosure(lua, boolean_power, 2);
    set_metamethod(lua, "__pow");
    lua_settop(lua, old_top);
}
