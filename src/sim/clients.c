#include "sim/clients.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "sim/agreement.h"
#include "sim/annals.h"
#include "sim/lies.h"
#include "sim/network.h"

enum {
    RETRY_US = 100 * MS,
    LIVE_LISTS = 6,
    APPENDS_PER_LIST = 12,
    MAX_WAIT_US = 4 * SECOND,
    ATTEMPT_BITS = 24, /* a ticket is an errand's number, then its attempt */
};

clients *clients_create(const genesis *g)
{
    clients *c = NEW(clients);
    c->atlas = atlas_create(g);
    for (uint32_t i = 0; i < SIM_ADMIN_KEYS; i++) c->admins[i] = scenario_key(KEY_ADMIN, i);
    for (uint32_t i = 0; i < SIM_CLIENT_KEYS; i++) c->keys[i] = scenario_key(KEY_CLIENT, i);
    c->contract_source = sim_bank_source;
    c->lists = lists_workload(LIVE_LISTS, APPENDS_PER_LIST);
    return c;
}

void clients_free(clients *c)
{
    for (size_t i = 0; i < c->count; i++) {
        buffer_free(&c->errands[i]->encoded);
        buffer_free(&c->errands[i]->answer_body);
        buffer_free(&c->errands[i]->proof);
        free(c->errands[i]->plans);
        free(c->errands[i]);
    }
    free(c->errands);
    atlas_destroy(c->atlas);
    books_free(&c->books);
    history_free(&c->history);
    free(c);
}

uint64_t clients_ticket(const errand *e)
{
    return e->number << ATTEMPT_BITS | e->attempt;
}

static bool learn_from(atlas *known, const machine *m, problem *why)
{
    buffer summary = {0};
    buffer news = {0};
    atlas_summarise(known, &summary);
    bool learned = atlas_tell(node_atlas(m->node), buffer_bytes(&summary), &news) &&
                   atlas_learn_news(known, buffer_bytes(&news), why);
    buffer_free(&summary);
    buffer_free(&news);
    return learned;
}

static void refresh(world *w, const machine *m)
{
    problem why = {0};
    if (m->node && !learn_from(w->clients->atlas, m, &why))
        world_violate(w, "proofs", "the news of %s: %s", m->name, why.message);
}

uint32_t clients_draw_home(world *w)
{
    if (w->scenario.forms && rng_chance(&w->random, 1, 8)) refresh(w, world_draw_machine(w));
    return (uint32_t)rng_below(&w->random, atlas_roster(w->clients->atlas)->shard_count);
}

uint32_t clients_owner_of(const world *w, bytes key)
{
    return atlas_roster(w->clients->atlas)->owners[slot_of_key(key)];
}

static void arrive(world *w, event *happening);

static void send_after(world *w, errand *e, uint64_t delay_us)
{
    e->server = NULL;
    e->attempt++;
    if (e->vanishes && e->attempt > 1) return;
    machine *server = e->attempt == 1 && e->first_server ? e->first_server : world_draw_machine(w);
    world_schedule(w, world_draw_delay(w, delay_us),
                   (event){arrive, server, e, .number = e->attempt});
}

static void send_again(world *w, errand *e, const char *reason)
{
    if (!e->vanishes)
        world_trace(w, "client", "will send request %" PRIu64 " again: %s", e->number, reason);
    world_count(w, COUNT_RESENT);
    send_after(w, e, RETRY_US);
}

/* Only an honest node that the roster wants is bound to keep trying. */
static bool is_worth_the_wait(const errand *e)
{
    return e->patient && !e->vanishes && e->server->role == ROLE_HONEST &&
           annals_is_active(e->server);
}

static void time_out(world *w, event *happening)
{
    errand *e = happening->subject;
    if (!e->server || e->attempt != happening->number) return;
    if (is_worth_the_wait(e)) {
        world_schedule(w, MAX_WAIT_US, *happening);
        return;
    }
    node_cancel(machine_enter(e->server), clients_ticket(e));
    send_again(w, e, "no answer in time");
}

