/* Results, errors and steps depend on nothing but the transaction, the code and the values read. */
#include <locale.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "contract/cache.h"
#include "contract/host.h"

/* Of the probes' outcomes and steps. If it changes, so has what contracts mean: once a release is
 * out, that needs a new CONTRACT_VM_VERSION. */
static const char VERSION_1_TRANSCRIPT[] =
    "b43d54e40fa09dd49f8c0ca95c7bb1b8ac128e5d5529191f0890ac4a00e36003";

/* Churns a table with the keys that `key` makes. When it rehashes depends on their hashes, and
 * shows in the steps, and in which border `#` finds among holes. */
#define CHURN(key)                                                                                 \
    "local t, keys, borders = {}, {}, 0\n"                                                         \
    "for i = 1, 600 do\n"                                                                          \
    "  keys[i] = " key " t[keys[i]] = true t[keys[i - 9] or 0] = nil\n"                            \
    "  t[i * 7 % 23 + 1] = i % 3 ~= 0 or nil borders = borders * 31 + #t\n"                        \
    "end return borders"

static const char *const PROBES[] = {
    CHURN("'key' .. i"),
    CHURN("('long key '):rep(5) .. i"),
    CHURN("{}"),
    CHURN("function() return i end"),
    CHURN("i + 0.5"),
    CHURN("({ pairs, next, pcall, type, tostring, ledger.get, string.rep, string.find,\n"
          "table.sort, math.abs, (ipairs({})), (pairs({})), (('x'):gmatch('x')) })[i % 13 + 1]"),
    "local t = {} for i = 1, 100 do t['k' .. i * 37 % 101] = i end\n"
    "local s = '' for k in pairs(t) do s = s .. k end return { s, t }",
    "local t = {} for i = 1, 500 do t[i] = i * 7919 % 31 end\n"
    "local compared = 0 table.sort(t, function(a, b) compared = compared + 1 return a < b end)\n"
    "return compared",
    "for i = 1, 1 << 40 do local _ = { ('x'):rep(900) .. i, ['k' .. i] = 1 } end",
    "local function f(n) return 1 + f(n + 1) end f(0)",
    "local t = {} for i = 1, 300 do t[i] = pcall end return { pcall(table.unpack(t)) }",
    "return { tostring({}), 'a' < 'B', ('\\233'):upper(), ('\\233'):find('%a'), tonumber('1,5') }",
    "return { select(2, pcall(string.rep)), select(2, pcall(next, 1)), pcall(table.concat, {{}}) }",
    "return { [{}] = 1, [pairs] = 2, [0.5] = 3, [function() end] = 4 }",
    "count = (count or 0) + 1 ledger.put('k', { count, ledger.caller() }) ledger.emit('e', count)",
    "missing.field = 1",
};

static void add_probe(test_host *host, const char *probe, hasher *transcript)
{
    hasher_add(transcript, bytes_of_text(host_evaluate(host, probe)));
    uint8_t steps[8];
    store_big_endian(steps, sizeof steps, host->last.steps);
    hasher_add(transcript, bytes_of(steps, sizeof steps));
}

/* `between` runs before each probe. */
static const char *transcript_of(test_host *host, void (*between)(test_host *host))
{
    hasher transcript;
    hasher_start(&transcript);
    for (size_t i = 0; i < COUNT_OF(PROBES); i++) {
        if (between) between(host);
        add_probe(host, PROBES[i], &transcript);
    }
    static char hex[2 * DIGEST_BYTES + 1];
    digest hash = hasher_finish(&transcript);
    hex_encode(digest_bytes(&hash), hex);
    return hex;
}

static void replace_vm(test_host *host)
{
    contract_vm *old = host->vm;
    host->vm = contract_vm_create();
    contract_vm_destroy(old);
}

static void run_other_things(test_host *host)
{
    host->remote_key = "far";
    host_evaluate(host, "string.rep, count, pairs, ledger.put = nil, 7, nil, nil\n"
                        "for i = 1, 3000 do local _ = 'key' .. i end\n"
                        "table.sort({ 1, 2 }, function() pcall(ledger.get, 'far') end)");
    assert_int_equal(host->last.status, RUN_STOPPED);
    host_describe(host, bytes_of_text("missing = {} return {"));
    host_install_bank(host);
    host_run(host, "[['bank','pay',['a','b','1']],['bank','transfer',['a','b','1']]]");
}

