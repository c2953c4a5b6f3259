/* The formats that are signed or hashed. Each has one encoding, so what a decoder accepts must
 * encode to the same bytes again, and must be fit to show. */
#include "crypto/merkle.h"
#include "format/block.h"
#include "format/cose.h"
#include "format/json.h"
#include "format/samples.h"
#include "format/stream.h"
#include "format/waiver.h"
#include "fuzz.h"
#include "support/network.h"

static const digest *const NETWORK = &sample_genesis.network;
static buffer again;
static problem why;

static const char *const VALUES[] = {
    "[0, -1, 23, 24, 65536, 9223372036854775807, -9223372036854775808, true, false, null]",
    "{\"name\": \"Zo\\u00eb \\ud83d\\ude00\", \"list\": [[], {}, [{\"a\": \"\"}]]}",
    "{\"$map\": [[1, {\"$bytes\": \"00ff\"}], [\"$bytes\", 2]]}",
};

void cbor_seed(void)
{
    for (size_t i = 0; i < COUNT_OF(VALUES); i++) {
        sample_value(&again, VALUES[i]);
        fuzz_take_seed(&again);
    }
}

static void encode_token(buffer *out, token t)
{
    size_t head = out->size;
    switch (t.kind) {
    case TOKEN_BYTES: encode_bytes(out, t.string); break;
    case TOKEN_TEXT: encode_text(out, t.string); break;
    case TOKEN_ARRAY: encode_array(out, t.number); break;
    case TOKEN_MAP: encode_map(out, t.number); break;
    case TOKEN_BOOL: encode_bool(out, t.number); break;
    case TOKEN_NULL: encode_null(out); break;
    default: encode_uint(out, t.number); break;
    }
    if (t.kind == TOKEN_NEGATIVE) out->data[head] |= 0x20; /* major type 1 */
}

bool cbor_try(bytes input)
{
    decoder d = decoder_of(input);
    decode_item(&d, MAX_VALUE_DEPTH);
    if (!decoder_finished(&d)) return false;
    for (d = decoder_of(input); d.rest.size > 0;) encode_token(&again, decode_token(&d));
    fuzz_show(json_of_value(input));
    return fuzz_came_back(&again, input);
}

void json_seed(void)
{
    for (size_t i = 0; i < COUNT_OF(VALUES); i++) fuzz_add_seed(bytes_of_text(VALUES[i]));
}

/* Bytes that are UTF-8 show as text, so only a value with no $bytes need come back the same. */
bool json_try(bytes input)
{
    buffer value = {0};
    bool accepted = value_from_json_text(input, &value, &why);
    assert_true(!accepted || cbor_try(buffer_bytes(&value)));
    if (accepted && !memmem(input.data, input.size, "$b", 2)) {
        json_t *shown = json_of_value(buffer_bytes(&value));
        assert_true(value_from_json(shown, &again, &why));
        fuzz_came_back(&again, buffer_bytes(&value));
        json_decref(shown);
    }
    buffer_free(&value);
    return accepted;
}

void envelope_seed(void)
{
    samples_setup(NULL);
    sample_envelope(&again);
    fuzz_take_seed(&again);
}

bool envelope_try(bytes input)
{
    envelope e;
    if (!envelope_decode(input, NETWORK, &e, &why)) return false;
    decoder d = decoder_of(e.transactions);
    for (uint32_t i = 0; i < e.transaction_count; i++)
        fuzz_show(json_of_calls(transaction_next(&d)));
    assert_true(decoder_finished(&d));
    key_pair signer = {.public = e.signer};
    envelope_encode(&again, NETWORK, &e.head, e.transactions, e.transaction_count, &signer);
    memcpy(again.data + again.size - SIGNATURE_BYTES, e.signed_as.data, SIGNATURE_BYTES);
    return fuzz_came_back(&again, input);
}

void cose_seed(void)
{
    envelope_seed();
}

