#include "contract/meter.h"

#include "base/memory.h"
#include "contract/internals.h"

enum {
    COMPARED_BYTES_A_STEP = 256, /* memcmp */
    ORDERED_BYTES_A_STEP = 2,    /* strcoll, which Lua calls again after every NUL */
    VALUES_A_STEP = 4,
    NUMBER_TO_TEXT_STEPS = 8,
    FLOAT_REMAINDER_STEPS = 200, /* fmod takes a turn for each bit between two exponents */
};

/* What an instruction may cost beyond its one step. */
typedef enum {
    FLAT,
    BY_LOOKUP,
    BY_OPERANDS,
    BY_NILS,
    BY_VALUES,
    BY_CALL, /* by its values, too */
} pricing;

static const uint8_t PRICING[OPCODE_COUNT] = {
    [OP_GETTABUP] = BY_LOOKUP, [OP_GETI] = BY_LOOKUP,       [OP_GETFIELD] = BY_LOOKUP,
    [OP_SETTABUP] = BY_LOOKUP, [OP_SETI] = BY_LOOKUP,       [OP_SETFIELD] = BY_LOOKUP,
    [OP_SELF] = BY_OPERANDS,   [OP_GETTABLE] = BY_OPERANDS, [OP_SETTABLE] = BY_OPERANDS,
    [OP_LEN] = BY_OPERANDS,    [OP_CONCAT] = BY_OPERANDS,   [OP_EQ] = BY_OPERANDS,
    [OP_EQK] = BY_OPERANDS,    [OP_LT] = BY_OPERANDS,       [OP_LE] = BY_OPERANDS,
    [OP_MOD] = BY_OPERANDS,    [OP_MODK] = BY_OPERANDS,     [OP_FORPREP] = BY_OPERANDS,
    [OP_LOADNIL] = BY_NILS,    [OP_CALL] = BY_CALL,         [OP_TAILCALL] = BY_VALUES,
    [OP_RETURN] = BY_VALUES,   [OP_SETLIST] = BY_VALUES,
};

static size_t string_size(const sandbox *box, int index)
{
    return lua_type(box->lua, index) == LUA_TSTRING ? lua_rawlen(box->lua, index) : 0;
}

static bool is_float(const sandbox *box, int index)
{
    return !lua_isinteger(box->lua, index) && lua_type(box->lua, index) == LUA_TNUMBER;
}

uint64_t meter_string_lookup_price(const sandbox *box, size_t key_size)
{
    if (key_size <= SHORT_STRING_BYTES) return meter_lookup_price(box);
    size_t compared = MIN_OF(key_size * box->shape.widest_table, box->shape.used);
    return 2 * meter_lookup_price(box) + compared / COMPARED_BYTES_A_STEP;
}

uint64_t meter_length_price(const sandbox *box)
{
    return MIN_OF(box->shape.widest_table, 64) / 2 + 8 * meter_lookup_price(box);
}

uint64_t meter_order_price(const sandbox *box, int left, int right)
{
    size_t left_size = string_size(box, left);
    if (left_size == 0) return 0;
    size_t right_size = string_size(box, right);
    return MIN_OF(left_size, right_size) / ORDERED_BYTES_A_STEP;
}

void meter_refuse_float(sandbox *box, int index)
{
    if (is_float(box, index))
        sandbox_abort(box, "a float cannot become text: divide with // instead of /, or round it "
                           "with math.floor");
}

static uint64_t concatenation_price(sandbox *box, int first, int count)
{
    uint64_t price = box->shape.longest_bucket / 2;
    for (int index = first; index < first + count; index++) {
        price++;
        if (lua_type(box->lua, index) != LUA_TNUMBER) continue;
        meter_refuse_float(box, index);
        price += NUMBER_TO_TEXT_STEPS + box->shape.longest_bucket / 2;
    }
    return price;
}

