/* An envelope runs once, and a block does a bounded amount of work. */
#include <stdio.h>

#include "base/memory.h"
#include "ledger/requests.h"
#include "ledger/shard.h"

static envelope_state state_of(cluster *c, request r)
{
    request asked =
        ask(c, request_id_home(&r.id), (query){.kind = QUERY_ENVELOPE, .envelope_id = r.id});
    cluster_block(c, request_id_home(&r.id));
    return answer_to(c, asked, ANSWER_ENVELOPE)->state;
}

TEST(headers_chain_from_the_network_and_time_never_goes_back)
{
    cluster *c = cluster_start(1, 2, 1);
    assert_true(ledger_due_ms(cluster_ledger(c, 0)) == NEVER);
    cluster_block(c, 0);
    ledger_head first = *cluster_head(c, 0);
    assert_true(digest_equal(&first.header.previous, &c->genesis.network));
    assert_false(first.checkpoint);

    c->now_ms -= 5000;
    cluster_block(c, 0);
    const ledger_head *second = cluster_head(c, 0);
    assert_int_equal(second->header.height, 2);
    assert_int_equal(second->header.time_ms, START_MS);
    assert_true(digest_equal(&second->header.previous, &first.header_hash));
    assert_true(second->checkpoint);
    cluster_stop(c);
}

TEST(a_closing_block_is_a_checkpoint)
{
    cluster *c = cluster_start(1, 100, 1);
    block closing = {.time_ms = START_MS, .closing = bytes_of_text("opaque to the ledger")};
    ledger_execute(cluster_ledger(c, 0), &closing, &c->genesis.network);
    assert_true(cluster_head(c, 0)->checkpoint);
    cluster_stop(c);
}

static digest writes_root_of(cluster *c, const char *script)
{
    submit(c, 0, "%s", script);
    cluster_block(c, 0);
    return cluster_head(c, 0)->header.writes_root;
}

TEST(the_writes_root_covers_code_and_keys_and_nothing_else)
{
    cluster *c = cluster_with_kv(1, 1);
    digest none = hash_of(BYTES_EMPTY);
    assert_false(digest_equal(&cluster_head(c, 0)->header.writes_root, &none));
    digest one = writes_root_of(c, "kv.put a 1");
    digest two = writes_root_of(c, "kv.put a 2");
    digest aborted = writes_root_of(c, "kv.put a 3 & kv.fail");
    assert_false(digest_equal(&one, &two));
    assert_true(digest_equal(&aborted, &none));
    cluster_stop(c);
}

TEST(a_ledger_refuses_a_vm_version_that_it_lacks)
{
    cluster *c = cluster_start(1, 1, 1);
    genesis newer = c->genesis;
    newer.vm_version++;
    problem why;
    assert_null(
        ledger_open(&newer, ledger_charter(cluster_ledger(c, 0)), c->shards[0].steady.state, &why));
    assert_int_equal(why.code, PROBLEM_UNSUPPORTED);
    cluster_stop(c);
}

TEST(a_ledger_refuses_a_checkpoint_that_is_cut_short)
{
    cluster *c = cluster_with_kv(2, 1);
    submit(c, 0, "kv.add %s 1", key_on(c, 1, 0));
    cluster_block(c, 0);
    state *s = c->shards[0].steady.state;
    bytes key = bytes_of("W\0\0\0\0", 5);
    bytes whole;
    assert_true(state_get(s, key, &whole));
    whole = arena_copy(&c->memory, whole);
    for (size_t size = 0; size < whole.size; size += 3) {
        state_put(s, key, bytes_of(whole.data, size));
        problem why;
        assert_null(ledger_open(&c->genesis, ledger_charter(cluster_ledger(c, 0)), s, &why));
        assert_int_equal(why.code, PROBLEM_DAMAGED);
    }
    cluster_stop(c);
}

TEST(transactions_of_one_envelope_are_independent_and_answered_together)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *here = key_on(c, 0, 0);
    request r = submit(c, 0, "kv.add %s 7 | kv.add %s 1 & kv.fail | kv.add %s 2 | nobody.home",
                       key_on(c, 1, 0), here, here);
    cluster_block(c, 0);
    assert_false(is_answered(c, r));
    cluster_settle(c);
    assert_string_equal(json_text(c, outcome_of(c, r, 0).results), "[7]");
    assert_false(outcome_of(c, r, 1).committed);
    assert_string_equal(json_text(c, outcome_of(c, r, 2).results), "[2]");
    assert_false(outcome_of(c, r, 3).committed);
    cluster_stop(c);
}

