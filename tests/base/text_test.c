/* Text, numbers and problems. */
#include "base/calendar.h"
#include "base/text.h"

#include "base/memory.h"
#include "base/problem.h"
#include "support/test.h"

TEST(only_well_formed_utf8_counts_as_text)
{
    const char *good[] = {"", "plain", "\xc2\x80", "\xed\x9f\xbf", "\xf4\x8f\xbf\xbf"};
    const char *bad[] = {"\x80",     "\xc0\x80", "\xe0\x9f\xbf",     "\xed\xa0\x80",    "\xff",
                         "\xe2\x82", "\xc3(",    "\xf0\x8f\xbf\xbf", "\xf4\x90\x80\x80"};
    for (size_t i = 0; i < COUNT_OF(good); i++) assert_true(text_is_utf8(bytes_of_text(good[i])));
    for (size_t i = 0; i < COUNT_OF(bad); i++) assert_false(text_is_utf8(bytes_of_text(bad[i])));
}

TEST(a_strangers_text_cannot_forge_a_line_or_drive_a_terminal)
{
    buffer shown = {0};
    text_append_printable(&shown, bytes_of_text("\xc5\xbe\n\x1b[2J\\\x7f\xc2\x9b\xff"));
    assert_string_equal(buffer_text(&shown), "\xc5\xbe\\x0a\\x1b[2J\\x5c\\x7f\\xc2\\x9b\\xff");
    buffer_free(&shown);
}

TEST(hexadecimal_must_be_whole_and_of_the_right_length)
{
    uint8_t two[2];
    char digits[5];
    assert_true(hex_decode(bytes_of_text("0aFf"), two, sizeof two));
    hex_encode(bytes_of(two, sizeof two), digits);
    assert_string_equal(digits, "0aff");
    const char *bad[] = {"", "0a", "0af", "0aff00", "0azz", "0a f"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(hex_decode(bytes_of_text(bad[i]), two, sizeof two));
}

TEST(a_decimal_is_read_exactly_or_refused)
{
    const struct {
        const char *text;
        unsigned scale;
        number_reading reading;
        int64_t value;
    } cases[] = {
        {"12.5", 2, NUMBER_EXACT, 1250},
        {"-0.01", 2, NUMBER_EXACT, -1},
        {"+007", 0, NUMBER_EXACT, 7},
        {"9223372036854775807", 0, NUMBER_EXACT, INT64_MAX},
        {"-92233720368547758.08", 2, NUMBER_EXACT, INT64_MIN},
        {"9223372036854775808", 0, NUMBER_TOO_LARGE, 0},
        {"-9223372036854775809", 0, NUMBER_TOO_LARGE, 0},
        {"92233720368547759", 2, NUMBER_TOO_LARGE, 0},
        {"1.005", 2, NUMBER_TOO_PRECISE, 0},
        {"1.0", 0, NUMBER_TOO_PRECISE, 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t value = 0;
        assert_int_equal(text_read_decimal(bytes_of_text(cases[i].text), cases[i].scale, &value),
                         cases[i].reading);
        assert_true(value == cases[i].value);
    }
    const char *malformed[] = {"", "-", ".5", "5.", "1.2.3", "1e3", " 1", "1,5", "--1", "0x10"};
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        int64_t value = 0;
        assert_int_equal(text_read_decimal(bytes_of_text(malformed[i]), 2, &value),
                         NUMBER_MALFORMED);
    }
}

TEST(a_problem_gathers_context_and_keeps_its_code)
{
    problem why;
    assert_false(FAIL(&why, PROBLEM_BUSY, "%d waiting", 3));
    problem_add_context(&why, "shard %d", 1);
    assert_string_equal(why.message, "shard 1: 3 waiting");
    assert_int_equal(why.code, PROBLEM_BUSY);

    problem_set(&why, PROBLEM_INVALID, "%5000s", "long");
    assert_int_equal(strlen(why.message), sizeof why.message - 1);
    for (problem_code code = PROBLEM_NONE; code < PROBLEM_CODE_COUNT; code++)
        assert_int_equal(problem_code_named(problem_code_name(code)), code);
}

TEST(a_time_is_read_with_its_offset_and_never_guessed)
{
    const char *const same[] = {"2025-07-01", "2025-07-01T00:00:00Z", "2025-07-01 02:30:00+02:30",
                                "2025-06-30t19:00:00.999-05:00"};
    const char *const refused[] = {"",           "2025-07-01T00:00:00",  "2025-02-29",
                                   "2025-00-10", "2025-07-00",           "2025-7-1",
                                   "01/07/2025", "2025-07-01T24:00:00Z", "2025-07-01T00:00:00Zx"};
    int64_t seconds = 0;
    for (size_t i = 0; i < sizeof same / sizeof *same; i++) {
        assert_true(calendar_read_time(bytes_of_text(same[i]), &seconds));
        assert_int_equal(seconds, 1751328000);
    }
    for (size_t i = 0; i < sizeof refused / sizeof *refused; i++)
        assert_false(calendar_read_time(bytes_of_text(refused[i]), &seconds));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_well_formed_utf8_counts_as_text),
        cmocka_unit_test(a_strangers_text_cannot_forge_a_line_or_drive_a_terminal),
        cmocka_unit_test(hexadecimal_must_be_whole_and_of_the_right_length),
        cmocka_unit_test(a_decimal_is_read_exactly_or_refused),
        cmocka_unit_test(a_problem_gathers_context_and_keeps_its_code),
        cmocka_unit_test(a_time_is_read_with_its_offset_and_never_guessed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