HOST_TEST(a_cold_vm_and_a_warm_one_agree)
{
    assert_true(contract_vm_supported(NULL));
    assert_string_equal(transcript_of(host, replace_vm), VERSION_1_TRANSCRIPT);
    assert_string_equal(transcript_of(host, NULL), VERSION_1_TRANSCRIPT);
    assert_string_equal(transcript_of(host, NULL), VERSION_1_TRANSCRIPT);
}

HOST_TEST(what_a_vm_ran_before_makes_no_difference)
{
    assert_string_equal(transcript_of(host, run_other_things), VERSION_1_TRANSCRIPT);
}

HOST_TEST(the_locale_of_the_process_makes_no_difference)
{
    if (!setlocale(LC_ALL, "en_US.UTF-8") && !setlocale(LC_ALL, "C.UTF-8")) skip();
    const char *transcript = transcript_of(host, NULL);
    setlocale(LC_ALL, "C");
    assert_string_equal(transcript, VERSION_1_TRANSCRIPT);
}

HOST_TEST(separately_started_processes_agree)
{
    (void)host;
    char *arguments[] = {"/proc/self/exe", "--check-transcript", NULL};
    for (int i = 0; i < 3; i++) {
        pid_t child = 0;
        int status = 0;
        assert_int_equal(posix_spawn(&child, arguments[0], NULL, NULL, arguments, environ), 0);
        assert_int_equal(waitpid(child, &status, 0), child);
        assert_int_equal(status, 0);
    }
}

HOST_TEST(nothing_is_carried_from_one_call_to_the_next)
{
    host_install(host, "t",
                 "local upvalue, shared = 0, { n = 0 } global = 0\n"
                 "return { f = { run = function()\n"
                 "  upvalue, shared.n, global = upvalue + 1, shared.n + 1, global + 1\n"
                 "  string.n = (('').n or 0) + 1\n"
                 "  return { upvalue, shared.n, global, string.n }\n"
                 "end } }");
    for (int i = 0; i < 2; i++)
        assert_string_equal(host_run(host, "[['t','f',[]],['t','f',[]]]"), "[[1,1,1,1],[1,1,1,1]]");
}

/* Only part of an image is copied when it is used twice running. */
HOST_TEST(what_the_top_level_made_is_restored_whatever_a_call_did_to_it)
{
    host_install(host, "t",
                 "local long, list = ('k'):rep(50), { 1, 2, 3, nil, 5 }\n"
                 "local words, keys = ('a b c'):gmatch('%a'), pairs({ x = 1, y = 2 })\n"
                 "return { f = { params = { 'strings: integer' }, run = function(strings)\n"
                 "  for i = 1, strings do local _ = 's' .. i end\n"
                 "  table.insert(list, 1, 2 ^ 3)\n"
                 "  return { words(), (keys()), list[2], ({ [long] = 1 })[long], 'ke' .. 'ys' }\n"
                 "end } }");
    uint64_t steps[2] = {0};
    for (int i = 0; i < 8; i++) {
        int many = i % 3 == 2; /* which makes the table of interned strings grow */
        assert_string_equal(host_run(host, many ? "[['t','f',[2000]]]" : "[['t','f',[1]]]"),
                            "[['a','x',1,1,'keys']]");
        if (steps[many] > 0) assert_int_equal(host->last.steps, steps[many]);
        steps[many] = host->last.steps;
    }
}

HOST_TEST(integers_become_the_same_text_as_in_printf)
{
    assert_string_equal(
        host_evaluate(host, "for _, n in ipairs({ 0, 9, 10, -1, -10, 1234567890123,\n"
                            "                     math.maxinteger, math.mininteger }) do\n"
                            "  assert('' .. n == ('%d'):format(n) and tostring(n) == n .. '')\n"
                            "end return 'x' .. math.mininteger"),
        "'x-9223372036854775808'");
}