TEST(an_envelope_sent_again_gets_its_first_answer_and_does_not_run)
{
    cluster *c = cluster_with_kv(2, 1);
    const char *key = key_on(c, 1, 0);
    request r = submit(c, 0, "kv.add %s 5", key);
    send_request(c, r);
    cluster_block(c, 0);
    assert_int_equal(state_of(c, r), ENVELOPE_PENDING);
    assert_true(ledger_remembers(cluster_ledger(c, 0), &r.id));
    send_request(c, r);
    cluster_settle(c);
    assert_int_equal(cluster_answer(c, &r.id)->times, 1);
    bytes first = answer_to(c, r, ANSWER_OUTCOMES)->encoded;

    c->now_ms += 2 * LIFETIME_MS;
    send_request(c, r);
    send_request(c, r);
    cluster_settle(c);
    assert_int_equal(cluster_answer(c, &r.id)->times, 2);
    assert_bytes_equal(answer_to(c, r, ANSWER_OUTCOMES)->encoded, first);
    assert_int_equal(state_of(c, r), ENVELOPE_DONE);
    assert_kv(c, key, "5");
    cluster_stop(c);
}

TEST(expired_is_said_only_while_absence_proves_that_it_never_ran)
{
    cluster *c = cluster_with_kv(1, 1);
    request ran = submit(c, 0, "kv.add a 1");
    request late = envelope_of(c, head_for(c, 0), 1, "kv.add a 10");
    uint64_t expiry_ms = request_id_expiry_ms(&late.id);
    cluster_block(c, 0);
    c->now_ms = expiry_ms;
    assert_int_equal(state_of(c, late), ENVELOPE_UNKNOWN);
    assert_int_equal(state_of(c, late), ENVELOPE_EXPIRED);

    c->now_ms = expiry_ms + RETENTION_MS;
    send_request(c, late);
    cluster_block(c, 0);
    assert_refused(c, late, REFUSAL_EXPIRED);
    assert_true(ledger_remembers(cluster_ledger(c, 0), &ran.id));

    cluster_block(c, 0);
    assert_false(ledger_remembers(cluster_ledger(c, 0), &ran.id));
    send_request(c, ran);
    send_request(c, late);
    assert_int_equal(state_of(c, ran), ENVELOPE_FORGOTTEN);
    assert_refused(c, ran, REFUSAL_FORGOTTEN);
    assert_refused(c, late, REFUSAL_FORGOTTEN);
    assert_kv(c, "a", "1");
    cluster_stop(c);
}

TEST(an_outcome_that_came_late_is_kept_from_its_completion)
{
    cluster *c = cluster_with_kv(2, 1);
    request r = submit(c, 0, "kv.add %s 1", key_on(c, 1, 0));
    cluster_block(c, 0);
    c->now_ms += 3 * RETENTION_MS;
    cluster_settle(c);
    assert_committed(c, r, "[1]");
    c->now_ms += RETENTION_MS - 100;
    cluster_block(c, 0);
    assert_int_equal(state_of(c, r), ENVELOPE_DONE);
    c->now_ms += 200;
    cluster_block(c, 0);
    assert_int_equal(state_of(c, r), ENVELOPE_FORGOTTEN);
    cluster_stop(c);
}

TEST(old_outcomes_are_pruned_a_few_in_each_block)
{
    cluster *c = cluster_with_kv(1, 2);
    request sent[150];
    for (size_t i = 0; i < 150; i++) sent[i] = submit(c, 0, "kv.time");
    cluster_block(c, 0);
    c->now_ms += 2 * RETENTION_MS;
    for (int blocks = 1; blocks <= 3; blocks++) {
        cluster_block(c, 0);
        size_t left = 0;
        for (size_t i = 0; i < 150; i++)
            left += ledger_remembers(cluster_ledger(c, 0), &sent[i].id);
        assert_int_equal(left > 0, blocks < 3);
        assert_true(ledger_due_ms(cluster_ledger(c, 0)) == NEVER);
    }
    cluster_stop(c);
}

