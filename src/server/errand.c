#include "server/errand.h"

#include <stdlib.h>

#include "base/memory.h"
#include "format/json.h"
#include "server/events.h"
#include "server/key_owner.h"
#include "server/parameters.h"

enum {
    MAX_TIMEOUT_MS = 60000,
    QUERY_LIFETIME_MS = 2 * MAX_TIMEOUT_MS,
    PAUSE_MS = 50,
};

typedef struct {
    errand *errand;
    errand_step next;
    uint32_t shard;
    uint32_t number;
    problem *failure;
    buffer body;
} open_question;

static bytes ticket_key(const uint64_t *ticket)
{
    return bytes_of(ticket, sizeof *ticket);
}

static void question_free(void *question)
{
    open_question *q = question;
    free(q->failure);
    buffer_free(&q->body);
    free(q);
}

static void errand_end(errand *e)
{
    errands *all = e->all;
    MAP_EACH (entry, &e->open) {
        uint64_t ticket = 0;
        memcpy(&ticket, entry->key, sizeof ticket);
        map_remove(&all->replied, ticket_key(&ticket));
        if (map_remove(&all->asked, ticket_key(&ticket))) node_cancel(turn_node(all->turn), ticket);
    }
    map_free(&e->open, question_free);
    map_remove(&all->running, bytes_of(&e, sizeof(void *)));
    if (e->pause) event_free(e->pause);
    buffer_free(&e->sent);
    json_decref(e->gathered);
    e->release_notes(e->notes);
    free(e);
}

static void give_up_reading(errand *e)
{
    problem why;
    problem_set(&why, PROBLEM_UNKNOWN,
                "the shard gave no answer in time; ask again, or see /v1/status");
    errand_send_problem(e, 0, &why, NULL);
}

static void on_wait_ended(void *context, bool gone)
{
    errand *e = context;
    if (gone)
        errand_end(e);
    else
        e->give_up(e);
}

errand *errand_start(errands *all, http_request *request, uint64_t timeout_ms)
{
    errand *e = NEW(errand);
    *e =
        (errand){.all = all, .request = request, .give_up = give_up_reading, .release_notes = free};
    map_insert(&all->running, bytes_of(&e, sizeof(void *)))->value = e;
    problem why;
    if (parameter_number(request, "timeout_ms", 1, MAX_TIMEOUT_MS, &timeout_ms, &why) &&
        http_wait(request, timeout_ms, on_wait_ended, e, &why))
        return e;
    errand_send_problem(e, 0, &why, NULL);
    return NULL;
}

void errand_ask(errand *e, const client_request *question, errand_step next)
{
    uint64_t ticket = ++e->all->last_ticket;
    open_question *q = NEW(open_question);
    *q = (open_question){
        .errand = e, .next = next, .shard = question->shard, .number = e->asked_count++};
    map_insert(&e->open, ticket_key(&ticket))->value = q;
    map_insert(&e->all->asked, ticket_key(&ticket))->value = q;
    client_request asked = *question;
    asked.client = e->request->client;
    node_request(turn_node(e->all->turn), ticket, &asked);
}

void errand_query(errand *e, query *q, errand_step next)
{
    const genesis *g = e->all->genesis;
    q->head.expiry_ms =
        clock_now().wall_ms + MIN_OF(QUERY_LIFETIME_MS, g->settings.max_lifetime_ms / 2);
    random_fill(q->head.nonce, sizeof q->head.nonce);
    buffer encoded = {0}; /* `q` may point into the last query */
    query_encode(&encoded, &g->network, q);
    buffer_free(&e->sent);
    e->sent = encoded;
    errand_ask(e,
               &(client_request){
                   .kind = REQUEST_QUERY, .body = buffer_bytes(&e->sent), .shard = q->head.home},
               next);
}

static void send_refusal(errand *e, const answer *a)
{
    static const struct {
        problem_code code;
        int status;
    } MATCHING[REFUSAL_COUNT] = {
        [REFUSAL_EXPIRED] = {PROBLEM_INVALID, HTTP_GONE},
        [REFUSAL_FORGOTTEN] = {PROBLEM_NOT_FOUND, HTTP_GONE},
        [REFUSAL_TOO_EARLY] = {PROBLEM_UNKNOWN, HTTP_TOO_EARLY},
        [REFUSAL_FORBIDDEN] = {PROBLEM_FORBIDDEN, 0},
        [REFUSAL_BUSY] = {PROBLEM_BUSY, 0},
        [REFUSAL_WRONG_SHARD] = {PROBLEM_INVALID, 0},
        [REFUSAL_NO_CONTRACT] = {PROBLEM_NOT_FOUND, 0},
    };
    problem why;
    problem_set(&why, MATCHING[a->refused].code, "%.*s", BYTES_PRINTF(a->reason));
    errand_send_problem(e, MATCHING[a->refused].status, &why,
                        json_pack("{s:s}", "refused", refusal_name(a->refused)));
}

