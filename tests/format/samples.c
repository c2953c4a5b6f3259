#include "format/samples.h"

#include "crypto/merkle.h"
#include "format/json.h"
#include "support/network.h"
#include "support/succession.h"
#include "support/test.h"

enum {
    COMMITTEE_SIZE = 5,
    ANSWER_COUNT = 5,
    ANSWER_INDEX = 2
};

genesis sample_genesis;
atlas *sample_atlas;
atlas *sample_history;
const request_head SAMPLE_HEAD = {SAMPLE_HOME, 1800000000000, {1, 2, 3}};

void sample_charter(charter *out)
{
    *out = (charter){.committee = test_committee(&sample_genesis, SAMPLE_FOUNDED, 0, 13, 3),
                     .first_leader = 2,
                     .admin_count = 1,
                     .admins = {sample_genesis.admins[0]},
                     .measurement_count = 1,
                     .measurements = {{{0xAB}}}};
    for (uint32_t i = 0; i < out->committee.size; i++) {
        out->keys[i] = (member_keys){test_key(ROLE_IDENTITY, 13 + i).public,
                                     test_key(ROLE_ATTESTATION, 13 + i).public};
        out->voting_keys[i] = test_key(ROLE_STRANGER, i).public;
    }
}

void sample_roster(roster *out)
{
    charter founding;
    sample_charter(&founding);
    roster_at_genesis(&sample_genesis, out);
    roster_add_node(out, &(genesis_node){.name = "late",
                                         .organisation = "acme",
                                         .identity = founding.keys[2].identity,
                                         .attestation = founding.keys[2].attestation,
                                         .peer_address = "[::1]:2",
                                         .url = "http://late.example:1"});
    out->standings[4] = STANDING_LEAVING;
    out->version = 9;
    out->epoch = out->round = out->plan = 1;
    out->measurements[out->measurement_count++] = founding.measurements[0];
    out->shards[2].plan = 1;

    uint32_t shard = roster_add_shard(out);
    roster_shard *added = &out->shards[shard];
    added->members = added->target = committee_nodes(&founding.committee);
    charter_encode(&added->founding, &founding);
    out->growth = GROWTH_MOVING;
    for (uint32_t slot = 0; slot < 3; slot++) slot_set_put(&out->moving, slot, true);
    out->owners[0] = SAMPLE_FOUNDED;
}

void sample_bulletin(buffer *out, bulletin_kind kind)
{
    bulletin b = {.shard = 1,
                  .node = 2,
                  .kind = kind,
                  .number = 3,
                  .seat_shard = 4,
                  .serial = 5,
                  .result_key = {{6}},
                  .incarnation = {{7}},
                  .evidence = bytes_of_text("evidence"),
                  .handover = bytes_of_text("handover"),
                  .checkpoint = bytes_of_text("checkpoint"),
                  .challenge = {{8}},
                  .filter_bits = 9,
                  .value = {{10}},
                  .drawn_as = {{11}},
                  .phase = BEACON_DRAW,
                  .roll_count = 12};
    key_pair identity = test_key(ROLE_IDENTITY, b.node);
    bulletin_encode(out, &sample_genesis.network, &b, &identity);
}

static void add_to_history(uint64_t height, uint32_t shard, uint64_t handover, uint32_t first_node)
{
    committee next = test_committee(&sample_genesis, shard, handover, first_node, 3);
    test_learn_committee(sample_history, height, &next);
}

int samples_setup(void **unused __attribute__((unused)))
{
    test_genesis(&sample_genesis, 3, COMMITTEE_SIZE, NULL, 0);
    sample_atlas = atlas_create(&sample_genesis);
    sample_history = atlas_create(&sample_genesis);
    add_to_history(10, 0, 1, 3);
    add_to_history(15, SAMPLE_FOUNDED, 0, 13);
    add_to_history(20, 0, 2, 6);
    add_to_history(10, 1, 1, 8);
    add_to_history(20, 1, 2, 0);
    add_to_history(10, SAMPLE_FOUNDED, 1, 11);
    roster r;
    sample_roster(&r);
    test_learn_roster(sample_history, 21, &r);
    roster_free(&r);
    return 0;
}

int samples_teardown(void **unused __attribute__((unused)))
{
    atlas_destroy(sample_atlas);
    atlas_destroy(sample_history);
    genesis_free(&sample_genesis);
    return 0;
}

void sample_value(buffer *out, const char *json)
{
    problem why;
    if (!value_from_json_text(bytes_of_text(json), out, &why)) fail_msg("%s", why.message);
}

void sample_envelope(buffer *out)
{
    buffer transactions = {0};
    sample_value(&transactions, "[[\"bank\", \"transfer\", [\"ann\", \"bo\", \"12.50\"]]]");
    sample_value(&transactions, "[[\"kv\", \"put\", [{\"n\": -1}]], [\"kv\", \"clear\", []]]");
    key_pair signer = test_key(ROLE_CLIENT, 0);
    envelope_encode(out, &sample_genesis.network, &SAMPLE_HEAD, buffer_bytes(&transactions), 2,
                    &signer);
    buffer_free(&transactions);
}

query sample_query(query_kind kind)
{
    return (query){.head = SAMPLE_HEAD,
                   .kind = kind,
                   .envelope_id = request_id_make(&SAMPLE_HEAD, &(digest){{0xEE}}),
                   .contract = bytes_of_text("bank"),
                   .key = bytes_of_text("a"),
                   .has_after = true,
                   .after = bytes_of_text("al"),
                   .limit = 2};
}