TEST(strangers_and_distant_expiries_are_refused_and_not_remembered)
{
    cluster *c = cluster_with_kv(1, 1);
    request_head distant = head_for(c, 0);
    distant.expiry_ms += 2 * LIFETIME_MS;
    request early = send_request(c, envelope_of(c, distant, 1, "kv.add a 1"));
    c->signer = test_key(ROLE_STRANGER, 0);
    request stranger = submit(c, 0, "kv.add a 10");
    assert_false(ledger_is_enrolled(cluster_ledger(c, 0), &c->signer.public));
    c->signer = test_key(ROLE_CLIENT, 3);
    request client = submit(c, 0, "kv.add a 100");
    cluster_block(c, 0);
    assert_refused(c, early, REFUSAL_TOO_EARLY);
    assert_refused(c, stranger, REFUSAL_FORBIDDEN);
    assert_committed(c, client, "[100]");

    c->now_ms += 2 * LIFETIME_MS;
    send_request(c, early);
    cluster_block(c, 0);
    assert_committed(c, early, "[101]");
    cluster_stop(c);
}

TEST(malformed_and_misplaced_items_are_skipped)
{
    cluster *c = cluster_with_kv(2, 1);
    request elsewhere = envelope_of(c, head_for(c, 1), 1, "kv.time");
    cluster_add(c, 0, ITEM_ENVELOPE, elsewhere.encoded);
    cluster_add(c, 0, ITEM_QUERY, ask(c, 1, (query){.kind = QUERY_SHARD}).encoded);
    for (item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++)
        cluster_add(c, 0, kind, bytes_of(elsewhere.encoded.data, elsewhere.encoded.size / 2));
    request sound = submit(c, 0, "kv.get %s", key_on(c, 0, 0));
    cluster_block(c, 0);
    assert_int_equal(cluster_head(c, 0)->answer_count, 1);
    assert_committed(c, sound, "[0]");
    cluster_stop(c);
}

TEST(an_envelopes_outcomes_share_its_limit)
{
    cluster *c = cluster_with_kv(1, 4);
    request alone = submit(c, 0, "kv.text 3000");
    request fitting = submit_copies(c, 0, MAX_ENVELOPE_TRANSACTIONS, "kv.text 1500");
    request crowded = submit_copies(c, 0, MAX_ENVELOPE_TRANSACTIONS, "kv.text 3000");
    cluster_settle(c);
    assert_all_committed(c, alone);
    assert_all_committed(c, fitting);
    assert_false(outcome_of(c, crowded, 0).committed);
    assert_true(answer_to(c, fitting, ANSWER_OUTCOMES)->items.size <= MAX_ENVELOPE_OUTCOME_BYTES);
    cluster_stop(c);
}

TEST(work_past_a_blocks_budget_waits_its_turn_and_asks_for_a_block)
{
    cluster *c = cluster_with_kv(1, 1);
    request heavy = submit_copies(c, 0, (uint32_t)(BLOCK_STEPS / CONTRACT_MAX_STEPS) + 1,
                                  "kv.add a 1 | kv.spin a");
    request light = submit(c, 0, "kv.put a 0 & kv.time");
    uint64_t ordered_ms = c->now_ms;
    cluster_block(c, 0);
    assert_false(is_answered(c, heavy) || is_answered(c, light));
    assert_int_equal(ledger_due_ms(cluster_ledger(c, 0)), ordered_ms);
    cluster_settle(c);
    assert_false(outcome_of(c, heavy, 1).committed);
    assert_committed(c, light, "[true,1000001]");
    assert_kv(c, "a", "0");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_signer_that_loops_delays_nobody_else_and_shuts_out_only_itself)
{
    cluster *c = cluster_with_kv(1, 2);
    ledger *home = cluster_ledger(c, 0);
    key_pair looper = c->signer;
    request looping;
    do looping = submit_copies(c, 0, MAX_ENVELOPE_TRANSACTIONS, "kv.spin a");
    while (c->shards[0].item_count <= SATURATION_CREDIT / MAX_ENVELOPE_TRANSACTIONS);
    cluster_block(c, 0);
    assert_false(ledger_has_room_for(home, &looper.public));

    c->signer = test_key(ROLE_CLIENT, 0);
    for (int round = 0; round < 2; round++) {
        assert_true(ledger_has_room_for(home, &c->signer.public));
        request payments = submit_copies(c, 0, MAX_ENVELOPE_TRANSACTIONS, "kv.add b 1");
        cluster_block(c, 0);
        assert_all_committed(c, payments);
        assert_in_range(home->steps, CONTRACT_MAX_STEPS, 2 * CONTRACT_MAX_STEPS);
    }
    assert_false(is_answered(c, looping));
    cluster_stop(c);
}

