#include "ledger/run.h"

#include "base/fingerprint.h"
#include "base/memory.h"
#include "ledger/layout.h"
#include "ledger/shard.h"

/* The ledger's own work, in contract steps. */
enum {
    STEPS_PER_RUN = 100,
    STEPS_PER_KEY = 50,
};

/* `l->run_keys` lists the keys met so far, so that each is placed and looked up once a run. */
typedef struct {
    ledger *ledger;
    const transaction *transaction;
    run_verdict if_stopped;
    size_t next_met; /* where a search starts: keys tend to recur in the same order */
} run_context;

static void find_access(const run_context *run, touched_key *touched)
{
    const ledger *l = run->ledger;
    bool is_own = touched->owner == l->shard;
    touched->lock = lock_table_find(is_own ? &l->own : &l->borrowed.locks, touched->key);
    if (is_own && handoff_has_frozen(&l->handoff, touched->key))
        touched->access = ACCESS_NONE;
    else if (touched->lock)
        touched->access = lock_access_for(touched->lock, &run->transaction->priority);
    else
        touched->access = is_own ? ACCESS_WRITE : ACCESS_NONE;
}

static bool is_data_key_of(bytes data_key, bytes contract, bytes key)
{
    return data_key.size == layout_data_key_size(contract, key) &&
           bytes_equal(bytes_after(data_key, 2 + contract.size), key) &&
           bytes_equal(bytes_of(data_key.data + 2, data_key.data[1]), contract);
}

/* The result lasts until the next key is touched. */
static touched_key *touch(run_context *run, bytes contract, bytes key)
{
    ledger *l = run->ledger;
    touched_key *met = (touched_key *)l->run_keys.data;
    size_t count = l->run_keys.size / sizeof *met;
    uint32_t fingerprint = fingerprint_of(key);
    for (size_t i = 0, place = run->next_met; i < count; i++, place++) {
        if (place >= count) place = 0;
        if (met[place].fingerprint != fingerprint || !is_data_key_of(met[place].key, contract, key))
            continue;
        run->next_met = place + 1;
        l->steps += i;
        return &met[place];
    }

    uint8_t *room = arena_allocate(&l->run_memory, layout_data_key_size(contract, key));
    touched_key touched = {.key = layout_data_key(room, contract, key),
                           .fingerprint = fingerprint,
                           .owner = directory_owner(&l->directory, key),
                           .needed = ACCESS_READ};
    find_access(run, &touched);
    l->steps += STEPS_PER_KEY + count;
    return memcpy(buffer_extend(&l->run_keys, sizeof touched), &touched, sizeof touched);
}

static lookup find_code(void *context, bytes contract, contract_code *out)
{
    run_context *run = context;
    directory *dir = &run->ledger->directory;
    bool is_system = bytes_equal(contract, bytes_of_text(SYSTEM_CONTRACT));
    if (is_system || directory_holds_back(dir, contract)) {
        run->if_stopped = is_system ? VERDICT_SYSTEM : VERDICT_HELD_BACK;
        return LOOKUP_STOP;
    }
    const deployed_contract *found = directory_contract(dir, contract);
    if (!found) return LOOKUP_ABSENT;
    *out = found->code;
    return LOOKUP_FOUND;
}

static void name_contracts(void *context, buffer *names)
{
    ledger *l = ((run_context *)context)->ledger;
    directory_name_contracts(&l->directory, names);
    l->steps += STEPS_PER_KEY * l->directory.versions.count;
}

static lookup read_key(void *context, bytes contract, bytes key, bytes *value)
{
    run_context *run = context;
    const touched_key *touched = touch(run, contract, key);
    if (touched->access == ACCESS_NONE) return LOOKUP_STOP;
    if (touched->owner == run->ledger->shard)
        return state_get(run->ledger->state, touched->key, value) ? LOOKUP_FOUND : LOOKUP_ABSENT;
    *value = borrower_value(touched->lock);
    return value->size > 0 ? LOOKUP_FOUND : LOOKUP_ABSENT;
}

static bool lock_keys(void *context, bytes contract, const bytes *keys, size_t count)
{
    bool all_at_hand = true;
    for (size_t i = 0; i < count; i++) {
        touched_key *touched = touch(context, contract, keys[i]);
        touched->needed = ACCESS_WRITE;
        all_at_hand = all_at_hand && touched_key_is_at_hand(touched);
    }
    return all_at_hand;
}

void run_transaction(ledger *l, const transaction *t, const contract_request *request,
                     run_report *out)
{
    arena_reset(&l->run_memory);
    l->run_keys.size = 0;
    run_context run = {.ledger = l, .transaction = t, .if_stopped = VERDICT_NEEDS_LOCKS};
    contract_host host = {.context = &run,
                          .code = find_code,
                          .read = read_key,
                          .lock = lock_keys,
                          .list = name_contracts};
    contract_run(l->vm, &host, request, &out->result);
    const contract_result *result = &out->result;
    l->steps += STEPS_PER_RUN + result->steps + result->load_steps;

    touched_key *keys = arena_allocate(&l->run_memory, result->access_count * sizeof *keys);
    bool all_at_hand = true;
    run.next_met = 0;
    for (size_t i = 0; i < result->access_count; i++) {
        keys[i] = *touch(&run, result->accesses[i].contract, result->accesses[i].key);
        if (result->accesses[i].written) keys[i].needed = ACCESS_WRITE;
        all_at_hand = all_at_hand && touched_key_is_at_hand(&keys[i]);
    }
    out->keys = keys;

    /* A write stops nothing, but a commit needs the lock for it. */
    if (result->status == RUN_COMMITTED)
        out->verdict = all_at_hand ? VERDICT_COMMIT : VERDICT_NEEDS_LOCKS;
    else
        out->verdict = result->status == RUN_ABORTED ? VERDICT_ABORT : run.if_stopped;
}
