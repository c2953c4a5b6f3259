#include "base/memory.h"
#include "crypto/memo.h"
#include "format/json.h"
#include "format/samples.h"
#include "support/mutate.h"
#include "support/network.h"
#include "support/test.h"

static bool verifies(bytes encoded, void *why)
{
    receipt r;
    return receipt_verify(encoded, &sample_genesis, &r, why);
}

static void assert_refused(buffer *encoded, const char *cause)
{
    problem why;
    assert_false(verifies(buffer_bytes(encoded), &why));
    assert_text_contains(why.message, cause);
    buffer_free(encoded);
}

TEST(a_receipt_fails_with_any_one_bit_changed)
{
    const answer_kind kinds[] = {ANSWER_OUTCOMES, ANSWER_PAGE};
    for (size_t i = 0; i < 2; i++) {
        buffer encoded = {0};
        sample_receipt(&encoded, kinds[i]);
        assert_true(verifies(buffer_bytes(&encoded), NULL));
        assert_int_equal(try_every_bit_flip(buffer_bytes(&encoded), verifies, NULL), 0);
        buffer_free(&encoded);
    }
}

TEST(a_receipt_fails_when_cut_or_lengthened_or_mutated)
{
    for (answer_kind kind = ANSWER_OUTCOMES; kind < ANSWER_KIND_COUNT; kind++) {
        buffer encoded = {0};
        sample_receipt(&encoded, kind);
        assert_int_equal(try_every_truncation(buffer_bytes(&encoded), verifies, NULL), 0);
        assert_int_equal(try_mutations(buffer_bytes(&encoded), kind, 2000, verifies, NULL), 0);
        buffer_append_byte(&encoded, 0);
        assert_refused(&encoded, "bytes after the end");
    }
}

TEST(a_receipt_with_handovers_fails_with_any_one_bit_changed)
{
    buffer encoded = {0};
    sample_later_receipt(&encoded, SAMPLE_FOUNDED, 1);
    assert_true(verifies(buffer_bytes(&encoded), NULL));
    assert_int_equal(try_every_bit_flip(buffer_bytes(&encoded), verifies, NULL), 0);
    assert_int_equal(try_every_truncation(buffer_bytes(&encoded), verifies, NULL), 0);
    assert_int_equal(try_mutations(buffer_bytes(&encoded), 1, 1000, verifies, NULL), 0);
    buffer_free(&encoded);
}

/* The receipt of that committee, with the handovers that `names` lists as digits: shard, number. */
static buffer with_handovers(uint32_t shard, uint64_t handover, const char *names)
{
    buffer lineage = {0};
    atlas_append_lineage(sample_history, shard, handover, &lineage);
    buffer encoded = {0};
    sample_later_receipt(&encoded, shard, handover);
    encoded.size -= lineage.size;
    buffer_free(&lineage);

    size_t count = (strlen(names) + 1) / 3;
    encode_array(&encoded, count);
    for (const char *name = names; count-- > 0; name += 3)
        buffer_append(&encoded, atlas_handover(sample_history, (uint32_t)(name[0] - '0'),
                                               (uint64_t)(name[1] - '0')));
    return encoded;
}