TEST(signers_that_fill_every_block_take_turns_across_restarts)
{
    cluster *c = cluster_with_kv(1, 1);
    key_pair honest = c->signer;
    for (uint32_t i = 0; i < 4; i++) {
        c->signer = test_key(ROLE_CLIENT, i);
        submit_copies(c, 0, 100, "kv.spin a");
    }
    cluster_block(c, 0);
    c->signer = honest;
    request payments = submit_copies(c, 0, 500, "kv.add b 1");
    cluster_block(c, 0);
    cluster_block(c, 0);
    assert_all_committed(c, payments);
    cluster_stop(c);
}

/* Transactions that take much credit each, and need shard 1. */
static request submit_bulky(cluster *c)
{
    return submit_copies(c, 0, 256, "kv.put %s x%03600d", key_on(c, 1, 0), 0);
}

TEST(a_shard_that_is_down_does_not_shut_out_transactions_that_avoid_it)
{
    cluster *c = cluster_with_kv(3, 16);
    ledger *home = cluster_ledger(c, 0);
    c->shards[1].down = true;
    while (!ledger_is_saturated(home)) {
        submit_bulky(c);
        cluster_block(c, 0);
    }
    assert_in_range(ledger_due_ms(home), c->now_ms, c->now_ms + STALL_MS);
    c->now_ms = ledger_due_ms(home);
    cluster_settle(c);
    assert_false(ledger_is_saturated(home));
    assert_true(ledger_due_ms(home) == NEVER);

    request avoids = submit(c, 0, "kv.add %s 1 & kv.add %s 2", key_on(c, 0, 0), key_on(c, 2, 0));
    request needs = submit(c, 0, "kv.add %s 1", key_on(c, 1, 1));
    cluster_settle(c);
    assert_committed(c, avoids, "[1,2]");
    assert_refused(c, needs, REFUSAL_BUSY);
    assert_false(ledger_remembers(home, &needs.id));
    cluster_stop(c);
}

TEST(unfinished_work_has_a_hard_limit_well_past_saturation)
{
    cluster *c = cluster_with_kv(2, 1000);
    c->genesis.settings.checkpoint_bytes = UINT64_MAX;
    request bulky;
    uint32_t taken_while_saturated = 0;
    do {
        taken_while_saturated += ledger_is_saturated(cluster_ledger(c, 0));
        assert_true(taken_while_saturated < 100);
        bulky = submit_bulky(c);
        cluster_block(c, 0);
    } while (!is_answered(c, bulky));
    assert_refused(c, bulky, REFUSAL_BUSY);
    assert_false(ledger_remembers(cluster_ledger(c, 0), &bulky.id));
    assert_true(taken_while_saturated > 30);
    cluster_stop(c);
}

TEST(contracts_that_are_slow_to_load_use_up_a_blocks_budget)
{
    static const char *const NAMES[] = {"a", "b", "c", "d", "e"};
    cluster *c = cluster_with_kv(1, 1);
    for (size_t i = 0; i < COUNT_OF(NAMES); i++)
        submit_deployment(
            c, 0, NAMES[i],
            "pcall(table.move, {}, 1, 2200000, math.maxinteger) -- paid for, then refused\n"
            "return { f = { run = function() return 1 end } }");
    cluster_settle(c);
    request one_contract = submit_copies(c, 0, 20, "a.f");
    cluster_block(c, 0);
    assert_all_committed(c, one_contract);
    request all_five = submit(c, 0, "a.f | b.f | c.f | d.f | e.f");
    cluster_block(c, 0);
    assert_false(is_answered(c, all_five));
    cluster_settle(c);
    assert_all_committed(c, all_five);
    cluster_stop(c);
}

