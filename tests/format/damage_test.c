/* Decoders under seeded damage. None may read out of bounds, and whatever one accepts must encode
 * back to the same bytes: else two nodes could name one message differently. */
#include "format/block.h"
#include "format/json.h"
#include "format/samples.h"
#include "support/mutate.h"
#include "support/network.h"
#include "support/test.h"

enum {
    MUTATIONS = 10000
};

static const digest *const NETWORK = &sample_genesis.network;

static void assert_survives_damage(buffer *good, decoder_trial *trial)
{
    buffer again = {0};
    assert_true(trial(buffer_bytes(good), &again));
    assert_int_equal(try_every_truncation(buffer_bytes(good), trial, &again), 0);
    size_t accepted = try_mutations(buffer_bytes(good), good->size, MUTATIONS, trial, &again);
    assert_in_range(accepted, 1, MUTATIONS - 1);
    buffer_append_byte(good, 0);
    assert_false(trial(buffer_bytes(good), &again));
    buffer_free(&again);
    buffer_free(good);
}

static bool assert_same(buffer *again, bytes input)
{
    assert_bytes_equal(buffer_bytes(again), input);
    again->size = 0;
    return true;
}

static bool try_envelope(bytes input, void *again)
{
    envelope e;
    if (!envelope_decode(input, NETWORK, &e, NULL)) return false;
    decoder d = decoder_of(e.transactions);
    for (uint32_t i = 0; i < e.transaction_count; i++) {
        bytes transaction = transaction_next(&d);
        json_decref(json_of_calls(transaction));
        decoder calls = decoder_of(transaction);
        size_t count = decode_array(&calls, MAX_TRANSACTION_CALLS);
        encode_array(again, count);
        for (size_t j = 0; j < count; j++) {
            call c = call_decode(&calls);
            call_encode(again, &c);
        }
    }
    return assert_same(again, e.transactions);
}

TEST(envelopes_survive_damage)
{
    buffer good = {0};
    sample_envelope(&good);
    assert_survives_damage(&good, try_envelope);
}

static bool try_query(bytes input, void *again)
{
    query q;
    if (!query_decode(input, NETWORK, &q, NULL)) return false;
    query_encode(again, NETWORK, &q);
    return assert_same(again, input);
}

TEST(queries_survive_damage)
{
    for (query_kind kind = QUERY_ENVELOPE; kind < QUERY_KIND_COUNT; kind++) {
        buffer good = {0};
        query q = sample_query(kind);
        query_encode(&good, NETWORK, &q);
        assert_survives_damage(&good, try_query);
    }
}

/* Whatever is accepted must also be fit to show. */
static bool try_answer(bytes input, void *again)
{
    receipt r = {0};
    answer *a = &r.proof.answer;
    if (!answer_decode(input, a, NULL)) return false;
    r.is_envelope = a->kind < ANSWER_ENVELOPE;
    if (!r.is_envelope) r.query = sample_query((query_kind)(a->kind - ANSWER_ENVELOPE));
    json_t *shown = json_of_receipt(&r, NETWORK);
    json_append(again, shown, 0);
    json_decref(shown);

    ((buffer *)again)->size = 0;
    if (a->kind != ANSWER_OUTCOMES) return true;
    decoder d = decoder_of(a->items);
    for (uint32_t i = 0; i < a->count; i++) {
        outcome o = outcome_decode(&d);
        outcome_encode(again, &o);
    }
    return assert_same(again, a->items);
}

TEST(answers_survive_damage)
{
    for (answer_kind kind = ANSWER_OUTCOMES; kind < ANSWER_KIND_COUNT; kind++) {
        buffer good = {0};
        sample_answer(&good, NETWORK, kind);
        assert_survives_damage(&good, try_answer);
    }
}

static bool try_header(bytes input, void *again)
{
    result_header h;
    if (!header_decode(input, NETWORK, &h, NULL)) return false;
    header_encode(again, NETWORK, &h);
    return assert_same(again, input);
}

TEST(headers_survive_damage)
{
    buffer good = {0};
    header_encode(
        &good, NETWORK,
        &(result_header){1, 2, 3, {{4}}, {{5}}, 6, 7, {{8}}, {{9}}, 10, {{11}}, {{12}}, {{0}}});
    assert_survives_damage(&good, try_header);
}

static bool try_charter(bytes input, void *again)
{
    charter c;
    decoder d = decoder_of(input);
    charter_decode(&d, true, &c);
    if (!decoder_finished(&d)) return false;
    charter_encode(again, &c);
    return assert_same(again, input);
}

TEST(charters_survive_damage)
{
    charter c;
    sample_charter(&c);
    buffer good = {0};
    charter_encode(&good, &c);
    assert_survives_damage(&good, try_charter);
}

