#include "contract/transaction.h"

#include "base/fingerprint.h"
#include "base/memory.h"
#include "base/text.h"
#include "contract/value.h"

enum {
    STEPS_A_CALL = 4,
    STEPS_A_KEY = 100, /* the host's work for a key that is new to this transaction */
    SEARCHED_KEYS_A_STEP = 2,
    COPIED_BYTES_A_STEP = 4,
    ARRAY_HEAD_BYTES = 5,
};

void transaction_begin(transaction *t, const contract_host *host, const contract_request *request,
                       size_t call_count)
{
    t->host = host;
    t->request = request;
    t->access_count = t->written_bytes = t->event_count = 0;
    t->results.size = t->events.size = 0;
    arena_reset(&t->copies);
    encode_array(&t->results, call_count);
}

void transaction_free(transaction *t)
{
    arena_free(&t->copies);
    buffer_free(&t->encoded);
    buffer_free(&t->results);
    buffer_free(&t->events);
}

static void check_outcome_size(sandbox *box)
{
    const transaction *t = box->transaction;
    if (t->results.size + ARRAY_HEAD_BYTES + t->events.size > t->request->outcome_limit)
        sandbox_abort(box,
                      "results and events pass this transaction's limit of %zu bytes: return and "
                      "emit less, or put fewer transactions in the envelope",
                      t->request->outcome_limit);
}

void transaction_add_result(sandbox *box)
{
    value_encode(box, lua_gettop(box->lua), "the result", &box->transaction->results);
    check_outcome_size(box);
}

bytes transaction_events(transaction *t)
{
    t->encoded.size = 0;
    encode_array(&t->encoded, t->event_count);
    buffer_append(&t->encoded, buffer_bytes(&t->events));
    return buffer_bytes(&t->encoded);
}

/* How every function that needs a transaction starts. */
static sandbox *enter(lua_State *lua, const char *function)
{
    sandbox *box = sandbox_of(lua);
    if (!box->transaction)
        sandbox_abort(box, "ledger.%s works only inside a function's run, not at the top level",
                      function);
    sandbox_charge(box, STEPS_A_CALL);
    return box;
}

static bytes string_argument(sandbox *box, int index, const char *function, const char *what)
{
    if (lua_type(box->lua, index) != LUA_TSTRING)
        sandbox_abort(box, "ledger.%s: the %s must be a string, but got %s", function, what,
                      luaL_typename(box->lua, index));
    return sandbox_string(box, index);
}

/* The place in `accesses` of the key at `index`, which is added if it is new. */
static size_t touch_key(sandbox *box, int index, const char *function)
{
    transaction *t = box->transaction;
    bytes key = string_argument(box, index, function, "key");
    if (key.size == 0 || key.size > MAX_KEY_BYTES)
        sandbox_abort(box, "ledger.%s: a key has 1 to %d bytes, and this one has %zu", function,
                      MAX_KEY_BYTES, key.size);

    sandbox_charge(box, 1 + t->access_count / SEARCHED_KEYS_A_STEP);
    uint32_t fingerprint = fingerprint_of(key);
    for (size_t i = 0; i < t->access_count; i++) {
        if (t->fingerprints[i] != fingerprint) continue;
        const contract_access *known = &t->accesses[i];
        if (bytes_equal(known->key, key) && bytes_equal(known->contract, box->contract)) return i;
    }
    if (t->access_count == MAX_TRANSACTION_KEYS)
        sandbox_abort(box, "ledger.%s: a transaction may touch %d keys: split the work", function,
                      MAX_TRANSACTION_KEYS);
    sandbox_charge(box, STEPS_A_KEY);
    t->fingerprints[t->access_count] = fingerprint;
    t->accesses[t->access_count] =
        (contract_access){.contract = box->contract, .key = arena_copy(&t->copies, key)};
    return t->access_count++;
}

static int ledger_get(lua_State *lua)
{
    sandbox *box = enter(lua, "get");
    transaction *t = box->transaction;
    size_t place = touch_key(box, 1, "get");
    contract_access *access = &t->accesses[place];
    if (!access->read && !access->written) {
        access->read = true;
        bytes stored = BYTES_EMPTY;
        lookup found = t->host->read(t->host->context, access->contract, access->key, &stored);
        if (found == LOOKUP_STOP) sandbox_stop(box);
        t->values[place] = found == LOOKUP_FOUND ? stored : BYTES_EMPTY;
    }
    decoder value = decoder_of(t->values[place]);
    if (value.rest.size == 0)
        lua_pushnil(lua);
    else
        value_push(box, &value);
    return 1;
}

static void write_key(sandbox *box, size_t place, bytes value)
{
    transaction *t = box->transaction;
    contract_access *access = &t->accesses[place];
    size_t others =
        t->written_bytes - (access->written ? access->key.size + access->value.size : 0);
    t->written_bytes = others + access->key.size + value.size;
    if (t->written_bytes > MAX_TRANSACTION_WRITE_BYTES)
        sandbox_abort(box, "a transaction may write %d bytes of keys and values: split the work",
                      MAX_TRANSACTION_WRITE_BYTES);
    sandbox_charge(box, value.size / COPIED_BYTES_A_STEP);
    access->written = true;
    access->value = t->values[place] = arena_copy(&t->copies, value);
}

