#include "sim/requests.h"

#include <inttypes.h>

#include "base/memory.h"
#include "sim/annals.h"
#include "sim/list_requests.h"

enum {
    LIFETIME_MS = 55 * MINUTE_MS,
    MAX_SHORT_LIFETIME_MS = 2000,
    RESENT_AT_THE_END = 6,
};

static bool wrong(world *w, const char *checker, const errand *e, const char *what)
{
    world_violate(w, checker, "request %" PRIu64 ": %s", e->number, what);
    return false;
}

static bool is_refusal(const answer *a, refusal reason)
{
    return a->kind == ANSWER_REFUSED && a->refused == reason;
}

bool requests_expect(world *w, const errand *e, const answer *a, answer_kind kind)
{
    if (a->kind != kind)
        world_violate(w, "outcomes", "request %" PRIu64 " was refused: %.*s", e->number,
                      BYTES_PRINTF(a->reason));
    return a->kind == kind;
}

static request_head draw_head(world *w, uint32_t home, uint64_t lifetime_ms)
{
    request_head head = {.home = home, .expiry_ms = world_wall_ms(w) + lifetime_ms};
    store_big_endian(head.nonce, 8, rng_next(&w->random));
    return head;
}

static posting posting_for(const world *w, const errand *e)
{
    return (posting){.request = e->number, .sent_us = e->sent_us, .answered_us = w->now_us};
}

static void send_envelope(world *w, errand *e, request_head head, buffer *transactions,
                          const key_pair *signer)
{
    e->kind = REQUEST_ENVELOPE;
    envelope_encode(&e->encoded, &w->genesis.network, &head, buffer_bytes(transactions),
                    e->transaction_count, signer);
    buffer_free(transactions);
    clients_send(w, e);
}

void requests_send_signed(world *w, errand *e, uint32_t home, buffer *transactions,
                          const key_pair *signer)
{
    send_envelope(w, e, draw_head(w, home, LIFETIME_MS), transactions, signer);
}

void requests_send_query(world *w, errand e, uint32_t home, query q)
{
    e.kind = REQUEST_QUERY;
    q.head = draw_head(w, home, LIFETIME_MS);
    if (q.contract.size == 0) q.contract = bytes_of_text(BANK_NAME);
    query_encode(&e.encoded, &w->genesis.network, &q);
    world_count(w, COUNT_QUERY);
    clients_send(w, &e);
}

static bool judge_deployment(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_OUTCOMES)) return false;
    decoder items = decoder_of(a->items);
    outcome o = outcome_decode(&items);
    if (!o.committed)
        world_violate(w, "outcomes", "the deployment aborted: %.*s", BYTES_PRINTF(o.error));
    return o.committed;
}

static void deploy(world *w, const char *name, const char *source)
{
    buffer transaction = {0};
    workload_encode_deployment(&transaction, name, bytes_of_text(source));
    errand e = {.judge = judge_deployment, .transaction_count = 1};
    requests_send_signed(w, &e, DIRECTORY_SHARD, &transaction, &w->clients->admins[0]);
}

void requests_deploy(world *w)
{
    deploy(w, BANK_NAME, w->clients->contract_source);
    if (w->scenario.list_percent > 0) deploy(w, LISTS_CONTRACT, lists_source);
}

/* Voters let a block's time run ahead of their own clocks by the skew that genesis allows. */
bool requests_has_expired(world *w, const errand *e, const answer *a)
{
    const scenario *s = &w->scenario;
    uint64_t latest_clock_ms = world_wall_ms(w) + s->clock_skew_ms;
    if (s->lies >> LIE_FALSE_CLOCK & 1) latest_clock_ms += s->settings.clock_skew_ms;
    if (!is_refusal(a, REFUSAL_EXPIRED) || latest_clock_ms < request_id_expiry_ms(&e->id))
        return false;
    world_count(w, COUNT_EXPIRED);
    return true;
}

/* Now and then a client signs other transactions under the head of its last envelope. Each of the
 * two is an envelope of its own. */
void requests_send_work(world *w, errand *e, buffer *transactions)
{
    rng *r = &w->random;
    clients *c = w->clients;
    digest contents = hash_of(buffer_bytes(transactions));
    if (c->may_conflict && !digest_equal(&contents, &c->last_contents) && rng_chance(r, 1, 15)) {
        world_count(w, COUNT_CONFLICTING_ENVELOPE);
        c->may_conflict = false;
    } else {
        uint64_t lifetime_ms =
            rng_chance(r, 1, 8) ? rng_below(r, MAX_SHORT_LIFETIME_MS) : LIFETIME_MS;
        c->last_head = draw_head(w, clients_draw_home(w), lifetime_ms);
        c->last_signer = &c->keys[rng_below(r, SIM_CLIENT_KEYS)];
        c->last_contents = contents;
        c->may_conflict = true;
    }
    e->vanishes = !w->healed && rng_chance(r, 1, 15);
    e->is_work = !e->vanishes;
    send_envelope(w, e, c->last_head, transactions, c->last_signer);
}

