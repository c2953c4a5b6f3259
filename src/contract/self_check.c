/* Before a node starts: does this build give a fixed contract the result and the steps that every
 * other build of its VM version does? A release's name alone does not show a distribution's
 * patches, nor a compiler's choices. */
#include "contract/contract.h"
#include "contract/internals.h"

/* Its result follows the layout of tables, and its steps every allocation and instruction. */
static const char PROBE[] =
    "return { probe = { run = function()\n"
    "  local t, keys, sum = {}, {}, 0\n"
    "  for i = 1, 24 do\n"
    "    keys[i] = i % 3 == 0 and {} or ('k%x'):format(i * 7919)\n"
    "    t[keys[i]], t[keys[i - 5] or 0], t[i * 7 % 11 + 1] = i, nil, i % 4 ~= 0 or nil\n"
    "    sum = (sum * 31 + #t + math.floor(i / 3 * 7) ~ i << 9) % 1000003\n"
    "  end\n"
    "  local _, fault = pcall(function() return t.absent.field end)\n"
    "  for word in fault:upper():gmatch('%a+') do sum = sum * 3 + utf8.len(word) ^ 2 end\n"
    "  return sum\n"
    "end } }";

static const uint64_t EXPECTED_RESULT = 56089364421;
static const uint64_t EXPECTED_STEPS = 3715;

static lookup find_probe(void *context, bytes contract, contract_code *out)
{
    (void)context, (void)contract;
    *out = (contract_code){bytes_of_text(PROBE), hash_of(bytes_of_text(PROBE))};
    return LOOKUP_FOUND;
}

static bool probe_agrees(void)
{
    buffer calls = {0};
    encode_array(&calls, 1);
    call_encode(&calls, &(call){bytes_of_text("probe"), bytes_of_text("probe"), 0, BYTES_EMPTY});
    contract_request request = {.transaction = buffer_bytes(&calls), .outcome_limit = KIB};
    contract_vm *vm = contract_vm_create();
    contract_result run;
    contract_run(vm, &(contract_host){.code = find_probe}, &request, &run);

    decoder results = decoder_of(run.results);
    decode_tuple(&results, 1);
    uint64_t result = decode_uint(&results);
    bool agrees = result == EXPECTED_RESULT && run.steps == EXPECTED_STEPS;
    contract_vm_destroy(vm);
    buffer_free(&calls);
    return agrees;
}

bool contract_vm_supported(problem *why)
{
    if (internals_match() && probe_agrees()) return true;
    return FAIL(why, PROBLEM_UNSUPPORTED,
                "version %d of the contract VM is 64-bit " INTERNALS_RELEASE
                ", and the Lua in this build behaves otherwise, which could make this node "
                "disagree with its peers. Build Sherd on Debian 12, with its liblua5.4-dev",
                CONTRACT_VM_VERSION);
}