static int ledger_put(lua_State *lua)
{
    sandbox *box = enter(lua, "put");
    size_t place = touch_key(box, 1, "put");
    if (lua_isnoneornil(lua, 2))
        sandbox_abort(box, "ledger.put: the value is nil; ledger.delete removes a key");
    buffer *encoded = &box->transaction->encoded;
    encoded->size = 0;
    value_encode(box, 2, "ledger.put: the value", encoded);
    write_key(box, place, buffer_bytes(encoded));
    return 0;
}

static int ledger_delete(lua_State *lua)
{
    sandbox *box = enter(lua, "delete");
    write_key(box, touch_key(box, 1, "delete"), BYTES_EMPTY);
    return 0;
}

static int ledger_lock(lua_State *lua)
{
    sandbox *box = enter(lua, "lock");
    const transaction *t = box->transaction;
    bytes keys[MAX_TRANSACTION_KEYS];
    bool listed[MAX_TRANSACTION_KEYS] = {false};
    size_t count = 0;
    for (int index = 1; index <= lua_gettop(lua); index++) {
        size_t place = touch_key(box, index, "lock");
        if (!listed[place]) keys[count++] = t->accesses[place].key;
        listed[place] = true;
    }
    sandbox_charge(box, STEPS_A_KEY * count);
    if (count > 0 && !t->host->lock(t->host->context, box->contract, keys, count))
        sandbox_stop(box);
    return 0;
}

static int ledger_emit(lua_State *lua)
{
    sandbox *box = enter(lua, "emit");
    transaction *t = box->transaction;
    bytes name = string_argument(box, 1, "emit", "event's name");
    if (!name_is_valid(name))
        sandbox_abort(box,
                      "ledger.emit: an event's name is 1 to %d letters, digits, _ and -, and "
                      "starts with a letter or _",
                      MAX_NAME_BYTES);
    encode_array(&t->events, 3);
    encode_text(&t->events, box->contract);
    encode_text(&t->events, name);
    value_encode(box, 2, "ledger.emit: the event", &t->events);
    t->event_count++;
    check_outcome_size(box);
    return 0;
}

static int ledger_caller(lua_State *lua)
{
    sandbox *box = enter(lua, "caller");
    char hex[2 * sizeof(public_key) + 1];
    hex_encode(public_key_bytes(&box->transaction->request->caller), hex);
    sandbox_push_string(box, bytes_of_text(hex));
    return 1;
}

static int ledger_time(lua_State *lua)
{
    uint64_t time_ms = enter(lua, "time")->transaction->request->time_ms;
    lua_pushinteger(lua, (lua_Integer)MIN_OF(time_ms, INT64_MAX));
    return 1;
}

static int ledger_abort(lua_State *lua)
{
    sandbox *box = sandbox_of(lua);
    if (lua_isnoneornil(lua, 1)) sandbox_abort(box, "aborted by the contract");
    sandbox_abort_with(box, string_argument(box, 1, "abort", "reason"));
}

static int64_t operand(lua_State *lua, int index, const char *function)
{
    if (lua_isinteger(lua, index)) return lua_tointeger(lua, index);
    bool is_float = lua_type(lua, index) == LUA_TNUMBER;
    sandbox_abort(sandbox_of(lua), "ledger.%s takes two integers, but got %s", function,
                  is_float ? "a float: divide with // instead of /" : luaL_typename(lua, index));
}

static int calculate(lua_State *lua, const char *function, char operation)
{
    int64_t left = operand(lua, 1, function);
    int64_t right = operand(lua, 2, function);
    int64_t result = 0;
    bool overflow = operation == '+'   ? __builtin_add_overflow(left, right, &result)
                    : operation == '-' ? __builtin_sub_overflow(left, right, &result)
                                       : __builtin_mul_overflow(left, right, &result);
    if (overflow)
        sandbox_abort(sandbox_of(lua), "ledger.%s: overflow: %lld %c %lld does not fit in 64 bits",
                      function, (long long)left, operation, (long long)right);
    lua_pushinteger(lua, result);
    return 1;
}

static int ledger_add(lua_State *lua)
{
    return calculate(lua, "add", '+');
}

static int ledger_sub(lua_State *lua)
{
    return calculate(lua, "sub", '-');
}

static int ledger_mul(lua_State *lua)
{
    return calculate(lua, "mul", '*');
}

void transaction_open_library(sandbox *box)
{
    static const luaL_Reg FUNCTIONS[] = {
        {"get", ledger_get},   {"put", ledger_put},     {"delete", ledger_delete},
        {"lock", ledger_lock}, {"emit", ledger_emit},   {"caller", ledger_caller},
        {"time", ledger_time}, {"abort", ledger_abort}, {"add", ledger_add},
        {"sub", ledger_sub},   {"mul", ledger_mul},     {NULL, NULL}};
    luaL_newlibtable(box->lua, FUNCTIONS);
    sandbox_set_functions(box, FUNCTIONS);
    lua_setglobal(box->lua, "ledger");
}
