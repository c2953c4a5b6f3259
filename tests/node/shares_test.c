/* One client, signed or not, cannot take all of a node's queues. */
#include "base/memory.h"
#include "format/receipt.h"
#include "node/lone_node.h"
#include "store/table.h"
#include "support/network.h"
#include "support/test.h"

enum {
    NOW_MS = 1000000,
    MOST_OFFERED = 40000,
    FLOODER = 1,
    HONEST = 2,
};

static struct {
    genesis genesis;
    lone_node machine;
    uint64_t tickets;
    problem_code replies[MOST_OFFERED + 1]; /* by ticket */
    uint64_t place_of_success;              /* among the replies */
    uint64_t reply_count;
} rig;

static void on_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                    bytes message)
{
    (void)context, (void)peer, (void)shard, (void)traffic, (void)message;
}

static void on_reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    (void)context, (void)body;
    rig.replies[ticket] = failure ? failure->code : PROBLEM_NONE;
    rig.reply_count++;
    if (!failure) rig.place_of_success = rig.reply_count;
}

/* In a committee of three it is alone, so it orders nothing and its queues only fill. */
static void start(uint32_t committee_size)
{
    memset(&rig, 0, sizeof rig);
    test_genesis(&rig.genesis, 1, committee_size, NULL, 0);
    rig.machine.host = (node_host){.send = on_send, .reply = on_reply};
    lone_node_start(&rig.machine, &rig.genesis, 0, 0, (instant){NOW_MS, NOW_MS});
}

static void stop(void)
{
    lone_node_stop(&rig.machine);
    genesis_free(&rig.genesis);
}

static request_head next_head(void)
{
    assert_true(++rig.tickets <= MOST_OFFERED);
    request_head head = {.expiry_ms = 2 * NOW_MS};
    store_big_endian(head.nonce, 8, rig.tickets);
    return head;
}

/* Frees `body`. */
static void offer(request_kind kind, uint32_t client, buffer *body)
{
    rig.replies[rig.tickets] = PROBLEM_UNKNOWN;
    node_request(rig.machine.node, rig.tickets,
                 &(client_request){.kind = kind, .body = buffer_bytes(body), .client = client});
    buffer_free(body);
}

static void offer_envelope(request_kind kind, uint32_t client, key_pair signer, uint32_t count)
{
    buffer transactions = {0};
    for (uint32_t i = 0; i < count; i++) {
        encode_array(&transactions, 1);
        call_encode(&transactions, &(call){.contract = bytes_of_text("a_contract_with_a_long_name"),
                                           .function = bytes_of_text("f")});
    }
    buffer body = {0};
    request_head head = next_head();
    envelope_encode(&body, &rig.genesis.network, &head, buffer_bytes(&transactions), count,
                    &signer);
    buffer_free(&transactions);
    offer(kind, client, &body);
}

static problem_code last_reply(void)
{
    return rig.replies[rig.tickets];
}

static problem_code reply_to_full_envelope(uint32_t signer)
{
    offer_envelope(REQUEST_ENVELOPE_NO_WAIT, HONEST, test_key(ROLE_CLIENT, signer),
                   MAX_ENVELOPE_TRANSACTIONS);
    lone_node_settle(&rig.machine);
    return last_reply();
}

TEST(a_signer_that_fills_its_share_of_the_pool_leaves_room_for_others)
{
    start(3);
    for (uint32_t signer = 0; signer < 2; signer++) {
        assert_int_equal(reply_to_full_envelope(signer), PROBLEM_NONE);
        while (reply_to_full_envelope(signer) == PROBLEM_NONE) continue;
        assert_int_equal(last_reply(), PROBLEM_BUSY);
    }
    assert_int_equal(reply_to_full_envelope(2), PROBLEM_NONE);
    stop();
}

TEST(a_flood_of_queries_leaves_room_for_envelopes)
{
    start(3);
    do {
        buffer body = {0};
        query_encode(&body, &rig.genesis.network,
                     &(query){.head = next_head(), .kind = QUERY_SHARD});
        offer(REQUEST_QUERY, FLOODER, &body);
    } while (last_reply() != PROBLEM_BUSY);
    assert_int_equal(reply_to_full_envelope(0), PROBLEM_NONE);
    stop();
}

TEST(forgeries_in_a_signers_name_neither_shut_it_out_nor_go_before_it)
{
    start(3);
    key_pair forger = test_key(ROLE_STRANGER, 0);
    forger.public = test_key(ROLE_CLIENT, 0).public;
    do offer_envelope(REQUEST_ENVELOPE_NO_WAIT, FLOODER, forger, MAX_ENVELOPE_TRANSACTIONS);
    while (last_reply() != PROBLEM_BUSY);
    assert_int_equal(reply_to_full_envelope(0), PROBLEM_NONE);
    assert_int_equal(rig.replies[1], PROBLEM_UNVERIFIED);
    assert_int_equal(rig.place_of_success, 3); /* after the refusal, and one forgery's turn */
    stop();
}

static buffer first;

static void note_first_block(void *context, bytes encoded, const result_header *header)
{
    (void)context, (void)header;
    if (first.size == 0) buffer_set(&first, encoded);
}

TEST(a_block_has_a_place_for_a_signer_that_came_after_anothers_backlog)
{
    start(1);
    lone_node_stop(&rig.machine);
    rig.machine.host.executed = note_first_block;
    lone_node_start(&rig.machine, &rig.genesis, 0, 0, (instant){NOW_MS, NOW_MS});
    first.size = 0;

    key_pair late = test_key(ROLE_CLIENT, 1);
    for (int i = 0; i < 12; i++)
        offer_envelope(REQUEST_ENVELOPE, HONEST, test_key(ROLE_CLIENT, 0),
                       MAX_ENVELOPE_TRANSACTIONS);
    offer_envelope(REQUEST_ENVELOPE, HONEST, late, 1);
    lone_node_settle(&rig.machine);
    assert_non_null(memmem(first.data, first.size, late.public.data, sizeof late.public.data));
    assert_int_equal(rig.reply_count, 13);
    buffer_free(&first);
    stop();
}

static void fail_to_read(table_view *v, table_space space, bytes from, table_visitor visit,
                         void *context)
{
    (void)space, (void)from, (void)visit, (void)context;
    problem_set(&v->failure, PROBLEM_DAMAGED, "a bad page");
}

TEST(a_refusal_that_rests_on_a_failed_read_is_not_given)
{
    start(3);
    key_pair stranger = test_key(ROLE_STRANGER, 0);
    offer_envelope(REQUEST_ENVELOPE, HONEST, stranger, 1);
    assert_int_equal(last_reply(), PROBLEM_FORBIDDEN);
    rig.machine.store.table->snapshot->scan = fail_to_read;
    offer_envelope(REQUEST_ENVELOPE, HONEST, stranger, 1);
    assert_int_equal(last_reply(), PROBLEM_BUSY);
    stop();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_signer_that_fills_its_share_of_the_pool_leaves_room_for_others),
        cmocka_unit_test(a_flood_of_queries_leaves_room_for_envelopes),
        cmocka_unit_test(forgeries_in_a_signers_name_neither_shut_it_out_nor_go_before_it),
        cmocka_unit_test(a_block_has_a_place_for_a_signer_that_came_after_anothers_backlog),
        cmocka_unit_test(a_refusal_that_rests_on_a_failed_read_is_not_given),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
