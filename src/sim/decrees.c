#include "sim/decrees.h"

#include <stdlib.h>

#include "base/memory.h"
#include "sim/annals.h"
#include "sim/requests.h"

government *government_create(const genesis *g)
{
    government *made = NEW(government);
    made->admins = 1;
    made->listed_nodes = g->node_count;
    return made;
}

void government_free(government *g)
{
    buffer_free(&g->current.arguments);
    buffer_free(&g->proposal);
    map_free(&g->approvals, free);
    free(g);
}

static uint32_t *approvals_of_current(government *g)
{
    digest name =
        hash_of_two(bytes_of_text(g->current.function), buffer_bytes(&g->current.arguments));
    map_entry *entry = map_insert(&g->approvals, digest_bytes(&name));
    if (!entry->value) entry->value = NEW(uint32_t);
    return entry->value;
}

static bool judge_signing(world *w, errand *e, const answer *a);

static void sign(world *w, const char *function)
{
    government *g = w->government;
    const decree *d = &g->current;
    buffer id = {0};
    encode_text(&id, buffer_bytes(&g->proposal));
    call made = {bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(function), 1, buffer_bytes(&id)};
    if (function == d->function) {
        made.argument_count = d->argument_count;
        made.arguments = buffer_bytes(&d->arguments);
    }
    buffer transaction = {0};
    encode_array(&transaction, 1);
    call_encode(&transaction, &made);
    buffer_free(&id);

    world_trace(w, "admin", "admin %u signs %s", g->signer, function);
    errand e = {.judge = judge_signing, .transaction_count = 1, .is_signer_new = g->signer > 0};
    requests_send_signed(w, &e, DIRECTORY_SHARD, &transaction, &w->clients->admins[g->signer]);
}

static void ask_next_admin(world *w)
{
    government *g = w->government;
    uint32_t left = g->admins & ~*approvals_of_current(g);
    g->signer = world_draw_bit(w, left ? left : g->admins);
    g->is_withdrawing = false;
    g->may_be_surplus = g->current.deals && roster_is_in_transition(annals_roster(w));
    bool approves = g->proposal.size > 0 && rng_chance(&w->random, 1, 2);
    sign(w, approves ? SYSTEM_APPROVE : g->current.function);
}

void decrees_issue(world *w, const decree *d)
{
    government *g = w->government;
    buffer_free(&g->current.arguments);
    g->current = *d;
    g->proposal.size = 0;
    g->is_busy = true;
    ask_next_admin(w);
}

/* A deployment that has taken effect gives its version, and any other call a map. */
static bool read_result(government *g, bytes results)
{
    decoder d = decoder_of(results);
    decode_tuple(&d, 1);
    token head = decode_token(&d);
    bool is_done = head.kind != TOKEN_MAP;
    for (uint64_t i = 0; head.kind == TOKEN_MAP && i < head.number; i++) {
        bytes name = decode_text(&d);
        token value = decode_token(&d);
        if (bytes_equal(name, bytes_of_text("done"))) is_done = value.number;
        if (bytes_equal(name, bytes_of_text("proposal"))) buffer_set(&g->proposal, value.string);
    }
    return is_done;
}

static void take_refusal(world *w, bytes error)
{
    government *g = w->government;
    g->is_busy = false;
    world_count(w, COUNT_DECREE_REFUSED);
    world_trace(w, "admin", "%s is refused: %.*s", g->current.function, BYTES_PRINTF(error));
    if (!g->current.may_be_refused)
        world_violate(w, "governance", "%s was refused: %.*s", g->current.function,
                      BYTES_PRINTF(error));
}

static void take_approval(world *w, bool is_done)
{
    government *g = w->government;
    uint32_t *approvals = approvals_of_current(g);
    *approvals = g->is_withdrawing ? *approvals & ~(1U << g->signer) : *approvals | 1U << g->signer;
    uint32_t count = count_bits(*approvals & g->admins);
    bool is_majority = 2 * count > count_bits(g->admins);
    if (is_done && !is_majority && g->may_be_surplus) {
        g->is_busy = false;
    } else if (is_done ? !is_majority : is_majority && !g->current.may_be_refused) {
        world_violate(w, "governance", "%s %s effect with %u of %u admins", g->current.function,
                      is_done ? "took" : "did not take", count, count_bits(g->admins));
    } else if (is_done) {
        world_trace(w, "admin", "%s takes effect", g->current.function);
        if (count > 1) world_count(w, COUNT_JOINT_DECREE);
        *approvals = 0;
        g->is_busy = false;
        if (g->current.then) g->current.then(w, g->current.subject);
    } else if (!g->is_withdrawing && rng_chance(&w->random, 1, 5)) {
        world_count(w, COUNT_WITHDRAWAL);
        g->is_withdrawing = true;
        sign(w, SYSTEM_WITHDRAW);
    } else {
        if (g->is_withdrawing) g->proposal.size = 0;
        ask_next_admin(w);
    }
}

static bool judge_signing(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_OUTCOMES)) return false;
    decoder items = decoder_of(a->items);
    outcome o = outcome_decode(&items);
    if (o.committed)
        take_approval(w, read_result(w->government, o.results));
    else
        take_refusal(w, o.error);
    return true;
}

/* `a` is NULL if a node turned the envelope away. */
static bool judge_guest(world *w, errand *e, const answer *a)
{
    government *g = w->government;
    bool is_forbidden = !a || (a->kind == ANSWER_REFUSED && a->refused == REFUSAL_FORBIDDEN);
    if (is_forbidden == g->is_guest_enrolled)
        world_violate(w, "governance", "shard %u %s", e->home,
                      is_forbidden ? "refused a key that is enrolled"
                                   : "took an envelope from a key that is revoked");
    world_count(w, is_forbidden ? COUNT_REVOKED_CLIENT : COUNT_ENROLLED_CLIENT);
    g->is_busy = false;
    return true;
}

void decrees_try_guest(world *w)
{
    government *g = w->government;
    g->is_busy = true;
    buffer transaction = {0};
    workload_encode(&transaction, &(planned_transaction){1, {{.function = BANK_AUDIT}}});
    errand e = {.judge = judge_guest,
                .transaction_count = 1,
                .is_signer_new = g->is_guest_enrolled,
                .is_signer_revoked = !g->is_guest_enrolled};
    key_pair guest = scenario_key(KEY_GUEST, 0);
    requests_send_signed(w, &e, clients_draw_home(w), &transaction, &guest);
}