bool cose_try(bytes input)
{
    decoder d = decoder_of(input);
    cose_sign1 message = cose_sign1_decode(&d);
    if (!decoder_finished(&d)) return false;
    cose_to_be_signed(&again, message.protected_header, message.payload);
    digest whole = hash_of(buffer_bytes(&again));
    digest streamed = cose_digest(message.protected_header, message.payload);
    assert_true(digest_equal(&whole, &streamed));
    again.size = 0;
    cose_sign1_encode(&again, &message);
    return fuzz_came_back(&again, input);
}

void query_seed(void)
{
    samples_setup(NULL);
    for (query_kind kind = 0; kind < QUERY_KIND_COUNT; kind++) {
        query q = sample_query(kind);
        query_encode(&again, NETWORK, &q);
        fuzz_take_seed(&again);
    }
}

bool query_try(bytes input)
{
    query q;
    if (!query_decode(input, NETWORK, &q, &why)) return false;
    query_encode(&again, NETWORK, &q);
    return fuzz_came_back(&again, input);
}

void answer_seed(void)
{
    samples_setup(NULL);
    for (answer_kind kind = 0; kind < ANSWER_KIND_COUNT; kind++) {
        sample_answer(&again, NETWORK, kind);
        fuzz_take_seed(&again);
    }
}

bool answer_try(bytes input)
{
    receipt r = {0};
    answer *a = &r.proof.answer;
    if (!answer_decode(input, a, &why)) return false;
    r.is_envelope = a->kind < ANSWER_ENVELOPE;
    if (!r.is_envelope) r.query = sample_query((query_kind)(a->kind - ANSWER_ENVELOPE));
    fuzz_show(json_of_receipt(&r, NETWORK));
    answer_encode_head(&again, &a->request_digest, a->kind);
    buffer_append(&again, a->body);
    return fuzz_came_back(&again, input);
}

void header_seed(void)
{
    samples_setup(NULL);
    header_encode(
        &again, NETWORK,
        &(result_header){1, 2, 3, {{4}}, {{5}}, 6, 7, {{8}}, {{9}}, 3, {{11}}, {{12}}, {{0}}});
    fuzz_take_seed(&again);
}

bool header_try(bytes input)
{
    result_header h;
    if (!header_decode(input, NETWORK, &h, &why)) return false;
    fuzz_show(json_of_header(&h));
    header_encode(&again, NETWORK, &h);
    return fuzz_came_back(&again, input);
}

static digest proven_request;

void proof_seed(void)
{
    samples_setup(NULL);
    receipt r;
    sample_receipt(&again, ANSWER_OUTCOMES);
    assert_true(receipt_verify(buffer_bytes(&again), &sample_genesis, &r, &why));
    proven_request = r.envelope.digest;
    const uint8_t *request_end = r.envelope.encoded.data + r.envelope.encoded.size;
    again.size--; /* the empty array of handovers */
    fuzz_add_seed(bytes_after(buffer_bytes(&again), (size_t)(request_end - again.data)));
    again.size = 0;
}

/* No other bytes may prove anything. */
bool proof_try(bytes input)
{
    proof p;
    claims needed = {0};
    bool holds =
        proof_check(input, sample_history, &proven_request, SAMPLE_HOME, &p, &needed, &why) &&
        claims_verify(&needed);
    claims_free(&needed);
    assert_int_equal(holds, fuzz_is_seed(input));
    return holds;
}

void receipt_seed(void)
{
    samples_setup(NULL);
    for (answer_kind kind = 0; kind < ANSWER_KIND_COUNT; kind++) {
        sample_receipt(&again, kind);
        fuzz_take_seed(&again);
    }
    sample_later_receipt(&again, SAMPLE_FOUNDED, 1);
    fuzz_take_seed(&again);
}

bool receipt_try(bytes input)
{
    receipt r;
    bool holds = receipt_verify(input, &sample_genesis, &r, &why);
    assert_int_equal(holds, fuzz_is_seed(input));
    return holds;
}

