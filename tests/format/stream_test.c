#include "format/stream.h"

#include "base/memory.h"
#include "crypto/merkle.h"
#include "format/samples.h"
#include "support/mutate.h"
#include "support/test.h"

enum {
    SOURCE = 0,
    DESTINATION = 2,
    SENT = 5
};

static const char *const PACKETS[SENT] = {"prepare", "", "commit", "prepare again", "abort"};

/* What a test may get wrong in a batch. */
typedef struct {
    uint64_t first;
    uint32_t count;
    uint32_t signers;
    uint32_t peer;
} batch_plan;

static const batch_plan GOOD = {2, 2, SAMPLE_FAULTS + 1, DESTINATION};

static buffer make_batch(batch_plan plan)
{
    stream_batch batch = {.first = plan.first, .packet_count = plan.count};
    batch.leaf = (stream_leaf){.peer = plan.peer, .sent = SENT, .received = 9};
    buffer packets = {0};
    buffer later = {0};
    for (uint64_t number = 1; number <= SENT; number++) {
        bytes packet = bytes_of_text(PACKETS[number - 1]);
        digest hashed = hash_of(packet);
        batch.leaf.running_hash = stream_hash_next(&batch.leaf.running_hash, &hashed);
        if (number < plan.first)
            batch.hash_before = batch.leaf.running_hash;
        else if (number < plan.first + plan.count)
            encode_bytes(&packets, packet);
        else
            buffer_append(&later, digest_bytes(&hashed));
    }

    digest leaves[3];
    merkle_stream all = {0};
    for (uint32_t peer = 0; peer < COUNT_OF(leaves); peer++) {
        leaves[peer] =
            stream_leaf_hash(peer == plan.peer ? &batch.leaf : &(stream_leaf){.peer = peer});
        merkle_stream_add(&all, &leaves[peer]);
    }
    merkle_tree tree;
    merkle_tree_build(&tree, leaves, COUNT_OF(leaves));
    buffer path = {0};
    merkle_tree_path(&tree, plan.peer, &path);
    merkle_tree_free(&tree);
    buffer certified = {0};
    result_header h = {
        .shard = SOURCE, .stream_count = 3, .streams_root = merkle_stream_root(&all)};
    sample_certify(&certified, &h, 0, plan.signers);

    batch.certified = buffer_bytes(&certified);
    batch.path = buffer_bytes(&path);
    batch.packets = buffer_bytes(&packets);
    batch.later_hashes = buffer_bytes(&later);
    buffer encoded = {0};
    stream_batch_encode(&encoded, &batch);
    buffer_free(&certified);
    buffer_free(&path);
    buffer_free(&packets);
    buffer_free(&later);
    return encoded;
}

static bool arrives(bytes encoded, void *destination)
{
    stream_batch batch;
    bool well_formed = stream_batch_decode(encoded, &sample_genesis.network, &batch, NULL);
    claims needed = {0};
    bool holds = stream_batch_check(encoded, sample_atlas, *(uint32_t *)destination, &batch,
                                    &needed, NULL) &&
                 claims_verify(&needed);
    claims_free(&needed);
    assert_true(well_formed || !holds);
    return holds;
}

static bool plan_arrives_at(batch_plan plan, uint32_t destination)
{
    buffer encoded = make_batch(plan);
    bool holds = arrives(buffer_bytes(&encoded), &destination);
    buffer_free(&encoded);
    return holds;
}

TEST(one_header_certifies_any_part_of_a_backlog)
{
    batch_plan plan = GOOD;
    for (plan.first = 1; plan.first <= SENT + 1; plan.first++)
        for (plan.count = 0; plan.first + plan.count <= SENT + 1; plan.count++)
            assert_true(plan_arrives_at(plan, DESTINATION));

    buffer encoded = make_batch(GOOD);
    stream_batch batch;
    assert_true(stream_batch_decode(buffer_bytes(&encoded), &sample_genesis.network, &batch, NULL));
    assert_int_equal(batch.source, SOURCE);
    assert_int_equal(batch.leaf.received, 9);
    assert_bytes_are_hex(batch.packets, "4046636f6d6d6974");
    buffer_free(&encoded);
}

TEST(the_faulty_members_alone_cannot_send_a_batch)
{
    batch_plan plan = GOOD;
    plan.signers = SAMPLE_FAULTS;
    assert_false(plan_arrives_at(plan, DESTINATION));
}

TEST(a_batch_arrives_only_at_its_destination)
{
    assert_false(plan_arrives_at(GOOD, 1));
    assert_false(plan_arrives_at(GOOD, SOURCE));
    batch_plan to_itself = GOOD;
    to_itself.peer = SOURCE;
    assert_false(plan_arrives_at(to_itself, SOURCE));
}

TEST(a_relay_cannot_alter_or_renumber_or_drop_packets)
{
    buffer encoded = make_batch(GOOD);
    stream_batch good;
    assert_true(stream_batch_decode(buffer_bytes(&encoded), &sample_genesis.network, &good, NULL));
    stream_batch forged[] = {good, good, good, good, good};
    forged[0].packets = bytes_of_text("\x40\x45"
                                      "abort");
    forged[1].packets = bytes_of_text("\x46"
                                      "commit\x40");
    forged[2].first++;
    forged[3].first++;
    forged[3].packet_count--;
    forged[3].packets = bytes_after(good.packets, 1);
    forged[4].leaf.sent++;
    forged[4].first++;
    for (size_t i = 0; i < COUNT_OF(forged); i++) {
        buffer changed = {0};
        stream_batch_encode(&changed, &forged[i]);
        assert_false(arrives(buffer_bytes(&changed), &(uint32_t){DESTINATION}));
        buffer_free(&changed);
    }
    buffer_free(&encoded);
}

TEST(a_damaged_batch_fails)
{
    buffer encoded = make_batch(GOOD);
    uint32_t destination = DESTINATION;
    assert_int_equal(try_every_truncation(buffer_bytes(&encoded), arrives, &destination), 0);
    assert_int_equal(try_every_bit_flip(buffer_bytes(&encoded), arrives, &destination), 0);
    assert_int_equal(try_mutations(buffer_bytes(&encoded), 1, 4000, arrives, &destination), 0);
    buffer_free(&encoded);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_header_certifies_any_part_of_a_backlog),
        cmocka_unit_test(the_faulty_members_alone_cannot_send_a_batch),
        cmocka_unit_test(a_batch_arrives_only_at_its_destination),
        cmocka_unit_test(a_relay_cannot_alter_or_renumber_or_drop_packets),
        cmocka_unit_test(a_damaged_batch_fails),
    };
    return cmocka_run_group_tests(tests, samples_setup, samples_teardown);
}