/* `write` puts 250 long keys on shard 1, after reading `first` if that is not "-". */
static cluster *cluster_with_wide_contract(void)
{
    cluster *c = cluster_with_kv(3, 4);
    c->genesis.settings.checkpoint_bytes = UINT64_MAX;
    buffer source = {0};
    buffer_printf(&source,
                  "return { write = { params = { 'first: string', 'name: string' },\n"
                  "run = function(first, name) if first ~= '-' then ledger.get(first .. name) end\n"
                  "local prefix = '{%s}' .. name .. ('x'):rep(235)\n"
                  "for i = 1, 250 do ledger.put(prefix .. i, 1) end end } }",
                  key_on(c, 1, 0));
    submit_deployment(c, 0, "wide", buffer_text(&source));
    buffer_free(&source);
    cluster_settle(c);
    return c;
}

TEST(the_keys_that_transactions_hold_are_bounded_and_payments_pass_those_that_wait)
{
    enum {
        WIDE = 140,
        FITTING = ROOM_CREDIT * CREDIT_BYTES / (250 * (240 + CLAIM_BYTES))
    };
    cluster *c = cluster_with_wide_contract();
    char first[32];
    snprintf(first, sizeof first, "{%s}", key_on(c, 2, 0));
    c->shards[1].down = true;
    /* Half grow wide only in a second round, when they hold a lock on shard 2. */
    request wide[WIDE];
    for (int i = 0; i < WIDE; i++)
        wide[i] = submit(c, 0, "wide.write %s n%d", i % 2 ? first : "-", i);
    cluster_settle(c);
    const backlog *b = &cluster_ledger(c, 0)->backlog;
    assert_in_range(b->queues[1].transactions.count, FITTING - 10, FITTING);
    assert_int_equal(shard_status(c, 2)->locks, b->queues[1].transactions.count - WIDE / 2);
    assert_true(b->credit >= SATURATION_CREDIT);

    request payment = submit(c, 0, "kv.add %s 1", key_on(c, 2, 0));
    cluster_settle(c);
    assert_committed(c, payment, "[1]");
    c->shards[1].down = false;
    cluster_settle(c);
    for (int i = 0; i < WIDE; i++) assert_all_committed(c, wide[i]);
    assert_int_equal(b->credit + b->room, 0);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(the_values_that_a_transaction_holds_take_credit)
{
    cluster *c = cluster_with_kv(3, 1);
    submit(c, 1, "kv.grow %s 51200", key_on(c, 1, 0));
    cluster_settle(c);
    c->shards[2].down = true;
    submit(c, 0, "kv.lock %s %s", key_on(c, 1, 0), key_on(c, 2, 0));
    cluster_settle(c);
    assert_int_equal(cluster_ledger(c, 0)->backlog.credit, 101);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(headers_chain_from_the_network_and_time_never_goes_back),
        cmocka_unit_test(the_writes_root_covers_code_and_keys_and_nothing_else),
        cmocka_unit_test(a_ledger_refuses_a_vm_version_that_it_lacks),
        cmocka_unit_test(a_closing_block_is_a_checkpoint),
        cmocka_unit_test(a_ledger_refuses_a_checkpoint_that_is_cut_short),
        cmocka_unit_test(transactions_of_one_envelope_are_independent_and_answered_together),
        cmocka_unit_test(an_envelope_sent_again_gets_its_first_answer_and_does_not_run),
        cmocka_unit_test(expired_is_said_only_while_absence_proves_that_it_never_ran),
        cmocka_unit_test(an_outcome_that_came_late_is_kept_from_its_completion),
        cmocka_unit_test(old_outcomes_are_pruned_a_few_in_each_block),
        cmocka_unit_test(strangers_and_distant_expiries_are_refused_and_not_remembered),
        cmocka_unit_test(malformed_and_misplaced_items_are_skipped),
        cmocka_unit_test(an_envelopes_outcomes_share_its_limit),
        cmocka_unit_test(work_past_a_blocks_budget_waits_its_turn_and_asks_for_a_block),
        cmocka_unit_test(a_signer_that_loops_delays_nobody_else_and_shuts_out_only_itself),
        cmocka_unit_test(signers_that_fill_every_block_take_turns_across_restarts),
        cmocka_unit_test(a_shard_that_is_down_does_not_shut_out_transactions_that_avoid_it),
        cmocka_unit_test(unfinished_work_has_a_hard_limit_well_past_saturation),
        cmocka_unit_test(contracts_that_are_slow_to_load_use_up_a_blocks_budget),
        cmocka_unit_test(
            the_keys_that_transactions_hold_are_bounded_and_payments_pass_those_that_wait),
        cmocka_unit_test(the_values_that_a_transaction_holds_take_credit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
