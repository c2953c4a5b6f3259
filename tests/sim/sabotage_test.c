/* Whole runs in which something is broken on purpose. The right checker must notice. */
#include "base/text.h"
#include "sim/annals.h"
#include "sim/decrees.h"
#include "sim/network.h"
#include "sim/requests.h"

#include "support/test.h"

typedef struct {
    sim_phase phase;
    void (*act)(world *w);
    bool reshuffles;
} sabotage;

static buffer crooked_source;

/* The sabotage is the only fault, and the run is short. */
static void meddle(void *context, world *w, sim_phase phase)
{
    const sabotage *s = context;
    w->scenario.fault_kinds = w->scenario.step_ambushes = w->scenario.ambushes = 0;
    w->scenario.ages = w->scenario.exiles = false;
    w->scenario.lies = w->scenario.plots = w->scenario.list_percent = 0;
    if (phase == PHASE_DEPLOY)
        for (uint32_t i = 0; i < w->genesis.node_count; i++) w->machines[i].role = ROLE_HONEST;
    w->scenario.bursts = 8;
    w->scenario.hot_percent = 50;
    w->scenario.early_acts = 0;
    w->scenario.act_count = s->reshuffles;
    w->scenario.acts[0] = ACT_RESHUFFLE;
    if (phase == s->phase) s->act(w);
}

/* The first seed with two shards of three, whose timers are slow and so cheap to run. */
static uint64_t suitable_seed(bool forms)
{
    for (uint64_t seed = 1;; seed++) {
        scenario s = scenario_draw(&(rng){seed}, PROTOCOL_DRAWN, false);
        if (s.formation == (forms ? FORMATION_DEV : FORMATION_FIXED) && s.forms == forms &&
            s.attested && s.shards == 2 && s.committee_size == 3 &&
            s.settings.view_timeout_ms == 1000)
            return seed;
    }
}

static void run_sabotaged(sabotage s, const char *checker, const char *part)
{
    sim_result r;
    sim_run(&(sim_options){.seed = suitable_seed(s.reshuffles), .context = &s, .meddle = meddle},
            &r);
    buffer_free(&crooked_source);
    assert_text_contains(r.violation, part);
    assert_string_equal(r.checker, checker);
}

static void assert_caught(sim_phase phase, void (*act)(world *w), const char *checker,
                          const char *part)
{
    run_sabotaged((sabotage){phase, act, false}, checker, part);
}

static void assert_caught_in_reshuffle(sim_phase phase, void (*act)(world *w), const char *checker,
                                       const char *part)
{
    run_sabotaged((sabotage){phase, act, true}, checker, part);
}

static void do_nothing(world *w)
{
    (void)w;
}

TEST(the_run_is_sound_without_sabotage)
{
    assert_caught(PHASE_DEPLOY, do_nothing, "", "");
    assert_caught_in_reshuffle(PHASE_DEPLOY, do_nothing, "", "");
}

static void alter_contract(world *w, const char *honest, const char *crooked)
{
    const char *place = strstr(sim_bank_source, honest);
    assert_non_null(place);
    buffer_printf(&crooked_source, "%.*s%s%s", (int)(place - sim_bank_source), sim_bank_source,
                  crooked, place + strlen(honest));
    w->clients->contract_source = buffer_text(&crooked_source);
}

static void mint_money(world *w)
{
    alter_contract(w, "value + UNIT + amount", "value + UNIT + amount + 1");
}

TEST(money_from_nowhere_is_caught)
{
    assert_caught(PHASE_DEPLOY, mint_money, "money", "the acknowledged transfers make it");
}

static void abort_for_conflict(world *w)
{
    alter_contract(w, "\"reneged\"", "\"conflict\"");
}

TEST(an_abort_that_the_contract_did_not_ask_for_is_caught)
{
    assert_caught(PHASE_DEPLOY, abort_for_conflict, "outcomes", "conflict");
}

static void record_stale_read(world *w)
{
    posting stale = {.sent_us = w->now_us + 1, .answered_us = w->now_us + 2, .touch_count = 1};
    stale.touches[0] = (touch){.account = 0, .seen = OPENING_BALANCE};
    books_record(&w->clients->books, &stale);
}