TEST(a_receipt_holds_the_handovers_from_genesis_to_its_committee)
{
    const struct {
        uint32_t shard;
        uint64_t handover;
        const char *names;
    } cases[] = {{1, 0, ""},      {1, 1, "11"},    {1, 2, "11 12"},
                 {0, 2, "01 02"}, {3, 0, "01 30"}, {3, 1, "01 30 31"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        buffer made = {0};
        sample_later_receipt(&made, cases[i].shard, cases[i].handover);
        buffer expected = with_handovers(cases[i].shard, cases[i].handover, cases[i].names);
        assert_bytes_equal(buffer_bytes(&made), buffer_bytes(&expected));
        assert_true(verifies(buffer_bytes(&made), NULL));
        buffer_free(&made);
        buffer_free(&expected);
    }
}

TEST(a_receipt_fails_with_a_handover_missing_or_spare_or_out_of_order)
{
    const char *cases[][2] = {
        {"", "are missing"},
        {"01 30", "are missing"},
        {"30 31", "handover 1 of the 2"},
        {"01 31 30", "handover 2 of the 3"},
        {"01 01 30 31", "does not need"},
        {"01 02 30 31", "does not need"},
        {"01 30 31 11", "does not need"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        buffer encoded = with_handovers(SAMPLE_FOUNDED, 1, cases[i][0]);
        problem why;
        assert_false(verifies(buffer_bytes(&encoded), &why));
        assert_int_equal(why.code, PROBLEM_UNVERIFIED);
        assert_refused(&encoded, cases[i][1]);
    }
    buffer ahead = with_handovers(1, 1, "11 12");
    assert_refused(&ahead, "does not need");
}

TEST(a_receipt_fails_with_another_networks_genesis)
{
    buffer encoded = {0};
    sample_receipt(&encoded, ANSWER_OUTCOMES);
    genesis twin;
    test_genesis(&twin, 3, 5, NULL, 1);
    receipt r;
    problem why;
    assert_false(receipt_verify(buffer_bytes(&encoded), &twin, &r, &why));
    assert_int_equal(why.code, PROBLEM_WRONG_NETWORK);
    assert_text_contains(why.message, "another network");
    genesis_free(&twin);
    buffer_free(&encoded);
}

/* A receipt for `asked`, in which every hash and signature holds. */
static buffer certify_answer(query asked, query answered, answer_kind kind, uint32_t shard,
                             uint32_t signers)
{
    buffer request = {0};
    query_encode(&request, &sample_genesis.network, &answered);
    digest answered_digest = hash_of(buffer_bytes(&request));
    buffer encoded_answer = {0};
    sample_answer(&encoded_answer, &answered_digest, kind);

    request.size = 0;
    query_encode(&request, &sample_genesis.network, &asked);
    buffer encoded = {0};
    sample_receipt_for(&encoded, buffer_bytes(&request), buffer_bytes(&encoded_answer), shard,
                       signers);
    buffer_free(&encoded_answer);
    buffer_free(&request);
    return encoded;
}

TEST(a_certified_answer_counts_only_for_its_own_request_from_its_own_home)
{
    query asked = sample_query(QUERY_KEY);
    query earlier = asked;
    earlier.head.nonce[0]++;
    uint32_t enough = SAMPLE_FAULTS + 1;

    buffer encoded = certify_answer(asked, earlier, ANSWER_VALUE, SAMPLE_HOME, enough);
    assert_refused(&encoded, "another request");
    encoded = certify_answer(asked, asked, ANSWER_VALUE, SAMPLE_HOME + 1, enough);
    assert_refused(&encoded, "home is shard 1");
    encoded = certify_answer(asked, asked, ANSWER_SHARD, SAMPLE_HOME, enough);
    assert_refused(&encoded, "does not suit");
    encoded = certify_answer(asked, asked, ANSWER_VALUE, SAMPLE_HOME, enough - 1);
    assert_refused(&encoded, "exactly 3");
    encoded = certify_answer(asked, asked, ANSWER_VALUE, SAMPLE_HOME, enough + 1);
    assert_refused(&encoded, "exactly 3");

    answer one_outcome = {.kind = ANSWER_OUTCOMES, .count = 1};
    assert_false(answer_suits_envelope(&one_outcome, &(envelope){.transaction_count = 2}));
}

static bool is_certified(buffer *certified)
{
    result_header h;
    claims needed = {0};
    bool holds = atlas_check_header(sample_atlas, buffer_bytes(certified), &h, &needed, NULL) &&
                 claims_verify(&needed);
    claims_free(&needed);
    buffer_free(certified);
    return holds;
}

TEST(a_header_needs_distinct_members_of_a_committee_in_genesis)
{
    buffer certified = {0};
    sample_certify(&certified, &(result_header){0}, 2, 3);
    assert_true(is_certified(&certified));
    sample_certify(&certified, &(result_header){0}, 3, 3);
    assert_false(is_certified(&certified));
    sample_certify(&certified, &(result_header){.shard = 3}, 0, 3);
    assert_false(is_certified(&certified));
    sample_certify(&certified, &(result_header){.handover = 1}, 0, 3);
    assert_false(is_certified(&certified));

    buffer header = {0};
    header_encode(&header, &sample_genesis.network, &(result_header){0});
    key_pair keys = test_key(ROLE_RESULT, 0);
    endorsement once = {0, signature_make(&keys, buffer_bytes(&header))};
    certified_header_encode(&certified, buffer_bytes(&header), (endorsement[]){once, once, once},
                            3);
    assert_false(is_certified(&certified));
    buffer_free(&header);
}

/* Compares the view of a sample, with ' for ", to `parts`, which end with NULL. */
static void assert_shows(answer_kind kind, const char *const *parts)
{
    buffer encoded = {0};
    sample_receipt(&encoded, kind);
    receipt r;
    assert_true(receipt_verify(buffer_bytes(&encoded), &sample_genesis, &r, NULL));
    json_t *shown = json_of_receipt(&r, &sample_genesis.network);
    buffer text = {0};
    json_append(&text, shown, JSON_COMPACT);
    for (size_t i = 0; i < text.size; i++)
        if (text.data[i] == '"') text.data[i] = '\'';
    assert_text_contains(buffer_text(&text),
                         "'shard':1,'handover':0,'height':7,'time_ms':1790000000000");
    for (; *parts; parts++) assert_text_contains(buffer_text(&text), *parts);
    buffer_free(&text);
    json_decref(shown);
    buffer_free(&encoded);
}

#define ASSERT_SHOWS(kind, ...) assert_shows((kind), (const char *const[]){__VA_ARGS__, NULL})

TEST(a_receipt_shows_what_it_proves)
{
    ASSERT_SHOWS(ANSWER_OUTCOMES, "'kind':'envelope'",
                 "-0','status':'committed','result':9223372036854775807,",
                 "'events':[{'contract':'bank','name':'paid','value':{'to':'bo'}}],'shards':[1,2]",
                 "[{'contract':'bank','function':'transfer','arguments':['ann','bo','12.50']}]",
                 "-1','status':'aborted','result':null,'results':null,'error':'kv.lua:3: no'",
                 "{'contract':'kv','function':'clear','arguments':[]}]");
    ASSERT_SHOWS(ANSWER_REFUSED, "'refused':'busy','reason':'later'");
    ASSERT_SHOWS(ANSWER_ENVELOPE, "'state':'done','transactions':[{'id':'000101a3185c5000ee00");
    ASSERT_SHOWS(ANSWER_VALUE, "'kind':'query'",
                 "'contract':'bank','key':'a','value':{'balance':5}");
    ASSERT_SHOWS(ANSWER_PAGE, "[{'key':'am','value':1},{'key':{'$bytes':'61ff'},'value':false}]",
                 "'more':true,'slots':4");
    ASSERT_SHOWS(ANSWER_CONTRACT, "'name':'bank','version':3,'source':'--'",
                 "'functions':[{'name':'pay','params':[{'name':'to','type':'string'}]}]");
    ASSERT_SHOWS(ANSWER_SHARD, "'in_flight':1,'locks':2,'unacknowledged_packets':3",
                 "'contracts':[{'name':'bank','version':4}]");
}

/* People keep receipts. If this fails, theirs no longer verify: make a new format version. */
TEST(the_bytes_of_a_receipt_stay_the_same_from_release_to_release)
{
    buffer all = {0};
    for (answer_kind kind = ANSWER_OUTCOMES; kind < ANSWER_KIND_COUNT; kind++)
        sample_receipt(&all, kind);
    sample_later_receipt(&all, SAMPLE_FOUNDED, 1);
    digest pinned = hash_of(buffer_bytes(&all));
    buffer_free(&all);
    assert_bytes_are_hex(digest_bytes(&pinned),
                         "da30df16889375e5a6b38137391541e3f366a85fbca9510b725be571016b8508");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_receipt_fails_with_any_one_bit_changed),
        cmocka_unit_test(a_receipt_fails_when_cut_or_lengthened_or_mutated),
        cmocka_unit_test(a_receipt_with_handovers_fails_with_any_one_bit_changed),
        cmocka_unit_test(a_receipt_holds_the_handovers_from_genesis_to_its_committee),
        cmocka_unit_test(a_receipt_fails_with_a_handover_missing_or_spare_or_out_of_order),
        cmocka_unit_test(a_receipt_fails_with_another_networks_genesis),
        cmocka_unit_test(a_certified_answer_counts_only_for_its_own_request_from_its_own_home),
        cmocka_unit_test(a_header_needs_distinct_members_of_a_committee_in_genesis),
        cmocka_unit_test(a_receipt_shows_what_it_proves),
        cmocka_unit_test(the_bytes_of_a_receipt_stay_the_same_from_release_to_release),
    };
    signature_memo_start(MEMO_ED25519);
    int failures = cmocka_run_group_tests(tests, samples_setup, samples_teardown);
    signature_memo_stop();
    return failures;
}