HOST_TEST(the_cache_tells_versions_and_names_apart)
{
    static const char FAILING[] = "return { f = { run = function() error('x') end } }";
    host_install(host, "a", FAILING);
    host_install(host, "b", FAILING);
    assert_string_equal(host_run(host, "[['a','f',[]]]"), "a.lua:1: x");
    assert_string_equal(host_run(host, "[['b','f',[]]]"), "b.lua:1: x");
    host_install(host, "a", "return { f = { run = function() return 2 end } }");
    assert_string_equal(host_run(host, "[['a','f',[]]]"), "[2]");
}

/* Runs `count` new contracts, each with a top level that keeps a string of `size` bytes. */
static void crowd_the_cache(test_host *host, int count, int size)
{
    for (int i = 0; i < count; i++) {
        char source[128];
        snprintf(source, sizeof source,
                 "local s = ('x'):rep(%d) return { f = { run = function() return %d end } }", size,
                 i);
        host_install(host, "t", source);
        snprintf(source, sizeof source, "[%d]", i);
        assert_string_equal(host_run(host, "[['t','f',[]]]"), source);
    }
}

HOST_TEST(a_contract_dropped_from_the_cache_costs_the_same)
{
    static const char BALANCE[] = "[['bank','balance',['a']]]";
    host_install_bank(host);
    host_run(host, BALANCE);
    uint64_t steps = host->last.steps;

    crowd_the_cache(host, MAX_CACHED_PROGRAMS + 1, 0);
    assert_string_equal(host_run(host, BALANCE), "[0]");
    assert_int_equal(host->last.steps, steps);
    crowd_the_cache(host, MAX_CACHED_BYTES / MIB + 1, MIB / 2);
    assert_string_equal(host_run(host, BALANCE), "[0]");
    assert_int_equal(host->last.steps, steps);
}

static uint64_t load_steps_of_a_call(test_host *host)
{
    assert_string_equal(host_run(host, "[['bank','balance',['a']]]"), "[0]");
    return host->last.load_steps;
}

HOST_TEST(a_block_pays_for_a_load_whether_or_not_the_contract_is_cached)
{
    host_install_bank(host);
    uint64_t cold = load_steps_of_a_call(host);
    assert_true(cold > 1000);
    assert_int_equal(load_steps_of_a_call(host), 0);
    contract_vm_start_block(host->vm);
    assert_int_equal(load_steps_of_a_call(host), cold);

    crowd_the_cache(host, MAX_CACHED_PROGRAMS - 1, 0);
    assert_int_equal(load_steps_of_a_call(host), 0);
    crowd_the_cache(host, MAX_CACHED_PROGRAMS, 0);
    assert_int_equal(load_steps_of_a_call(host), cold);
    crowd_the_cache(host, MAX_CACHED_BYTES / MIB + 1, MIB / 2);
    assert_int_equal(load_steps_of_a_call(host), cold);
}

static int check_transcript(void)
{
    void *host = NULL;
    host_set_up(&host);
    bool same = strcmp(transcript_of(host, NULL), VERSION_1_TRANSCRIPT) == 0;
    host_tear_down(&host);
    return same ? 0 : 1;
}

int main(int count, char **arguments)
{
    if (count > 1 && strcmp(arguments[1], "--check-transcript") == 0) return check_transcript();
    const struct CMUnitTest tests[] = {
        HOSTED(a_cold_vm_and_a_warm_one_agree),
        HOSTED(what_a_vm_ran_before_makes_no_difference),
        HOSTED(the_locale_of_the_process_makes_no_difference),
        HOSTED(separately_started_processes_agree),
        HOSTED(nothing_is_carried_from_one_call_to_the_next),
        HOSTED(what_the_top_level_made_is_restored_whatever_a_call_did_to_it),
        HOSTED(integers_become_the_same_text_as_in_printf),
        HOSTED(the_cache_tells_versions_and_names_apart),
        HOSTED(a_block_pays_for_a_load_whether_or_not_the_contract_is_cached),
        HOSTED(a_contract_dropped_from_the_cache_costs_the_same),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