/* From shard 1 to shard 0: one packet, and the hash of one more. */
void stream_seed(void)
{
    samples_setup(NULL);
    digest first = hash_of(bytes_of_text("one"));
    digest second = hash_of(bytes_of_text("two"));
    digest after_first = stream_hash_next(&(digest){0}, &first);
    stream_leaf leaves[] = {
        {0, 2, stream_hash_next(&after_first, &second), 5}, {.peer = 1}, {.peer = 2}};
    digest hashes[COUNT_OF(leaves)];
    merkle_stream all = {0};
    for (size_t i = 0; i < COUNT_OF(leaves); i++) {
        hashes[i] = stream_leaf_hash(&leaves[i]);
        merkle_stream_add(&all, &hashes[i]);
    }
    merkle_tree tree;
    merkle_tree_build(&tree, hashes, COUNT_OF(hashes));
    buffer path = {0};
    merkle_tree_path(&tree, 0, &path);
    merkle_tree_free(&tree);
    buffer certified = {0};
    result_header h = {.shard = 1,
                       .height = 1,
                       .stream_count = COUNT_OF(leaves),
                       .streams_root = merkle_stream_root(&all)};
    sample_certify(&certified, &h, 0, SAMPLE_FAULTS + 1);
    stream_batch_encode(&again, &(stream_batch){.certified = buffer_bytes(&certified),
                                                .leaf = leaves[0],
                                                .path = buffer_bytes(&path),
                                                .first = 1,
                                                .packet_count = 1,
                                                .packets = bytes_of_text("\x43one"),
                                                .later_hashes = digest_bytes(&second)});
    fuzz_take_seed(&again);
    buffer_free(&certified);
    buffer_free(&path);
}

bool stream_try(bytes input)
{
    stream_batch batch;
    claims needed = {0};
    bool checked = stream_batch_check(input, sample_history, 0, &batch, &needed, &why);
    claims_free(&needed);
    if (!stream_batch_decode(input, NETWORK, &batch, &why)) {
        assert_false(checked);
        return false;
    }
    stream_batch_encode(&again, &batch);
    return fuzz_came_back(&again, input) && checked;
}

void block_seed(void)
{
    samples_setup(NULL);
    buffer items = {0};
    for (item_kind kind = 0; kind < ITEM_KIND_COUNT; kind++)
        block_item_encode(&items, (block_item){kind, bytes_of_text("item")});
    block_encode(&again, NETWORK,
                 &(block){2, 1790000000000, bytes_of_text("closing"), ITEM_KIND_COUNT,
                          buffer_bytes(&items)});
    fuzz_take_seed(&again);
    block_encode(&again, NETWORK, &(block){0});
    fuzz_take_seed(&again);
    buffer_free(&items);
}

bool block_try(bytes input)
{
    block b;
    if (!block_decode(input, NETWORK, &b, &why)) return false;
    decoder d = decoder_of(b.items);
    for (uint32_t i = 0; i < b.item_count; i++) block_item_encode(&again, block_item_decode(&d));
    fuzz_came_back(&again, b.items);
    block_encode(&again, NETWORK, &b);
    return fuzz_came_back(&again, input);
}

static charter waiver_rules;

void waiver_seed(void)
{
    samples_setup(NULL);
    sample_charter(&waiver_rules);
    key_pair admin = test_key(ROLE_ADMIN, 0);
    waiver_sign(&again, NETWORK, &(waiver){.shard = SAMPLE_FOUNDED, .generation = 2, .node = 14},
                &admin);
    fuzz_take_seed(&again);
}

bool waiver_try(bytes input)
{
    waiver w;
    claims needed = {0};
    bool holds =
        waiver_check(input, NETWORK, &waiver_rules, &w, &needed, &why) && claims_verify(&needed);
    claims_free(&needed);
    assert_int_equal(holds, fuzz_is_seed(input));
    return holds;
}