/* The node has verified the proof's signatures, so the claims are left unchecked. */
static bool read_receipt(const atlas *known, bytes request, bytes encoded_proof, receipt *r,
                         problem *why)
{
    const genesis *g = atlas_genesis(known);
    if (r->is_envelope ? !envelope_decode(request, &g->network, &r->envelope, why)
                       : !query_decode(request, &g->network, &r->query, why))
        return false;
    claims unchecked = {0};
    bool read = proof_check(
        encoded_proof, known, r->is_envelope ? &r->envelope.digest : &r->query.digest,
        r->is_envelope ? r->envelope.head.home : r->query.head.home, &r->proof, &unchecked, why);
    claims_free(&unchecked);
    return read && ((r->is_envelope ? answer_suits_envelope(&r->proof.answer, &r->envelope)
                                    : answer_suits_query(&r->proof.answer, &r->query)) ||
                    FAIL(why, PROBLEM_DIVERGED, "the shard's answer does not suit the request"));
}

bool errand_open_receipt(errand *e, bytes request, bool is_envelope, const errand_reply *reply,
                         receipt *out)
{
    *out = (receipt){.is_envelope = is_envelope};
    problem why;
    if (reply->failure)
        errand_send_problem(e, 0, reply->failure, NULL);
    else if (!read_receipt(errands_atlas(e->all), request, reply->body, out, &why))
        errand_send_problem(e, HTTP_INTERNAL, &why, NULL);
    else if (out->proof.answer.kind == ANSWER_REFUSED)
        send_refusal(e, &out->proof.answer);
    else
        return true;
    return false;
}

static void on_pause_over(int descriptor, short what, void *context)
{
    (void)descriptor, (void)what;
    errand *e = context;
    e->resume(e);
}

void errand_pause(errand *e, void (*resume)(errand *e))
{
    if (!e->pause) e->pause = alarm_new(e->all->base, on_pause_over, e);
    e->resume = resume;
    alarm_set(e->pause, PAUSE_MS);
}

static void look_up_again(errand *e)
{
    query q;
    INVARIANT(query_decode(buffer_bytes(&e->sent), &e->all->genesis->network, &q, NULL));
    errand_look_up(e, &q, e->after_lookup);
}

static void on_looked_up(errand *e, const errand_reply *reply)
{
    receipt r = {0};
    problem why;
    if (!reply->failure &&
        read_receipt(errands_atlas(e->all), buffer_bytes(&e->sent), reply->body, &r, &why) &&
        r.proof.answer.kind == ANSWER_REFUSED && r.proof.answer.refused == REFUSAL_WRONG_SHARD)
        errand_pause(e, look_up_again);
    else
        e->after_lookup(e, reply);
}

void errand_look_up(errand *e, query *q, errand_step next)
{
    q->head.home = key_owner(errands_roster(e->all)->owners, q->contract, q->key);
    e->after_lookup = next;
    errand_query(e, q, on_looked_up);
}

void errand_send_cbor(errand *e, bytes body)
{
    http_send_cbor(e->request, body);
    errand_end(e);
}

void errand_send_last_piece(errand *e, bytes piece)
{
    http_send_last_piece(e->request, piece);
    errand_end(e);
}

void errand_send_json(errand *e, int status, json_t *body)
{
    http_send_json(e->request, status, body);
    errand_end(e);
}

void errand_send_problem(errand *e, int status, const problem *why, json_t *more)
{
    http_send_problem(e->request, status, why, more);
    errand_end(e);
}

void errand_send_receipt(errand *e, const errand_reply *reply)
{
    if (reply->failure) {
        errand_send_problem(e, 0, reply->failure, NULL);
        return;
    }
    buffer encoded = {0};
    receipt_encode(&encoded, errands_atlas(e->all), buffer_bytes(&e->sent), reply->body);
    errand_send_cbor(e, buffer_bytes(&encoded));
    buffer_free(&encoded);
}

void errands_take_reply(errands *all, uint64_t ticket, const problem *failure, bytes body)
{
    open_question *q = map_remove(&all->asked, ticket_key(&ticket));
    if (!q) return;
    if (failure) q->failure = memory_copy(failure, sizeof *failure);
    buffer_set(&q->body, body);
    map_insert(&all->replied, ticket_key(&ticket))->value = q;
}

void errands_deliver(errands *all)
{
    while (all->replied.first) {
        open_question *q = all->replied.first->value;
        map_remove(&q->errand->open, map_entry_key(all->replied.first));
        map_remove_entry(&all->replied, all->replied.first);
        const map_entry *next = all->replied.first;
        bool is_followed = next && ((open_question *)next->value)->errand == q->errand;
        q->next(q->errand, &(errand_reply){q->shard, q->failure, buffer_bytes(&q->body), q->number,
                                           is_followed});
        question_free(q);
    }
}

void errands_give_up(errands *all)
{
    while (all->running.first) {
        errand *e = all->running.first->value;
        e->give_up(e);
    }
}

void errands_free(errands *all)
{
    INVARIANT(all->running.count == 0);
    map_free(&all->asked, NULL);
    map_free(&all->replied, NULL);
    map_free(&all->running, NULL);
}