/* The one place where the VM itself still reads a string as a number. */
static void check_loop_bounds(sandbox *box, int first)
{
    for (int index = first; index < first + 3; index++)
        if (lua_type(box->lua, index) == LUA_TSTRING)
            sandbox_abort(box, "the bounds of a 'for' must be numbers: use tonumber on a string");
}

static void check_depth(sandbox *box)
{
    lua_Debug frame;
    if (lua_getstack(box->lua, MAX_CALL_DEPTH, &frame))
        sandbox_abort(box, "calls are nested more than %d deep. Look for endless recursion",
                      MAX_CALL_DEPTH);
}

/* An operand of 0 means "every value up to the top of the stack", as after `...`. */
static uint64_t values_price(const sandbox *box, int operand)
{
    return (operand ? (uint64_t)operand : internals_slots_in_use(box->lua)) / VALUES_A_STEP;
}

static uint64_t price_by_operands(sandbox *box, instruction next)
{
    int a = next.a + 1;
    int b = next.b + 1;
    int c = next.c + 1;
    internals_expose_registers(box->lua);
    switch (next.op) {
    case OP_SELF:
        return meter_string_lookup_price(box, next.k ? MAX_NAME_BYTES : string_size(box, c));
    case OP_GETTABLE: return meter_string_lookup_price(box, string_size(box, c));
    case OP_SETTABLE: return meter_string_lookup_price(box, string_size(box, b));
    case OP_LEN: return lua_istable(box->lua, b) ? meter_length_price(box) : 0;
    case OP_CONCAT: return concatenation_price(box, a, next.b);
    case OP_EQ:
    case OP_EQK: return string_size(box, a) / COMPARED_BYTES_A_STEP;
    case OP_LT:
    case OP_LE: return meter_order_price(box, a, b);
    case OP_MOD: return is_float(box, b) || is_float(box, c) ? FLOAT_REMAINDER_STEPS : 0;
    case OP_MODK: return is_float(box, b) ? FLOAT_REMAINDER_STEPS : 0;
    case OP_FORPREP: check_loop_bounds(box, a); return 0;
    default: return 0;
    }
}

static uint64_t extra_price(sandbox *box, instruction next)
{
    switch (PRICING[next.op]) {
    case BY_LOOKUP: return meter_lookup_price(box);
    case BY_OPERANDS: return price_by_operands(box, next);
    case BY_NILS: return values_price(box, next.b + 1);
    case BY_CALL:
        if (internals_at_deepest_call(box->lua)) check_depth(box);
        return values_price(box, next.b);
    default: return values_price(box, next.b);
    }
}

static __attribute__((noinline)) int charge_with_care(sandbox *box, const uint32_t *pc)
{
    instruction next = internals_decode(*pc);
    sandbox_charge(box, 1 + (PRICING[next.op] == FLAT ? 0 : extra_price(box, next)));
    return 1;
}

static void never_called(lua_State *lua, lua_Debug *event)
{
    (void)lua, (void)event;
    bool the_linker_wrapped_lua_s_tracing = false;
    INVARIANT(the_linker_wrapped_lua_s_tracing);
}

int meter_before_instruction(lua_State *lua, const uint32_t *pc) INTERNALS_BEFORE_INSTRUCTION;

/* The commonest instructions need no more than a glance, and then no stack frame. */
int meter_before_instruction(lua_State *lua, const uint32_t *pc)
{
    if (internals_hook(lua) != never_called) return internals_original_tracing(lua, pc);
    sandbox *box = sandbox_of(lua);
    instruction next = internals_reach(lua, pc);
    pricing kind = PRICING[next.op];
    bool costs_one_step = kind == FLAT || (kind == BY_LOOKUP && meter_lookup_price(box) == 0) ||
                          (kind >= BY_VALUES && next.b > 0 && next.b < VALUES_A_STEP &&
                           !internals_at_deepest_call(lua));
    if (!costs_one_step || box->steps == MAX_STEPS) return charge_with_care(box, pc);
    box->steps++;
    return 1;
}

void meter_attach(sandbox *box)
{
    lua_sethook(box->lua, never_called, LUA_MASKCOUNT, 1);
}
