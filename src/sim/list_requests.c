#include "sim/list_requests.h"

#include "check/check.h"
#include "sim/requests.h"

enum {
    MAX_TRANSACTIONS = 4
};

static bool judge_envelope(world *w, errand *e, const answer *a)
{
    history *h = &w->clients->history;
    bool expired = requests_has_expired(w, e, a);
    if (!expired && !requests_expect(w, e, a, ANSWER_OUTCOMES)) return false;
    decoder items = decoder_of(a->items);
    for (uint32_t i = 0; i < e->transaction_count; i++) {
        outcome o = expired ? (outcome){0} : outcome_decode(&items);
        size_t operation = e->first_operation + i;
        if (!expired && o.committed == h->operations[operation].transaction.aborts)
            history_reject(h, operation, "did not end as its contract says");
        lists_record_outcome(h, operation, w->now_us, &o);
        if (o.committed) world_count(w, COUNT_LIST_COMMITTED);
    }
    return true;
}

static void send_transactions(world *w)
{
    clients *c = w->clients;
    errand e = {.judge = judge_envelope, .first_operation = c->history.count};
    e.transaction_count = (uint32_t)rng_between(&w->random, 1, MAX_TRANSACTIONS);
    buffer transactions = {0};
    for (uint32_t i = 0; i < e.transaction_count; i++) {
        list_transaction t = lists_draw(&c->lists, &w->random);
        lists_encode(&transactions, &t);
        history_invoke(&c->history, w->now_us, &t, NULL);
    }
    requests_send_work(w, &e, &transactions);
}

static bytes value_in(const answer *a)
{
    return a->found ? a->value : BYTES_EMPTY;
}

static bool judge_read(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_VALUE)) return false;
    lists_record_read(&w->clients->history, e->first_operation, w->now_us, value_in(a));
    return true;
}

static bool judge_final(world *w, errand *e, const answer *a)
{
    if (!requests_expect(w, e, a, ANSWER_VALUE)) return false;
    lists_record_final(&w->clients->history, e->account, value_in(a));
    return true;
}

static void send_read(world *w, errand e)
{
    char text[LIST_KEY_BYTES];
    bytes key = lists_key(e.account, text);
    requests_send_query(
        w, e, clients_owner_of(w, key),
        (query){.kind = QUERY_KEY, .contract = bytes_of_text(LISTS_CONTRACT), .key = key});
}

void list_requests_send_any(world *w)
{
    clients *c = w->clients;
    if (rng_chance(&w->random, 4, 5)) {
        send_transactions(w);
        return;
    }
    uint32_t key = lists_draw_key(&c->lists, &w->random);
    list_transaction t = lists_read_of(key);
    size_t operation = history_invoke(&c->history, w->now_us, &t, NULL);
    send_read(w, (errand){.judge = judge_read, .account = key, .first_operation = operation});
}

void list_requests_audit(world *w)
{
    for (uint32_t key = 0; w->clients->history.count > 0 && key < w->clients->lists.key_count;
         key++)
        send_read(w, (errand){.judge = judge_final, .account = key});
}

void list_requests_judge(world *w)
{
    buffer explanation = {0};
    if (check_history(&w->clients->history, &explanation) != ANOMALY_NONE)
        world_violate(w, "lists", "%s", buffer_text(&explanation));
    buffer_free(&explanation);
}
