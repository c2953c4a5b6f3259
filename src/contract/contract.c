/* Runs a transaction's calls one after another, each from its own contract's image, against one
 * set of reads and writes. sandbox.h says why every replica gets the same result. */
#include "contract/contract.h"

#include <stdlib.h>

#include "base/memory.h"
#include "contract/cache.h"
#include "contract/internals.h"
#include "contract/library.h"
#include "contract/meter.h"
#include "contract/transaction.h"

const uint64_t CONTRACT_MAX_STEPS = MAX_STEPS;

struct contract_vm {
    sandbox box;
    heap_image base;
    stock_library stock;
    transaction running;
    program_cache cache;
};

typedef struct {
    const program *callee;
    const call *made;
} invocation;

static void build_base_image(sandbox *box, void *context)
{
    contract_vm *vm = context;
    sandbox_start_bare(box);
    stock_find(box, &vm->stock);

    sandbox_start_bare(box);
    library_open(box, &vm->stock);
    transaction_open_library(box);
    meter_attach(box);
    vm->base = heap_image_save(box);
}

contract_vm *contract_vm_create(void)
{
    INVARIANT(internals_match());
    contract_vm *vm = NEW(contract_vm);
    sandbox_open(&vm->box);
    INVARIANT(sandbox_enter(&vm->box, build_base_image, vm) == SANDBOX_FINISHED);
    return vm;
}

void contract_vm_destroy(contract_vm *vm)
{
    if (!vm) return;
    cache_free(&vm->cache);
    transaction_free(&vm->running);
    heap_image_free(&vm->base);
    sandbox_close(&vm->box);
    free(vm);
}

void contract_vm_start_block(contract_vm *vm)
{
    cache_start_period(&vm->cache);
}

/* Loading has steps of its own, so that a run costs the same whether or not it had to load. */
static const program *program_of(contract_vm *vm, const contract_code *code)
{
    sandbox *box = &vm->box;
    const program *cached = cache_find(&vm->cache, box->contract, &code->source_hash);
    if (cached) return cached;

    uint64_t steps_of_the_run = box->steps;
    program *loaded = program_load(box, &vm->base, code->source);
    box->steps = steps_of_the_run;
    if (loaded) cache_add(&vm->cache, box->contract, &code->source_hash, loaded);
    return loaded;
}

static void explain_unknown_contract(sandbox *box, const contract_host *host)
{
    buffer names = {0};
    if (host->list) host->list(host->context, &names);
    buffer text = {0};
    buffer_printf(&text, "there is no contract \"%.*s\": check the name, or deploy it first",
                  BYTES_PRINTF(box->contract));
    if (names.size > 0) buffer_printf(&text, ". The network has %s", buffer_text(&names));
    sandbox_set_error(box, buffer_bytes(&text));
    buffer_free(&names);
    buffer_free(&text);
}

static void invoke(sandbox *box, void *context)
{
    const invocation *i = context;
    program_call(box, i->callee, i->made);
    transaction_add_result(box);
}

static sandbox_ending run_call(contract_vm *vm, const contract_host *host, const call *c)
{
    sandbox *box = &vm->box;
    box->contract = arena_copy(&vm->running.copies, c->contract);
    contract_code code;
    lookup found = host->code(host->context, c->contract, &code);
    if (found == LOOKUP_STOP) return SANDBOX_STOPPED;
    if (found == LOOKUP_ABSENT) {
        explain_unknown_contract(box, host);
        return SANDBOX_ABORTED;
    }
    invocation i = {program_of(vm, &code), c};
    if (!i.callee) return SANDBOX_ABORTED;
    box->transaction = &vm->running;
    return sandbox_enter(box, invoke, &i);
}

void contract_run(contract_vm *vm, const contract_host *host, const contract_request *request,
                  contract_result *out)
{
    transaction *t = &vm->running;
    decoder calls = decoder_of(request->transaction);
    size_t call_count = decode_array(&calls, MAX_TRANSACTION_CALLS);
    transaction_begin(t, host, request, call_count);
    vm->box.steps = vm->cache.load_steps = 0;

    sandbox_ending ending = SANDBOX_FINISHED;
    for (size_t i = 0; i < call_count && ending == SANDBOX_FINISHED; i++) {
        call c = call_decode(&calls);
        if (!calls.fault) ending = run_call(vm, host, &c);
    }
    if (calls.fault || call_count == 0) {
        sandbox_set_error(&vm->box, bytes_of_text("the transaction is malformed"));
        ending = SANDBOX_ABORTED;
    }
    sandbox_release_pages(&vm->box);

    *out = (contract_result){.status = RUN_STOPPED,
                             .accesses = t->accesses,
                             .access_count = t->access_count,
                             .steps = vm->box.steps,
                             .load_steps = vm->cache.load_steps};
    if (ending == SANDBOX_FINISHED) {
        out->status = RUN_COMMITTED;
        out->results = buffer_bytes(&t->results);
        out->events = transaction_events(t);
    } else if (ending == SANDBOX_ABORTED) {
        out->status = RUN_ABORTED;
        out->error = buffer_bytes(&vm->box.error);
    }
}

bool contract_describe(contract_vm *vm, bytes name, bytes source, buffer *functions,
                       uint64_t *steps, problem *why)
{
    sandbox *box = &vm->box;
    *steps = box->steps = 0;
    if (!name_is_valid(name))
        return FAIL(why, PROBLEM_INVALID,
                    "a contract's name is 1 to %d letters, digits, _ and -, and starts with a "
                    "letter or _",
                    MAX_NAME_BYTES);
    box->contract = name;
    program *loaded = program_load(box, &vm->base, source);
    *steps = box->steps;
    sandbox_release_pages(box);
    if (!loaded) return FAIL(why, PROBLEM_INVALID, "%s", buffer_text(&box->error));
    program_describe(loaded, functions);
    program_free(loaded);
    return true;
}
