/* A contract's source, and its arguments. Two VMs with different pasts must agree on each run. */
#include "contract/contract.h"
#include "format/samples.h"
#include "fuzz.h"

static const char TYPED[] =
    "return { f = { params = { 's: string', 'i: integer', 'd: decimal(2)', 'b: boolean', 'j: json' "
    "},\n"
    "  run = function(s, i, d, b, j) ledger.put(s, j) ledger.emit('e', { i, d, b })\n"
    "    return ledger.get(s) end },\n"
    "  match = { params = { 's: string', 'p: string', 'r: string' }, run = function(s, p, r)\n"
    "    return { s:gsub(p, r), s:find(p), r:format(s, 1), tonumber(s), utf8.len(s) } end } }";

static const char *const BODIES[] = {
    "local t = {} for i = 1, 9 do t[#t + 1] = i * 7 % 5 end table.sort(t) return table.concat(t, "
    "',')",
    "for k, v in pairs({ a = 1, [2] = true }) do ledger.put(tostring(k), v) end ledger.lock('x', "
    "'y')",
    "local s = ('ab'):rep(3):upper() return s:gsub('(%u)%f[B]', '%1%0'), s:match('^%b()[^a-z]-$')",
    "local ok, e = pcall(function(...) error(select('#', ...)) end, 1, 2) return ('%5d'):format(e)",
    "local n = 2 ^ 3 // 1 | 4 while n > 0 do n = n - 1 goto on ::on:: end return ledger.add(n, "
    "0x10)",
    "return { utf8.char(228), table.unpack(table.move({ 1, 2 }, 1, 2, 2)), math.floor(1.5), [[x]] "
    "}",
};

static contract_vm *vms[2];
static contract_code code;
static problem why;

static lookup find_code(void *context, bytes contract, contract_code *out)
{
    (void)context, (void)contract;
    *out = code;
    return LOOKUP_FOUND;
}

static lookup read_key(void *context, bytes contract, bytes key, bytes *value)
{
    (void)context, (void)contract;
    *value = bytes_of_text("\x82\x01\x61x");
    return key.size % 2 ? LOOKUP_FOUND : LOOKUP_ABSENT;
}

static bool lock_keys(void *context, bytes contract, const bytes *keys, size_t count)
{
    (void)context, (void)contract, (void)keys;
    return count < 3;
}

static void start_vms(void)
{
    samples_setup(NULL);
    for (size_t i = 0; i < COUNT_OF(vms); i++) vms[i] = contract_vm_create();
}

static bool commits_alike(bytes source, bytes transaction)
{
    code = (contract_code){source, hash_of(source)};
    contract_host host = {.code = find_code, .read = read_key, .lock = lock_keys};
    contract_request request = {.transaction = transaction, .outcome_limit = MAX_OUTCOME_BYTES};
    contract_result first;
    contract_result second;
    contract_run(vms[0], &host, &request, &first);
    /* A second run restores only part of the heap. */
    for (int i = 0; i < 2; i++) contract_run(vms[1], &host, &request, &second);
    assert_int_equal(first.status, second.status);
    assert_int_equal(first.steps, second.steps);
    assert_true(first.steps <= 2 * CONTRACT_MAX_STEPS);
    if (first.status == RUN_ABORTED) assert_bytes_equal(first.error, second.error);
    if (first.status != RUN_COMMITTED) return false;
    assert_bytes_equal(first.results, second.results);
    assert_bytes_equal(first.events, second.events);
    decoder d = decoder_of(first.results);
    decode_item(&d, MAX_VALUE_DEPTH + 1);
    assert_true(decoder_finished(&d));
    return true;
}

void source_seed(void)
{
    start_vms();
    for (size_t i = 0; i < COUNT_OF(BODIES); i++) {
        buffer source = {0};
        buffer_printf(&source, "return { f = { params = {}, run = function()\n%s end } }",
                      BODIES[i]);
        fuzz_take_seed(&source);
    }
}

bool source_try(bytes input)
{
    buffer scratch = {0};
    uint64_t steps = 0;
    bool accepted = contract_describe(vms[0], bytes_of_text("c"), input, &scratch, &steps, &why);
    scratch.size = 0;
    sample_value(&scratch, "[[\"c\", \"f\", []]]");
    accepted = accepted && commits_alike(input, buffer_bytes(&scratch));
    buffer_free(&scratch);
    return accepted;
}

/* input = a transaction */
void arguments_seed(void)
{
    start_vms();
    buffer seed = {0};
    sample_value(&seed,
                 "[[\"c\", \"f\", [\"k\", -7, \"12.50\", true, {\"a\": [1, {\"b\": \"c\"}]}]]]");
    fuzz_take_seed(&seed);
    sample_value(&seed, "[[\"c\", \"match\", [\"a(b)c 12\", \"(%a+)%b()[^%d]-\", \"<%%s>\"]]]");
    fuzz_take_seed(&seed);
}

bool arguments_try(bytes input)
{
    buffer encoded = {0};
    envelope_encode(&encoded, &sample_genesis.network, &SAMPLE_HEAD, input, 1, &(key_pair){0});
    envelope e;
    bool accepted = envelope_decode(buffer_bytes(&encoded), &sample_genesis.network, &e, &why) &&
                    commits_alike(bytes_of_text(TYPED), e.transactions);
    buffer_free(&encoded);
    return accepted;
}