TEST(a_stale_read_is_caught)
{
    assert_caught(PHASE_AUDIT, record_stale_read, "order", "no serial order");
}

static void wipe_first_shard(world *w)
{
    for (machine *m = w->machines; m < w->machines + 3; m++) {
        machine_crash(m, CRASH_POWER_CUT);
        key_pair result_key = m->holdings[0].result_key;
        holdings_erase(m, 0);
        holdings_make(m, 0, &result_key, 0);
    }
}

/* Members that count among the f are not held to their votes. */
static void wipe_and_excuse_first_shard(world *w)
{
    for (machine *m = w->machines; m < w->machines + 3; m++) m->role = ROLE_UNLUCKY;
    wipe_first_shard(w);
}

TEST(a_committee_that_forgets_its_blocks_is_caught)
{
    assert_caught(PHASE_HEALED, wipe_and_excuse_first_shard, "agreement", "two different blocks");
}

TEST(a_member_that_forgets_its_votes_is_caught)
{
    assert_caught(PHASE_HEALED, wipe_first_shard, "conduct", "two different votes");
}

static void cut_off(world *w, machine *m)
{
    for (machine *other = w->machines; other < w->machines + w->genesis.node_count; other++) {
        network_cut(m, other, (uint64_t)1000 * SECOND);
        network_cut(other, m, (uint64_t)1000 * SECOND);
    }
}

static void lose_a_quorum(world *w)
{
    cut_off(w, &w->machines[0]);
    cut_off(w, &w->machines[1]);
}

TEST(a_request_that_never_finishes_is_caught)
{
    assert_caught(PHASE_AUDIT, lose_a_quorum, "liveness", "had no answer");
}

static void lose_a_node(world *w)
{
    machine_crash(&w->machines[2], CRASH_KILL);
}

TEST(a_node_that_never_rejoins_is_caught)
{
    assert_caught(PHASE_AUDIT, lose_a_node, "liveness", "node2 is behind or not voting");
}

static void lose_patience(world *w, event *e)
{
    (void)e;
    for (size_t i = 0; i < w->clients->count; i++) w->clients->errands[i]->patient = false;
}

/* An upgrade starts, and the shards never hear from each other again. Clients still get through,
 * by trying one node after another. */
static void strand_an_upgrade(world *w)
{
    for (uint32_t i = 0; i < 3; i++) {
        for (uint32_t j = 3; j < 6; j++) {
            network_cut(&w->machines[i], &w->machines[j], (uint64_t)1000 * SECOND);
            network_cut(&w->machines[j], &w->machines[i], (uint64_t)1000 * SECOND);
        }
    }
    alter_contract(w, "-- The simulator's", "-- Another");
    requests_deploy(w);
    lose_patience(w, NULL);
    world_run(w, (uint64_t)30 * SECOND, NULL);
    world_schedule(w, 0, (event){.happen = lose_patience});
}

TEST(a_transaction_that_is_left_behind_is_caught)
{
    assert_caught(PHASE_AUDIT, strand_an_upgrade, "leftovers", "is left with");
}

static void misremember_answers(world *w)
{
    for (size_t i = 0; i < w->clients->count; i++)
        buffer_append_byte(&w->clients->errands[i]->answer_body, 0);
}

TEST(another_answer_to_a_resent_envelope_is_caught)
{
    assert_caught(PHASE_RESEND, misremember_answers, "resending", "another answer");
}

static void send_request(world *w, event *e)
{
    (void)e;
    requests_send_any(w);
}

static void keep_busy(world *w)
{
    for (uint64_t second = 1; second < 20; second++)
        world_schedule(w, second * SECOND, (event){.happen = send_request});
}

TEST(blocks_on_a_network_at_rest_are_caught)
{
    assert_caught(PHASE_IDLE, keep_busy, "idleness", "blocks");
}

static void forge_a_reply(world *w)
{
    size_t first = w->clients->count;
    requests_resend_some(w);
    errand *e = w->clients->errands[first];
    while (!e->server || e->handing_over) world_run(w, 10, NULL);
    uint64_t ticket = clients_ticket(e);
    node_cancel(e->server->node, ticket);
    clients_on_reply(e->server, ticket, NULL, bytes_of_text("trust me"));
}