#define OUTCOMES                                                                                   \
    "[6, [[0, [9223372036854775807], [[\"bank\", \"paid\", {\"to\": \"bo\"}]], [1, 2]],"           \
    "     [1, \"kv.lua:3: no\", [], [1]]]]"

void sample_answer(buffer *out, const digest *request_digest, answer_kind kind)
{
    static const char *const BODIES[ANSWER_KIND_COUNT] = {
        [ANSWER_OUTCOMES] = (OUTCOMES),
        [ANSWER_REFUSED] = "[4, \"later\"]",
        [ANSWER_ENVELOPE] = ("[2, " OUTCOMES "]"),
        [ANSWER_VALUE] = "{\"balance\": 5}",
        [ANSWER_PAGE] = "[[{\"$bytes\": \"616d\"}, 1], [{\"$bytes\": \"61ff\"}, false]]",
        [ANSWER_CONTRACT] = "[3, {\"$bytes\": \"2d2d\"}, [[\"pay\", [[\"to\", \"string\"]]]]]",
        [ANSWER_SHARD] = "[1, 2, 3, [[\"bank\", 4]]]",
    };
    answer_encode_head(out, request_digest, kind);
    if (kind == ANSWER_PAGE) encode_array(out, 3);
    sample_value(out, BODIES[kind]);
    if (kind != ANSWER_PAGE) return;
    slot_set slots = {{0x0B, 0x80}};
    encode_bool(out, true);
    encode_bytes(out, bytes_of(slots.bits, sizeof slots.bits));
}

void sample_certify(buffer *out, const result_header *h, uint32_t first_signer, uint32_t signers)
{
    buffer header = {0};
    header_encode(&header, &sample_genesis.network, h);
    endorsement list[MAX_COMMITTEE];
    for (uint32_t i = 0; i < signers; i++) {
        key_pair keys = test_key(ROLE_RESULT, h->shard * COMMITTEE_SIZE + first_signer + i);
        list[i] = (endorsement){first_signer + i, signature_make(&keys, buffer_bytes(&header))};
    }
    certified_header_encode(out, buffer_bytes(&header), list, signers);
    buffer_free(&header);
}

void sample_receipt_for(buffer *out, bytes request, bytes encoded_answer, uint32_t shard,
                        uint32_t signers)
{
    digest leaves[ANSWER_COUNT];
    merkle_stream all = {0};
    for (size_t i = 0; i < ANSWER_COUNT; i++) {
        leaves[i] = i == ANSWER_INDEX ? merkle_leaf(encoded_answer) : (digest){{(uint8_t)i}};
        merkle_stream_add(&all, &leaves[i]);
    }
    merkle_tree tree;
    merkle_tree_build(&tree, leaves, ANSWER_COUNT);
    buffer path = {0};
    merkle_tree_path(&tree, ANSWER_INDEX, &path);
    merkle_tree_free(&tree);

    result_header h = {.shard = shard,
                       .height = 7,
                       .time_ms = 1790000000000,
                       .answer_count = ANSWER_COUNT,
                       .answers_root = merkle_stream_root(&all),
                       .stream_count = sample_genesis.shard_count};
    buffer certified = {0};
    sample_certify(&certified, &h, 1, signers);
    buffer encoded_proof = {0};
    proof_encode(&encoded_proof, encoded_answer, ANSWER_INDEX, buffer_bytes(&path),
                 buffer_bytes(&certified));
    receipt_encode(out, sample_atlas, request, buffer_bytes(&encoded_proof));
    buffer_free(&encoded_proof);
    buffer_free(&certified);
    buffer_free(&path);
}

void sample_later_receipt(buffer *out, uint32_t shard, uint64_t handover)
{
    query q = sample_query(QUERY_KEY);
    q.head.home = shard;
    buffer request = {0};
    query_encode(&request, &sample_genesis.network, &q);
    digest request_digest = hash_of(buffer_bytes(&request));
    buffer encoded_answer = {0};
    sample_answer(&encoded_answer, &request_digest, ANSWER_VALUE);

    committee signers;
    assert_true(atlas_committee(sample_history, shard, handover, &signers));
    result_header h = {.shard = shard,
                       .handover = handover,
                       .height = 10 * handover + 1,
                       .answer_count = 1,
                       .answers_root = merkle_leaf(buffer_bytes(&encoded_answer))};
    buffer certified = {0};
    test_certify(&certified, &sample_genesis, &signers, &h);
    buffer encoded_proof = {0};
    proof_encode(&encoded_proof, buffer_bytes(&encoded_answer), 0, BYTES_EMPTY,
                 buffer_bytes(&certified));
    receipt_encode(out, sample_history, buffer_bytes(&request), buffer_bytes(&encoded_proof));
    buffer_free(&encoded_proof);
    buffer_free(&certified);
    buffer_free(&encoded_answer);
    buffer_free(&request);
}

void sample_receipt(buffer *out, answer_kind kind)
{
    buffer request = {0};
    digest request_digest;
    if (kind < ANSWER_ENVELOPE) {
        envelope e;
        sample_envelope(&request);
        assert_true(envelope_decode(buffer_bytes(&request), &sample_genesis.network, &e, NULL));
        request_digest = e.digest;
    } else {
        query q = sample_query((query_kind)(kind - ANSWER_ENVELOPE));
        query_encode(&request, &sample_genesis.network, &q);
        request_digest = hash_of(buffer_bytes(&request));
    }
    buffer encoded_answer = {0};
    sample_answer(&encoded_answer, &request_digest, kind);
    sample_receipt_for(out, buffer_bytes(&request), buffer_bytes(&encoded_answer), SAMPLE_HOME,
                       SAMPLE_FAULTS + 1);
    buffer_free(&encoded_answer);
    buffer_free(&request);
}
