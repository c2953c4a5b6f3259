/* Packets arrive in order and exactly once, however their batches are cut, repeated or lost. */
#include "crypto/merkle.h"
#include "ledger/requests.h"
#include "ledger/streams.h"

/* Shard 0 sends shard 1 three packets, one a block. Returns the first one's number. */
static uint64_t send_three(cluster *c)
{
    uint64_t first = cluster_head(c, 0)->streams[1].sent + 1;
    for (uint32_t i = 0; i < 3; i++) {
        submit(c, 0, "kv.add %s 1 | kv.add %s 1", key_on(c, 1, i), key_on(c, 1, 3 + i));
        cluster_block(c, 0);
    }
    assert_int_equal(cluster_head(c, 0)->streams[1].sent, first + 2);
    return first;
}

static uint64_t received_after(cluster *c, stream_batch batch)
{
    cluster_add_batch(c, 1, &batch);
    cluster_block(c, 1);
    return cluster_head(c, 1)->streams[0].received;
}

TEST(only_the_next_packets_are_taken_from_a_batch)
{
    cluster *c = cluster_with_kv(2, 1);
    uint64_t first = send_three(c);
    assert_int_equal(received_after(c, cluster_batch(c, 0, 1, first + 1, 2)), first - 1);
    assert_int_equal(received_after(c, cluster_batch(c, 0, 1, first, 1)), first);
    assert_int_equal(received_after(c, cluster_batch(c, 0, 1, first, 1)), first);
    stream_batch whole = cluster_batch(c, 0, 1, first, 3);
    assert_int_equal(received_after(c, whole), first + 2);
    cluster_settle(c);
    received_after(c, whole);
    for (uint32_t i = 0; i < 6; i++) assert_kv(c, key_on(c, 1, i), "1");
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_batch_from_another_history_or_for_another_shard_is_skipped)
{
    cluster *c = cluster_with_kv(3, 1);
    uint64_t first = send_three(c);
    stream_batch forked = cluster_batch(c, 0, 1, first, 2);
    forked.leaf.running_hash.data[0] ^= 1;
    assert_int_equal(received_after(c, forked), first - 1);
    stream_batch misplaced = cluster_batch(c, 0, 1, first, 3);
    misplaced.leaf.peer = 2;
    assert_int_equal(received_after(c, misplaced), first - 1);
    stream_batch boastful = cluster_batch(c, 0, 1, first + 3, 0);
    boastful.leaf.received += 100;
    received_after(c, boastful);
    assert_int_equal(ledger_acknowledged(cluster_ledger(c, 1), 0),
                     cluster_head(c, 1)->streams[0].sent);
    assert_at_rest(c);
    cluster_stop(c);
}

TEST(a_packet_brings_a_checkpoint_nearer_only_while_it_is_held)
{
    enum {
        VALUE_BYTES = 60000
    };
    for (uint32_t is_acknowledged = 0; is_acknowledged < 2; is_acknowledged++) {
        cluster *c = cluster_with_kv(2, 1000);
        const char *key = key_on(c, 1, 0);
        submit(c, 1, "kv.grow %s %d", key, VALUE_BYTES);
        cluster_settle(c);
        c->genesis.settings.checkpoint_bytes = 5 * VALUE_BYTES / 2;
        submit(c, 0, "kv.lock %s %s", key, key);
        cluster_block(c, 0);
        cluster_deliver(c, 0, 1);
        if (is_acknowledged) cluster_settle(c);
        submit(c, 1, "kv.grow %s %d", key_on(c, 1, 1), VALUE_BYTES);
        cluster_block(c, 1);
        assert_int_equal(cluster_head(c, 1)->checkpoint, !is_acknowledged);
        cluster_stop(c);
    }
}

TEST(packets_are_held_until_acknowledged_and_an_acknowledgement_causes_nothing)
{
    cluster *c = cluster_with_kv(2, 1);
    submit(c, 0, "kv.add %s 1", key_on(c, 1, 0));
    cluster_block(c, 0);
    cluster_deliver(c, 0, 1);
    cluster_deliver(c, 1, 0);
    cluster_deliver(c, 0, 1);
    ledger *home = cluster_ledger(c, 0);
    uint64_t last = cluster_head(c, 0)->streams[1].sent;
    digest before;
    assert_int_equal(ledger_acknowledged(home, 1), last - 1);
    assert_true(ledger_packet(home, 1, last, &before).size > 0);

    digest streams_root = cluster_head(c, 0)->header.streams_root;
    cluster_deliver(c, 1, 0);
    assert_int_equal(ledger_acknowledged(home, 1), last);
    assert_int_equal(ledger_packet(home, 1, last, &before).size, 0);
    assert_true(digest_equal(&cluster_head(c, 0)->header.streams_root, &streams_root));
    assert_true(ledger_due_ms(home) == NEVER);
    cluster_stop(c);
}