/* An envelope that is called expired goes unrecorded, so the audit finds it if it ran. */
static bool judge_envelope(world *w, errand *e, const answer *a)
{
    if (requests_has_expired(w, e, a)) return true;
    if (!requests_expect(w, e, a, ANSWER_OUTCOMES)) return false;
    decoder items = decoder_of(a->items);
    for (uint32_t i = 0; i < e->transaction_count; i++) {
        outcome o = outcome_decode(&items);
        posting p = posting_for(w, e);
        problem why;
        if (!workload_judge(&e->plans[i], &o, &p, &why)) {
            problem_add_context(&why, "transaction %u", i);
            return wrong(w, "outcomes", e, why.message);
        }
        world_count(w, o.committed ? COUNT_COMMITTED : COUNT_ABORTED);
        if (!o.committed) continue;
        books_record(&w->clients->books, &p);
        decoder shards = decoder_of(o.shards);
        if (decode_array(&shards, MAX_SHARDS) > 1) world_count(w, COUNT_CROSS_SHARD);
    }
    return true;
}

static void send_transactions(world *w)
{
    rng *r = &w->random;
    errand e = {.judge = judge_envelope, .transaction_count = 1};
    if (rng_chance(r, 1, 3)) e.transaction_count = (uint32_t)rng_between(r, 2, 10);
    e.plans = NEW_ARRAY(planned_transaction, e.transaction_count);
    buffer transactions = {0};
    for (uint32_t i = 0; i < e.transaction_count; i++) {
        e.plans[i] = workload_draw(r, &w->scenario);
        workload_encode(&transactions, &e.plans[i]);
    }
    requests_send_work(w, &e, &transactions);
}

/* A copy that overtakes its original is sent once more, when there is an answer to compare. */
static bool judge_copy(world *w, errand *e, const answer *a)
{
    const errand *first = e->original;
    if (first->answered_us == NEVER) return false;
    if (w->clients->aged && is_refusal(a, REFUSAL_FORGOTTEN)) {
        world_count(w, COUNT_FORGOTTEN);
        return true;
    }
    bool same =
        first->answered_with == ANSWER_REFUSED
            ? is_refusal(a, REFUSAL_EXPIRED)
            : a->kind == ANSWER_OUTCOMES && bytes_equal(a->body, buffer_bytes(&first->answer_body));
    return same || wrong(w, "resending", e, "an envelope that was sent again got another answer");
}

static void send_copy(world *w, errand *original)
{
    errand e = {.kind = REQUEST_ENVELOPE, .judge = judge_copy, .original = original};
    buffer_set(&e.encoded, buffer_bytes(&original->encoded));
    world_count(w, COUNT_RESENT);
    clients_send(w, &e);
}

static bool judge_inquiry(world *w, errand *e, const answer *a)
{
    const errand *first = e->original;
    if (!requests_expect(w, e, a, ANSWER_ENVELOPE)) return false;
    if (first->answered_us >= e->sent_us) return true;
    bytes told = buffer_bytes(&first->answer_body);
    bool same = first->answered_with == ANSWER_REFUSED
                    ? a->state == ENVELOPE_EXPIRED
                    : a->state == ENVELOPE_DONE && a->body.size > told.size &&
                          bytes_equal(bytes_after(a->body, a->body.size - told.size), told);
    return same || wrong(w, "resending", e, "an envelope's status differs from its answer");
}

/* The deployment stands in when the draw falls on something that is not a first sending. */
static errand *draw_envelope(world *w)
{
    errand **all = w->clients->errands;
    size_t i = rng_below(&w->random, w->clients->count);
    while (i > 0 && !all[i]->is_work) i--;
    return all[i];
}

static void record_read(world *w, const errand *e, uint32_t account, int64_t value)
{
    posting p = posting_for(w, e);
    p.touches[p.touch_count++] = (touch){.account = account, .seen = value};
    books_record(&w->clients->books, &p);
}

static int64_t value_in(const answer *a)
{
    decoder d = decoder_of(a->value);
    return a->found ? decode_int(&d) : OPENING_BALANCE;
}

static bool judge_read(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_VALUE)) return false;
    record_read(w, e, e->account, value_in(a));
    return true;
}

static void send_read(world *w, errand e)
{
    char text[ACCOUNT_KEY_BYTES];
    bytes key = workload_account_key(e.account, text);
    requests_send_query(w, e, clients_owner_of(w, key), (query){.kind = QUERY_KEY, .key = key});
}