static bool try_roster(bytes input, void *again)
{
    roster r;
    if (!roster_decode(input, &sample_genesis, &r, NULL)) return false;
    roster_encode(again, &sample_genesis, &r);
    roster_free(&r);
    return assert_same(again, input);
}

TEST(rosters_survive_damage)
{
    roster r;
    sample_roster(&r);
    buffer good = {0};
    roster_encode(&good, &sample_genesis, &r);
    roster_free(&r);
    assert_survives_damage(&good, try_roster);
}

static bool is_signed_bulletin(bytes input, void *signer)
{
    bulletin b;
    return bulletin_decode(input, NETWORK, &b, NULL) &&
           signature_holds(signer, b.statement, &b.signed_as);
}

TEST(a_bulletin_keeps_its_fields_and_its_signature_covers_them_all)
{
    key_pair identity = test_key(ROLE_IDENTITY, 2);
    for (bulletin_kind kind = 0; kind < BULLETIN_KIND_COUNT; kind++) {
        buffer good = {0};
        buffer again = {0};
        sample_bulletin(&good, kind);
        bulletin b;
        assert_true(bulletin_decode(buffer_bytes(&good), NETWORK, &b, NULL));
        assert_true(b.shard == 1 && b.node == 2 && b.kind == kind && b.number == 3);
        bulletin_encode(&again, NETWORK, &b, &identity);
        assert_same(&again, buffer_bytes(&good));

        assert_true(is_signed_bulletin(buffer_bytes(&good), &identity.public));
        assert_int_equal(
            try_every_truncation(buffer_bytes(&good), is_signed_bulletin, &identity.public), 0);
        assert_int_equal(
            try_mutations(buffer_bytes(&good), kind, 500, is_signed_bulletin, &identity.public), 0);
        assert_false(bulletin_decode(buffer_bytes(&good), &(digest){{1}}, &b, NULL));
        buffer_free(&good);
        buffer_free(&again);
    }
}

static bool try_block(bytes input, void *again)
{
    block b;
    if (!block_decode(input, NETWORK, &b, NULL)) return false;
    decoder d = decoder_of(b.items);
    for (uint32_t i = 0; i < b.item_count; i++) block_item_encode(again, block_item_decode(&d));
    assert_same(again, b.items);
    block_encode(again, NETWORK, &b);
    return assert_same(again, input);
}

TEST(blocks_survive_damage)
{
    buffer items = {0};
    for (item_kind kind = ITEM_ENVELOPE; kind < ITEM_KIND_COUNT; kind++)
        block_item_encode(&items, (block_item){kind, bytes_of("item", kind)});
    for (size_t closing_size = 0; closing_size < 2; closing_size++) {
        buffer good = {0};
        block b = {2, 1790000000000, bytes_of("!", closing_size), ITEM_KIND_COUNT,
                   buffer_bytes(&items)};
        block_encode(&good, NETWORK, &b);
        assert_survives_damage(&good, try_block);
    }
    buffer_free(&items);
}

static bool holds_items(uint32_t count, size_t size)
{
    static const uint8_t FILLER[MAX_BLOCK_BYTES / 2];
    buffer items = {0};
    for (uint32_t i = 0; i < count; i++)
        block_item_encode(&items, (block_item){ITEM_QUERY, bytes_of(FILLER, size)});
    buffer encoded = {0};
    block b = {.item_count = count, .items = buffer_bytes(&items)};
    block_encode(&encoded, NETWORK, &b);
    bool accepted = block_decode(buffer_bytes(&encoded), NETWORK, &b, NULL);
    buffer_free(&encoded);
    buffer_free(&items);
    return accepted;
}

TEST(a_block_is_held_to_its_limits)
{
    assert_true(holds_items(0, 0));
    assert_true(holds_items(MAX_BLOCK_ITEMS, 1));
    assert_false(holds_items(MAX_BLOCK_ITEMS + 1, 1));
    assert_true(holds_items(1, MAX_BLOCK_BYTES / 2));
    assert_false(holds_items(2, MAX_BLOCK_BYTES / 2));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(envelopes_survive_damage),
        cmocka_unit_test(queries_survive_damage),
        cmocka_unit_test(answers_survive_damage),
        cmocka_unit_test(headers_survive_damage),
        cmocka_unit_test(charters_survive_damage),
        cmocka_unit_test(rosters_survive_damage),
        cmocka_unit_test(a_bulletin_keeps_its_fields_and_its_signature_covers_them_all),
        cmocka_unit_test(blocks_survive_damage),
        cmocka_unit_test(a_block_is_held_to_its_limits),
    };
    return cmocka_run_group_tests(tests, samples_setup, samples_teardown);
}