static void arrive(world *w, event *happening)
{
    errand *e = happening->subject;
    if (e->attempt != happening->number) return;
    node *server = machine_enter(happening->target);
    if (!server) {
        send_after(w, e, RETRY_US);
        return;
    }
    e->server = happening->target;
    e->handing_over = e->kind == REQUEST_ENVELOPE && rng_chance(&w->random, 1, 10);
    world_trace(w, "client", "sends %s %" PRIu64 " for shard %u to %s",
                e->kind == REQUEST_QUERY ? "query" : "envelope", e->number, e->home,
                e->server->name);
    uint64_t timeout_us = e->vanishes ? w->scenario.latency_us : world_timeout_us(w) * e->attempt;
    world_schedule(w, world_draw_delay(w, MIN_OF(timeout_us, MAX_WAIT_US)),
                   (event){time_out, e->server, e, .number = e->attempt});
    client_request request = {e->handing_over ? REQUEST_ENVELOPE_NO_WAIT : e->kind,
                              .body = buffer_bytes(&e->encoded)};
    node_request(server, clients_ticket(e), &request);
}

static void identify(const world *w, errand *e)
{
    envelope as_envelope;
    query as_query;
    bool is_query = e->kind == REQUEST_QUERY;
    bytes encoded = buffer_bytes(&e->encoded);
    bool decoded = is_query ? query_decode(encoded, &w->genesis.network, &as_query, NULL)
                            : envelope_decode(encoded, &w->genesis.network, &as_envelope, NULL);
    INVARIANT(decoded);
    e->digest = is_query ? as_query.digest : as_envelope.digest;
    e->id = is_query ? as_query.id : as_envelope.id;
    e->home = request_id_home(&e->id);
}

errand *clients_send(world *w, const errand *wanted)
{
    clients *c = w->clients;
    errand *e = memory_copy(wanted, sizeof *e);
    identify(w, e);
    e->number = c->count++;
    e->sent_us = w->now_us;
    e->answered_us = NEVER;
    e->patient = rng_chance(&w->random, 1, 3);
    c->errands = memory_resize(c->errands, c->count, sizeof(errand *));
    c->errands[e->number] = e;
    if (e->vanishes)
        world_count(w, COUNT_VANISHED_CLIENT);
    else
        c->unanswered++;
    send_after(w, e, w->scenario.latency_us);
    return e;
}

void clients_recall(world *w)
{
    clients *c = w->clients;
    for (size_t i = 0; i < c->count; i++) {
        errand *e = c->errands[i];
        if (!e->vanishes) continue;
        e->vanishes = false;
        c->unanswered++;
        send_after(w, e, w->scenario.latency_us);
    }
}

/* Checks the reply as a stranger would check a receipt. Views in `out` point into `encoded`. */
static bool verify(const world *w, const atlas *known, const errand *e, buffer *encoded,
                   receipt *out, problem *why)
{
    claims needed = {0};
    bool holds =
        proof_check(buffer_bytes(&e->proof), known, &e->digest, e->home, &out->proof, &needed, why);
    claims_free(&needed);
    if (!holds) return false;
    receipt_encode(encoded, known, buffer_bytes(&e->encoded), buffer_bytes(&e->proof));
    return receipt_verify(buffer_bytes(encoded), &w->genesis, out, why);
}

static bool prove(world *w, errand *e, const machine *server, buffer *encoded, receipt *out)
{
    problem why;
    bool verified = verify(w, w->clients->atlas, e, encoded, out, &why);
    if (verified && agreement_note_certified(w->agreement, &out->proof.header, &why)) return true;
    if (!verified && server->role == ROLE_LIAR) {
        send_again(w, e, "its answer has no proof");
        return false;
    }
    world_violate(w, "proofs", "the answer to request %" PRIu64 ": %s", e->number, why.message);
    return false;
}

void clients_verify_again(world *w)
{
    const machine *m;
    do m = world_draw_machine(w);
    while (m->role != ROLE_HONEST || !annals_is_active(m));
    refresh(w, m);
    atlas *known = atlas_create(&w->genesis);
    problem why = {0};
    if (!learn_from(known, m, &why))
        world_violate(w, "proofs", "the news of %s: %s", m->name, why.message);
    for (size_t i = 0; i < w->clients->count; i++) {
        const errand *e = w->clients->errands[i];
        buffer encoded = {0};
        receipt old;
        if (e->proof.size == 0) continue;
        if (!verify(w, known, e, &encoded, &old, &why))
            world_violate(w, "proofs", "the old answer to request %zu: %s", i, why.message);
        else if (old.proof.header.handover < annals_newest(w, e->home)->handover)
            world_count(w, COUNT_OLD_RECEIPT);
        buffer_free(&encoded);
    }
    atlas_destroy(known);
}