static int64_t value_in_page(const answer *a, bytes key)
{
    decoder pairs = decoder_of(a->items);
    for (uint32_t i = 0; i < a->count; i++) {
        decode_tuple(&pairs, 2);
        bool wanted = bytes_equal(decode_bytes(&pairs), key);
        int64_t value = decode_int(&pairs);
        if (wanted) return value;
    }
    return OPENING_BALANCE;
}

/* A scan counts as a read of each account that the shard owns, listed or not. */
static bool judge_scan(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_PAGE)) return false;
    if (a->more) return wrong(w, "outcomes", e, "a scan left out keys that fit its page");
    for (uint32_t account = 0; account < ACCOUNT_COUNT; account++) {
        char text[ACCOUNT_KEY_BYTES];
        bytes key = workload_account_key(account, text);
        if (slot_set_has(&a->slots, slot_of_key(key)))
            record_read(w, e, account, value_in_page(a, key));
        else if (value_in_page(a, key) != OPENING_BALANCE)
            return wrong(w, "slots", e, "a scan shows a key of a slot that its shard lacks");
    }
    return true;
}

/* Once no slot moves, each is kept by the shard that the roster names, and by no other. */
static bool judge_final_scan(world *w, errand *e, const answer *a)
{
    if (!judge_scan(w, e, a)) return false;
    const uint8_t *owners = annals_roster(w)->owners;
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        if (slot_set_has(&a->slots, slot) != (owners[slot] == e->home))
            return wrong(w, "slots", e, "a shard and the roster differ on who keeps a slot");
    return true;
}

static void send_scan(world *w, uint32_t shard, bool (*judge)(world *w, errand *e, const answer *a))
{
    requests_send_query(w, (errand){.judge = judge}, shard,
                        (query){.kind = QUERY_SCAN, .limit = MAX_SCAN_KEYS});
}

static bool judge_nothing(world *w, errand *e, const answer *a)
{
    return requests_expect(w, e, a, ANSWER_SHARD);
}

void requests_send_to(machine *m, uint32_t shard)
{
    requests_send_query(m->world, (errand){.judge = judge_nothing, .first_server = m}, shard,
                        (query){.kind = QUERY_SHARD});
}

void requests_send_any(world *w)
{
    uint64_t choice = rng_below(&w->random, 20);
    if (choice < 17 && rng_chance(&w->random, w->scenario.list_percent, 100)) {
        list_requests_send_any(w);
    } else if (choice < 13) {
        send_transactions(w);
    } else if (choice < 16) {
        uint32_t account = workload_draw_account(&w->random, &w->scenario);
        send_read(w, (errand){.judge = judge_read, .account = account});
    } else if (choice < 17) {
        send_scan(w, clients_draw_home(w), judge_scan);
    } else if (choice < 18) {
        errand *original = draw_envelope(w);
        requests_send_query(w, (errand){.judge = judge_inquiry, .original = original},
                            original->home,
                            (query){.kind = QUERY_ENVELOPE, .envelope_id = original->id});
    } else {
        send_copy(w, draw_envelope(w));
    }
}

void requests_resend_some(world *w)
{
    for (int i = 0; i < RESENT_AT_THE_END; i++) send_copy(w, draw_envelope(w));
}

static bool judge_final_balance(world *w, errand *e, const answer *a)
{
    problem why;
    return judge_read(w, e, a) &&
           (books_check_balance(&w->clients->books, e->account, value_in(a), &why) ||
            wrong(w, "money", e, why.message));
}

/* The last unlocks and acknowledgements may still be on their way, so it asks again. */
static bool judge_leftovers(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_SHARD)) return false;
    if (a->in_flight == 0 && a->locks == 0 && a->unacknowledged == 0) return true;
    if (w->now_us - e->sent_us > (uint64_t)20 * SECOND)
        world_violate(w, "leftovers",
                      "shard %u is left with %" PRIu64 " transactions, %" PRIu64
                      " locks and %" PRIu64 " unacknowledged packets",
                      e->home, a->in_flight, a->locks, a->unacknowledged);
    return false;
}

void requests_audit(world *w)
{
    for (uint32_t account = 0; account < ACCOUNT_COUNT; account++)
        send_read(w, (errand){.judge = judge_final_balance, .account = account});
    for (uint32_t shard = 0; shard < annals_shard_count(w); shard++)
        send_scan(w, shard, judge_final_scan);
    list_requests_audit(w);
    requests_await_calm(w);
}

void requests_await_calm(world *w)
{
    for (uint32_t shard = 0; shard < annals_shard_count(w); shard++)
        requests_send_query(w, (errand){.judge = judge_leftovers}, shard,
                            (query){.kind = QUERY_SHARD});
}
