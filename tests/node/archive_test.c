/* An archive takes a peer's state, and the gap in its log, only when no blocks are to be had. */
#include "consensus/engine.h"
#include "node/lone_node.h"
#include "node/notes.h"
#include "node/parts.h"
#include "support/network.h"
#include "support/test.h"

enum {
    START_MS = 1000000,
    STEP_MS = 50,
    LIAR = 1,
    OFFERED_HEIGHT = 1,
};

static struct {
    genesis genesis;
    lone_node machine;
    uint64_t now_ms;
    bool liar_is_asked;
} rig;

static void on_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic, bytes sent)
{
    (void)context, (void)shard, (void)traffic;
    decoder d = decoder_of(sent);
    if (peer == LIAR && decode_uint(&d) == WIRE_OFFER_WANT) rig.liar_is_asked = true;
}

/* Frees `sent`. */
static void hear_from_liar(buffer sent)
{
    node_on_message(rig.machine.node, LIAR, 0, buffer_bytes(&sent));
    lone_node_settle(&rig.machine);
    buffer_free(&sent);
}

static buffer claim_to_be_ahead(void)
{
    buffer out = {0};
    encode_uint(&out, MESSAGE_STATUS);
    term_encode(&out, (term_number){0});
    encode_uint(&out, 0);
    encode_bool(&out, false);
    encode_uint(&out, OFFERED_HEIGHT);
    encode_uint(&out, 0);
    return out;
}

static buffer certified_offer(void)
{
    checkpoint named = {.height = OFFERED_HEIGHT, .root = {{1}}};
    buffer scratch = {0};
    endorsement signers[2];
    for (uint32_t i = 0; i < 2; i++) {
        key_pair key = test_key(ROLE_RESULT, i + 1);
        bytes statement = checkpoint_statement(&scratch, &rig.genesis.network, 0, &named);
        signers[i] = (endorsement){i + 1, signature_make(&key, statement)};
    }
    scratch.size = 0;
    checkpoint_encode(&scratch, &named);
    endorsements_encode(&scratch, signers, 2);
    buffer out = {0};
    encode_uint(&out, WIRE_OFFER);
    encode_bytes(&out, buffer_bytes(&scratch));
    buffer_free(&scratch);
    return out;
}

/* Returns whether a transfer began within that many view timeouts. */
static bool run(uint64_t timeouts, bool liar_offers)
{
    uint64_t end_ms = rig.now_ms + timeouts * rig.genesis.settings.view_timeout_ms;
    while (rig.now_ms < end_ms) {
        rig.now_ms += STEP_MS;
        node_set_time(rig.machine.node, (instant){rig.now_ms, rig.now_ms});
        hear_from_liar(claim_to_be_ahead());
        if (liar_offers && rig.liar_is_asked) hear_from_liar(certified_offer());
        rig.liar_is_asked = false;
        node_status status;
        node_get_status(rig.machine.node, 0, &status);
        if (status.transfer_height > 0) return true;
    }
    return false;
}

TEST(an_archive_counts_its_wait_from_the_proof_that_it_is_behind)
{
    test_genesis(&rig.genesis, 1, 3, NULL, 0);
    rig.now_ms = START_MS;
    rig.machine.host = (node_host){.send = on_send};
    lone_node_start(&rig.machine, &rig.genesis, 0, 0, (instant){START_MS, START_MS});
    assert_false(run(20, false));
    assert_false(run(7, true));
    assert_true(run(7, true));
    lone_node_stop(&rig.machine);
    genesis_free(&rig.genesis);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_archive_counts_its_wait_from_the_proof_that_it_is_behind),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