/* A key's slot has moved, or so a shard says that has not heard of the move yet. */
static bool redirect(world *w, errand *e)
{
    query q;
    if (!query_decode(buffer_bytes(&e->encoded), &w->genesis.network, &q, NULL) ||
        q.kind != QUERY_KEY || annals_roster(w)->shard_count == w->scenario.shards)
        return false;
    refresh(w, world_draw_machine(w));
    q.head.home = clients_owner_of(w, q.key);
    if (q.head.home != e->home) world_count(w, COUNT_REDIRECTED);
    buffer moved = {0};
    query_encode(&moved, &w->genesis.network, &q);
    buffer_free(&e->encoded);
    e->encoded = moved;
    identify(w, e);
    send_again(w, e, "another shard has its key");
    return true;
}

static void finish(world *w, errand *e)
{
    e->server = NULL;
    e->answered_us = w->now_us;
    w->clients->unanswered--;
}

static void take_answer(world *w, errand *e, const proof *p)
{
    const answer *a = &p->answer;
    if (a->kind == ANSWER_REFUSED && a->refused == REFUSAL_BUSY) {
        send_again(w, e, "its shard is busy");
        return;
    }
    if (a->kind == ANSWER_REFUSED && a->refused == REFUSAL_WRONG_SHARD && redirect(w, e)) return;
    world_trace(w, "client",
                "has the answer to request %" PRIu64 " from block %" PRIu64 " of shard %u%s%.*s",
                e->number, p->header.height, e->home,
                a->kind == ANSWER_REFUSED ? ", refused: " : "", BYTES_PRINTF(a->reason));
    if (!e->judge(w, e, a)) {
        send_after(w, e, 5 * RETRY_US);
        return;
    }
    e->answered_with = a->kind;
    buffer_set(&e->answer_body, a->body);
    finish(w, e);
}

static void receive(world *w, event *happening)
{
    errand *e = happening->subject;
    buffer encoded = {0};
    receipt proven;
    buffer_set(&e->proof, buffer_bytes(&happening->payload));
    if (prove(w, e, &w->machines[happening->number], &encoded, &proven))
        take_answer(w, e, &proven.proof);
    buffer_free(&encoded);
}

static void learn_for_proof(machine *m, const errand *e, bytes encoded_proof)
{
    world *w = m->world;
    proof unused;
    claims needed = {0};
    problem why;
    if (!proof_check(encoded_proof, w->clients->atlas, &e->digest, e->home, &unused, &needed,
                     &why) &&
        why.code == PROBLEM_NOT_FOUND)
        refresh(w, m);
    claims_free(&needed);
}

static void take_failure(machine *m, errand *e, const problem *failure)
{
    world *w = m->world;
    bool is_forbidden = failure->code == PROBLEM_FORBIDDEN;
    if (is_forbidden && e->is_signer_revoked) {
        e->proof.size = 0;
        e->judge(w, e, NULL);
        finish(w, e);
    } else if (failure->code == PROBLEM_BUSY || (is_forbidden && e->is_signer_new) ||
               machine_is_broken(m) || m->role == ROLE_LIAR) {
        send_again(w, e, failure->message);
    } else {
        world_violate(w, "outcomes", "%s failed request %" PRIu64 ": %s", m->name, e->number,
                      failure->message);
    }
}

void clients_on_reply(machine *m, uint64_t ticket, const problem *failure, bytes body)
{
    world *w = m->world;
    uint64_t number = ticket >> ATTEMPT_BITS;
    errand *e = number < w->clients->count ? w->clients->errands[number] : NULL;
    if (!e || e->server != m || clients_ticket(e) != ticket) {
        world_violate(w, "host", "%s replied to request %" PRIu64 ", which it does not hold",
                      m->name, number);
    } else if (failure) {
        take_failure(m, e, failure);
    } else if (e->handing_over || e->vanishes) {
        send_again(w, e, "it was taken, and now for its outcome");
    } else if (network_strikes(w, TROUBLE_LOSS)) {
        send_again(w, e, "its answer was lost");
    } else {
        e->server = NULL;
        event reply = {receive, .subject = e, .number = m->index};
        buffer_set(&reply.payload, body);
        if (w->scenario.forms) learn_for_proof(m, e, body);
        lies_reply(m, &reply.payload);
        world_schedule(w, world_draw_delay(w, w->scenario.latency_us), reply);
    }
}

void clients_on_crash(machine *m)
{
    const clients *c = m->world->clients;
    for (size_t i = 0; i < c->count; i++)
        if (c->errands[i]->server == m) send_again(m->world, c->errands[i], "its node is gone");
}