TEST(a_long_outage_leaves_no_more_packets_than_a_batch_can_certify)
{
    cluster *c = cluster_with_kv(2, 1030);
    const char *tag = key_on(c, 1, 0);
    uint64_t acknowledged = cluster_head(c, 0)->streams[1].sent;
    request last = {0};
    for (int i = 0; i < MAX_SMALL_PACKETS_HELD + 50; i++) {
        last = submit(c, 0, "kv.add {%s}%d 1", tag, i);
        cluster_block(c, 0);
    }
    assert_int_equal(cluster_head(c, 0)->streams[1].sent - acknowledged, MAX_SMALL_PACKETS_HELD);
    assert_true(ledger_due_ms(cluster_ledger(c, 0)) == NEVER);
    c->genesis.settings.checkpoint_blocks = 1;
    for (int i = 0; i < 3; i++) cluster_block(c, 0);
    assert_at_rest(c);
    assert_committed(c, last, "[1]");
    cluster_stop(c);
}

TEST(a_signed_header_certifies_the_packets_that_are_held)
{
    cluster *c = cluster_with_kv(3, 1);
    stream_batch batch = cluster_batch(c, 0, 1, send_three(c), 2);
    const ledger_head *head = cluster_head(c, 0);
    digest leaves[3];
    for (uint32_t i = 0; i < 3; i++) leaves[i] = stream_leaf_hash(&head->streams[i]);
    merkle_tree tree;
    merkle_tree_build(&tree, leaves, 3);
    buffer path = {0};
    merkle_tree_path(&tree, 1, &path);
    key_pair signer = test_key(ROLE_RESULT, 0);
    endorsement endorsed = {0, signature_make(&signer, head->encoded_header)};
    buffer certified = {0};
    certified_header_encode(&certified, head->encoded_header, &endorsed, 1);
    batch.path = buffer_bytes(&path);
    batch.certified = buffer_bytes(&certified);

    buffer encoded = {0};
    stream_batch_encode(&encoded, &batch);
    claims needed = {0};
    problem why;
    atlas *known = atlas_create(&c->genesis);
    if (!stream_batch_check(buffer_bytes(&encoded), known, 1, &batch, &needed, &why))
        fail_msg("%s", why.message);
    atlas_destroy(known);
    claims_free(&needed);
    buffer_free(&encoded);
    buffer_free(&certified);
    buffer_free(&path);
    merkle_tree_free(&tree);
    cluster_stop(c);
}

/* Only a committee with more than f faulty members could certify these. */
TEST(packets_of_nonsense_stop_no_replica_and_split_none)
{
    cluster *c = cluster_with_kv(2, 7);
    uint64_t first = send_three(c);
    digest running;
    bytes sound = ledger_packet(cluster_ledger(c, 0), 1, first, &running);
    stream_batch batch = cluster_batch(c, 0, 1, first, 1);
    buffer packets = {0};
    for (batch.first = first; batch.first < first + 300; batch.first++) {
        packets.size = 0;
        encode_bytes(&packets, sound);
        uint8_t *packet = packets.data + packets.size - sound.size;
        for (int i = 0; i < 2; i++)
            packet[rng_below(&c->random, sound.size)] = (uint8_t)rng_below(&c->random, 10);
        digest packet_hash = hash_of(bytes_of(packet, sound.size));
        batch.leaf.running_hash = running = stream_hash_next(&running, &packet_hash);
        batch.leaf.sent = batch.first;
        batch.packets = buffer_bytes(&packets);
        batch.later_hashes = BYTES_EMPTY;
        assert_int_equal(received_after(c, batch), batch.first);
    }
    buffer_free(&packets);
    cluster_stop(c);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_next_packets_are_taken_from_a_batch),
        cmocka_unit_test(a_batch_from_another_history_or_for_another_shard_is_skipped),
        cmocka_unit_test(packets_are_held_until_acknowledged_and_an_acknowledgement_causes_nothing),
        cmocka_unit_test(a_long_outage_leaves_no_more_packets_than_a_batch_can_certify),
        cmocka_unit_test(a_packet_brings_a_checkpoint_nearer_only_while_it_is_held),
        cmocka_unit_test(a_signed_header_certifies_the_packets_that_are_held),
        cmocka_unit_test(packets_of_nonsense_stop_no_replica_and_split_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