TEST(a_reply_without_a_proof_is_caught)
{
    assert_caught(PHASE_RESEND, forge_a_reply, "proofs", "the answer to request");
}

static void expect_a_longer_wait(world *w)
{
    w->scenario.settings.beacon_wait_ms *= 2;
}

TEST(a_round_that_closes_early_is_caught)
{
    assert_caught_in_reshuffle(PHASE_FAULTS, expect_a_longer_wait, "beacon", "closed before");
}

static bool is_in_transition(const world *w)
{
    return roster_is_in_transition(annals_roster(w));
}

static void reshuffle_without_second_shard(world *w)
{
    for (uint32_t member = 0; member < 3; member++) cut_off(w, annals_member(w, 1, member));
    decree d = {SYSTEM_RESHUFFLE, 1, .may_be_refused = false};
    encode_bool(&d.arguments, true);
    decrees_issue(w, &d);
    assert_true(world_run(w, (uint64_t)60 * SECOND, is_in_transition));
}

TEST(a_transition_that_never_ends_is_caught)
{
    assert_caught_in_reshuffle(PHASE_IDLE, reshuffle_without_second_shard, "transitions",
                               "is not done");
}

static void keep_a_foreign_store(world *w)
{
    machine *m = annals_member(w, 0, 0);
    key_pair result_key = scenario_key(KEY_RESULT, m->index);
    machine_crash(m, CRASH_KILL);
    holdings_erase(m, 1);
    holdings_make(m, 1, &result_key, UINT64_MAX);
    machine_start(m);
}

TEST(a_leaver_that_keeps_its_key_is_caught)
{
    assert_caught_in_reshuffle(PHASE_IDLE, keep_a_foreign_store, "leavers", "keeps the key");
}

static void erase_a_seat(world *w)
{
    annals_note_erasure(annals_member(w, 1, 0), 1);
}

TEST(a_member_that_erases_its_shard_is_caught)
{
    assert_caught_in_reshuffle(PHASE_AUDIT, erase_a_seat, "leavers", "before the seal");
}

static void forget_an_enrolment(world *w, uint32_t unused)
{
    (void)unused;
    decrees_try_guest(w);
}

static void enrol_in_secret(world *w)
{
    char key[2 * PUBLIC_KEY_BYTES + 1];
    key_pair guest = scenario_key(KEY_GUEST, 0);
    hex_encode(public_key_bytes(&guest.public), key);
    decree d = {SYSTEM_ENROL, 1, .then = forget_an_enrolment};
    encode_text(&d.arguments, bytes_of_text(key));
    decrees_issue(w, &d);
}

TEST(an_envelope_from_a_key_that_should_be_refused_is_caught)
{
    assert_caught(PHASE_RESEND, enrol_in_secret, "governance", "took an envelope");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_run_is_sound_without_sabotage),
        cmocka_unit_test(money_from_nowhere_is_caught),
        cmocka_unit_test(an_abort_that_the_contract_did_not_ask_for_is_caught),
        cmocka_unit_test(a_stale_read_is_caught),
        cmocka_unit_test(a_committee_that_forgets_its_blocks_is_caught),
        cmocka_unit_test(a_member_that_forgets_its_votes_is_caught),
        cmocka_unit_test(a_request_that_never_finishes_is_caught),
        cmocka_unit_test(a_node_that_never_rejoins_is_caught),
        cmocka_unit_test(a_transaction_that_is_left_behind_is_caught),
        cmocka_unit_test(another_answer_to_a_resent_envelope_is_caught),
        cmocka_unit_test(blocks_on_a_network_at_rest_are_caught),
        cmocka_unit_test(a_reply_without_a_proof_is_caught),
        cmocka_unit_test(a_round_that_closes_early_is_caught),
        cmocka_unit_test(a_transition_that_never_ends_is_caught),
        cmocka_unit_test(a_leaver_that_keeps_its_key_is_caught),
        cmocka_unit_test(a_member_that_erases_its_shard_is_caught),
        cmocka_unit_test(an_envelope_from_a_key_that_should_be_refused_is_caught),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
