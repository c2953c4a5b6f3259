/* However the work of checking is shared out or put off, nothing false or malformed gets through.
 */
#include "base/memory.h"
#include "node/lone_node.h"
#include "node/parts.h"
#include "node/verification.h"
#include "support/network.h"
#include "support/test.h"

enum {
    NOW_MS = 1000000,
    LISTS = 3,
    WORKERS = 3,
};

static const size_t SIZES[LISTS] = {1, 10, 2};
static bool found_forged[LISTS];
static unsigned endings;

static void note_ending(void *context, const bool *forged)
{
    (void)context;
    endings++;
    if (forged) memcpy(found_forged, forged, sizeof found_forged);
}

/* The claims are numbered end to end. Returns the list with the false one. */
static size_t start_verifying(task_queue *queue, claims lists[LISTS], size_t false_number)
{
    key_pair keys = test_key(ROLE_CLIENT, 0);
    size_t with_false = LISTS;
    for (size_t i = 0, number = 0; i < LISTS; i++) {
        for (size_t j = 0; j < SIZES[i]; j++, number++) {
            signature made = signature_make(&keys, bytes_of(&number, sizeof number));
            made.data[0] ^= number == false_number;
            if (number == false_number) with_false = i;
            claims_add(&lists[i], &keys.public, bytes_of(&number, sizeof number), &made);
        }
    }
    endings = 0;
    executor tasks = task_queue_executor(queue);
    verification_start(&tasks, WORKERS, (claims *const[]){&lists[0], &lists[1], &lists[2]}, LISTS,
                       note_ending, NULL);
    return with_false;
}

TEST(a_false_signature_is_found_in_any_workers_share_and_blamed_on_its_own_message)
{
    for (size_t false_number = 0; false_number <= SIZES[0] + SIZES[1] + SIZES[2]; false_number++) {
        task_queue queue = {0};
        claims lists[LISTS] = {0};
        size_t with_false = start_verifying(&queue, lists, false_number);
        assert_int_equal(task_queue_drain(&queue), WORKERS);
        assert_int_equal(endings, 1);
        for (size_t i = 0; i < LISTS; i++) {
            assert_int_equal(found_forged[i], i == with_false);
            assert_int_equal(claims_proven(&lists[i]), i != with_false);
            claims_free(&lists[i]);
        }
    }
}

TEST(a_verification_that_is_discarded_proves_nothing)
{
    task_queue queue = {0};
    claims lists[LISTS] = {0};
    start_verifying(&queue, lists, SIZE_MAX);
    task_queue_discard(&queue);
    assert_int_equal(endings, 1);
    for (size_t i = 0; i < LISTS; i++) {
        assert_false(claims_proven(&lists[i]));
        claims_free(&lists[i]);
    }
}

typedef enum {
    SOUND,
    FORGED,
    MALFORMED, /* truly signed, but its transaction has no calls */
    FLAW_COUNT,
} flaw;

static genesis network;
static lone_node machine;

static void on_send(void *context, uint32_t peer, uint32_t shard, traffic_class traffic,
                    bytes message)
{
    (void)context, (void)peer, (void)shard, (void)traffic, (void)message;
}

static void on_reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    (void)context, (void)ticket, (void)failure, (void)body;
}

static void start(bool verifies_in_step)
{
    test_genesis(&network, 1, 3, NULL, 0);
    machine = (lone_node){.host = {.send = on_send, .reply = on_reply}};
    lone_node_start(&machine, &network, 0, 0, (instant){NOW_MS, NOW_MS});
    machine.node->verifies_in_step = verifies_in_step;
}

static void stop(void)
{
    lone_node_stop(&machine);
    genesis_free(&network);
}

/* The view lasts until the next call. */
static block_item envelope_with(flaw wanted)
{
    static buffer encoded;
    static uint8_t nonce;
    buffer transaction = {0};
    encode_array(&transaction, wanted == MALFORMED ? 0 : 1);
    if (wanted != MALFORMED)
        call_encode(&transaction, &(call){bytes_of_text("c"), bytes_of_text("f"), 0, BYTES_EMPTY});
    key_pair signer = test_key(ROLE_CLIENT, 0);
    encoded.size = 0;
    envelope_encode(&encoded, &network.network, &(request_head){0, 2 * NOW_MS, {++nonce}},
                    buffer_bytes(&transaction), 1, &signer);
    encoded.data[encoded.size - 1] ^= wanted == FORGED;
    buffer_free(&transaction);
    return (block_item){ITEM_ENVELOPE, bytes_of(encoded.data, encoded.size)};
}

static void offer_every_way(flaw wanted)
{
    buffer forward = {0};
    encode_uint(&forward, WIRE_FORWARD);
    encode_uint(&forward, 0);
    block_item_encode(&forward, envelope_with(wanted));
    node_on_message(machine.node, 1, 0, buffer_bytes(&forward));
    buffer_free(&forward);

    buffer request = {0};
    const uint64_t fields[] = {WIRE_REQUEST, 1, wanted, 0, REQUEST_ENVELOPE, 0};
    for (size_t i = 0; i < COUNT_OF(fields); i++) encode_uint(&request, fields[i]);
    encode_bytes(&request, envelope_with(wanted).encoded);
    node_on_message(machine.node, 1, 0, buffer_bytes(&request));
    buffer_free(&request);

    node_request(
        machine.node, wanted,
        &(client_request){.kind = REQUEST_ENVELOPE, .body = envelope_with(wanted).encoded});
}

TEST(only_a_sound_envelope_is_pooled_whether_a_worker_or_the_step_checks_it)
{
    for (int in_step = 0; in_step < 2; in_step++) {
        for (flaw tried = SOUND; tried < FLAW_COUNT; tried++) {
            start(in_step);
            offer_every_way(tried);
            node_step(machine.node);
            assert_int_equal(machine.tasks.first == NULL, in_step);
            lone_node_settle(&machine);
            assert_int_equal(pool_count(node_replica(machine.node, 0)->pool),
                             tried == SOUND ? 3 : 0);
            stop();
        }
    }
}

static bool would_vote_for(const block *proposed)
{
    claims needed = {0};
    replica *r = node_replica(machine.node, 0);
    bool is_valid = draft_check(r, proposed, &needed) == VERDICT_DONE && claims_verify(&needed);
    claims_rewind(&needed);
    is_valid = is_valid && draft_check(r, proposed, &needed) == VERDICT_DONE;
    claims_free(&needed);
    return is_valid;
}

TEST(a_block_with_a_flawed_envelope_anywhere_in_it_gets_no_vote)
{
    start(false);
    for (flaw tried = SOUND; tried < FLAW_COUNT; tried++) {
        for (uint32_t place = 0; place < 3; place++) {
            buffer items = {0};
            for (uint32_t i = 0; i < 3; i++)
                block_item_encode(&items, envelope_with(i == place ? tried : SOUND));
            assert_int_equal(
                would_vote_for(&(block){.item_count = 3, .items = buffer_bytes(&items)}),
                tried == SOUND);
            buffer_free(&items);
        }
    }
    stop();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_false_signature_is_found_in_any_workers_share_and_blamed_on_its_own_message),
        cmocka_unit_test(a_verification_that_is_discarded_proves_nothing),
        cmocka_unit_test(only_a_sound_envelope_is_pooled_whether_a_worker_or_the_step_checks_it),
        cmocka_unit_test(a_block_with_a_flawed_envelope_anywhere_in_it_gets_no_vote),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
