/* The CBOR profile and COSE, against the examples that others have published, and libcbor. */
#include <cbor.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/cose.h"
#include "format/json.h"
#include "support/mutate.h"
#include "support/test.h"

/* Some of the examples' integers are past 64 bits, so every number is read as a real. */
static json_t *load_examples(const char *name)
{
    buffer text = {0};
    read_test_data(name, &text);
    json_t *examples = json_parse(buffer_bytes(&text), JSON_DECODE_INT_AS_REAL, NULL);
    assert_non_null(examples);
    buffer_free(&text);
    return examples;
}

static const char *text_at(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

/* NULL if the bytes are one whole value. */
static const char *fault_in(bytes encoded)
{
    decoder d = decoder_of(encoded);
    decode_item(&d, MAX_VALUE_DEPTH);
    decoder_finished(&d);
    decoder again = decoder_of(encoded);
    bytes stepped_over = decode_checked_item(&again);
    if (!d.fault) assert_bytes_equal(stepped_over, encoded);
    return d.fault;
}

/* What the refusal of an example must name, or NULL for one inside the profile. */
static const char *expected_refusal(const json_t *example, bytes encoded)
{
    uint8_t first = encoded.data[0];
    if (first >= 0xF9 && first <= 0xFB) return "floating-point";
    if (first == 0xF7) return "undefined";
    if (first == 0xF0 || first == 0xF8) return "simple value";
    if (first >> 5 == 6) return "a tag";
    if (json_is_false(json_object_get(example, "roundtrip"))) return "indefinite length";
    if (strcmp(text_at(example, "hex") + 2, "ffffffffffffffff") == 0) return "64 bits";
    return NULL;
}

static void assert_decodes_to_its_value(const json_t *example, bytes encoded)
{
    buffer text = {0};
    json_t *shown = json_of_value(encoded);
    json_append(&text, shown, JSON_COMPACT);
    json_decref(shown);

    const char *diagnostic = text_at(example, "diagnostic");
    if (diagnostic && diagnostic[0] == 'h') {
        char digits[64] = "";
        assert_true(sscanf(diagnostic, "h'%63[0-9a-f]", digits) >= 0);
        decoder d = decoder_of(encoded);
        assert_bytes_are_hex(decode_bytes(&d), digits);
    } else if (diagnostic) {
        assert_string_equal(diagnostic, "{1: 2, 3: 4}");
        assert_string_equal(buffer_text(&text), "{\"$map\":[[1,2],[3,4]]}");
    } else {
        json_t *as_reals = json_parse(buffer_bytes(&text), JSON_DECODE_INT_AS_REAL, NULL);
        assert_true(json_equal(as_reals, json_object_get(example, "decoded")));
        json_decref(as_reals);
        buffer again = {0};
        assert_true(value_from_json_text(buffer_bytes(&text), &again, NULL));
        assert_bytes_equal(buffer_bytes(&again), encoded);
        buffer_free(&again);
    }
    buffer_free(&text);
}

TEST(every_cbor_example_decodes_to_its_value_or_is_refused_by_name)
{
    json_t *examples = load_examples("cbor/appendix_a.json");
    buffer encoded = {0};
    size_t decoded = 0;
    for (size_t i = 0; i < json_array_size(examples); i++) {
        const json_t *example = json_array_get(examples, i);
        bytes input = set_from_hex(&encoded, text_at(example, "hex"));
        const char *fault = fault_in(input);
        const char *named = expected_refusal(example, input);
        if (named) {
            assert_text_contains(fault ? fault : "accepted", named);
        } else {
            assert_null(fault);
            assert_decodes_to_its_value(example, input);
            decoded++;
        }
    }
    assert_int_equal(json_array_size(examples), 82);
    assert_int_equal(decoded, 35);
    buffer_free(&encoded);
    json_decref(examples);
}

TEST(a_value_has_one_encoding_and_no_length_is_trusted)
{
    const char *cases[][2] = {
        {"1817", "longer form"},
        {"1900ff", "longer form"},
        {"3a0000ffff", "longer form"},
        {"1b00000000ffffffff", "longer form"},
        {"580161", "longer form"},
        {"9800", "longer form"},
        {"a202000100", "out of order"},
        {"a201000100", "repeated"},
        {"a262616100616200", "out of order"},
        {"a18000", "neither an integer nor a string"},
        {"61ff", "not UTF-8"},
        {"1c", "reserved"},
        {"0000", "after the end"},
        {"1b8000000000000000", "64 bits"},
        {"", "ends too soon"},
        {"5bffffffffffffffff", "ends too soon"},
        {"7bfffffffffffffff800", "ends too soon"},
        {"9bffffffffffffffff00", "ends too soon"},
        {"bb800000000000000000", "ends too soon"},
    };
    buffer encoded = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *fault = fault_in(set_from_hex(&encoded, cases[i][0]));
        assert_text_contains(fault ? fault : cases[i][0], cases[i][1]);
    }

    encoded.size = 0;
    memset(buffer_extend(&encoded, MIB), 0x81, MIB);
    encode_null(&encoded);
    assert_text_contains(fault_in(buffer_bytes(&encoded)), "too deep");
    assert_null(fault_in(bytes_after(buffer_bytes(&encoded), MIB - MAX_VALUE_DEPTH)));
    assert_non_null(fault_in(bytes_after(buffer_bytes(&encoded), MIB - MAX_VALUE_DEPTH - 1)));
    buffer_free(&encoded);
}

static bool is_signed_by(bytes encoded, void *key)
{
    decoder d = decoder_of(encoded);
    cose_sign1 message = cose_sign1_decode(&d);
    buffer covered = {0};
    cose_to_be_signed(&covered, message.protected_header, message.payload);
    bool holds =
        decoder_finished(&d) && signature_holds(key, buffer_bytes(&covered), &message.signed_as);
    buffer_free(&covered);
    return holds;
}

TEST(the_cose_example_verifies_and_is_made_again_byte_for_byte)
{
    json_t *example = load_examples("cose/eddsa-sig-01.json");
    const json_t *input = json_object_get(example, "input");
    const json_t *key = json_object_get(json_object_get(input, "sign0"), "key");
    buffer expected = {0};
    key_pair keys;
    key_pair_from_seed(&keys, set_from_hex(&expected, text_at(key, "d_hex")).data);
    assert_bytes_are_hex(public_key_bytes(&keys.public), text_at(key, "x_hex"));

    buffer published = {0};
    bytes encoded = set_from_hex(&published, text_at(json_object_get(example, "output"), "cbor"));
    assert_true(is_signed_by(encoded, &keys.public));
    assert_int_equal(try_every_truncation(encoded, is_signed_by, &keys.public), 0);
    decoder d = decoder_of(encoded);
    cose_sign1 message = cose_sign1_decode(&d);
    assert_bytes_equal(message.payload, bytes_of_text(text_at(input, "plaintext")));

    buffer made = {0};
    cose_to_be_signed(&made, message.protected_header, message.payload);
    set_from_hex(&expected, text_at(json_object_get(example, "intermediates"), "ToBeSign_hex"));
    assert_bytes_equal(buffer_bytes(&made), buffer_bytes(&expected));
    digest streamed = cose_digest(message.protected_header, message.payload);
    digest whole = hash_of(buffer_bytes(&expected));
    assert_true(digest_equal(&streamed, &whole));

    message.signed_as = signature_make(&keys, buffer_bytes(&made));
    made.size = 0;
    cose_sign1_encode(&made, &message);
    assert_bytes_equal(buffer_bytes(&made), encoded);
    buffer_free(&made);
    buffer_free(&published);
    buffer_free(&expected);
    json_decref(example);
}

static void assert_head_is_libcbor_s(uint64_t number)
{
    static const struct {
        void (*ours)(buffer *out, size_t count);
        size_t (*theirs)(size_t count, unsigned char *out, size_t room);
    } HEADS[] = {{encode_uint, cbor_encode_uint},
                 {encode_bytes_head, cbor_encode_bytestring_start},
                 {encode_array, cbor_encode_array_start},
                 {encode_map, cbor_encode_map_start}};
    uint8_t theirs[9];
    buffer ours = {0};
    for (size_t i = 0; i < COUNT_OF(HEADS); i++) {
        ours.size = 0;
        HEADS[i].ours(&ours, number);
        assert_bytes_equal(buffer_bytes(&ours),
                           bytes_of(theirs, HEADS[i].theirs(number, theirs, sizeof theirs)));
    }
    bytes negative = bytes_of(theirs, cbor_encode_negint(number, theirs, sizeof theirs));
    decoder d = decoder_of(negative);
    token found = decode_token(&d);
    assert_true(found.kind == TOKEN_NEGATIVE && found.number == number && decoder_finished(&d));
    for (size_t size = 0; size < negative.size; size++)
        assert_text_contains(fault_in(bytes_of(theirs, size)), "too soon");
    ours.size = 0;
    encode_int(&ours, (int64_t)~number);
    if (number <= INT64_MAX) assert_bytes_equal(buffer_bytes(&ours), negative);
    buffer_free(&ours);
}

TEST(heads_agree_with_libcbor_on_both_sides_of_every_width)
{
    for (uint64_t number = 0; number < 300; number++) assert_head_is_libcbor_s(number);
    for (unsigned bit = 8; bit < 64; bit++) {
        assert_head_is_libcbor_s((UINT64_C(1) << bit) - 1);
        assert_head_is_libcbor_s(UINT64_C(1) << bit);
    }
    assert_head_is_libcbor_s(UINT64_MAX);

    uint8_t wide[9];
    assert_non_null(fault_in(bytes_of(wide, cbor_encode_uint16(UINT8_MAX, wide, sizeof wide))));
    assert_non_null(fault_in(bytes_of(wide, cbor_encode_uint32(UINT16_MAX, wide, sizeof wide))));
    assert_non_null(fault_in(bytes_of(wide, cbor_encode_uint64(UINT32_MAX, wide, sizeof wide))));
}

TEST(a_stray_byte_is_found_at_any_place_in_text_of_any_length)
{
    uint8_t text[40];
    for (size_t size = 1; size <= sizeof text; size++)
        for (size_t at = 0; at < size; at++) {
            memset(text, 'a', size);
            assert_true(text_is_utf8(bytes_of(text, size)));
            text[at] = 0x80;
            assert_false(text_is_utf8(bytes_of(text, size)));
        }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_cbor_example_decodes_to_its_value_or_is_refused_by_name),
        cmocka_unit_test(a_value_has_one_encoding_and_no_length_is_trusted),
        cmocka_unit_test(heads_agree_with_libcbor_on_both_sides_of_every_width),
        cmocka_unit_test(a_stray_byte_is_found_at_any_place_in_text_of_any_length),
        cmocka_unit_test(the_cose_example_verifies_and_is_made_again_byte_for_byte),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
