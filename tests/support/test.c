#include "support/test.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"
#include "os/file.h"

void assert_bytes_equal(bytes actual, bytes expected)
{
    assert_int_equal(actual.size, expected.size);
    if (actual.size > 0) assert_memory_equal(actual.data, expected.data, actual.size);
}

void assert_text_contains(const char *text, const char *part)
{
    if (!strstr(text, part)) fail_msg("\"%s\" does not contain \"%s\"", text, part);
}

void read_test_data(const char *name, buffer *out)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", SHERD_TEST_DATA, name);
    problem why;
    if (file_read(path, 16 << 20, out, &why)) return;
    if (why.code == PROBLEM_NOT_FOUND) skip();
    fail_msg("%s", why.message);
}

bytes set_from_hex(buffer *out, const char *digits)
{
    size_t size = strlen(digits) / 2;
    out->size = 0;
    assert_true(hex_decode(bytes_of_text(digits), buffer_extend(out, size), size));
    return buffer_bytes(out);
}

void assert_bytes_are_hex(bytes actual, const char *expected_digits)
{
    buffer digits = {0};
    hex_encode(actual, (char *)buffer_reserve(&digits, 2 * actual.size + 1));
    assert_string_equal((const char *)digits.data, expected_digits);
    buffer_free(&digits);
}

void try_each_seed(int64_t count, void (*try_seed)(uint64_t seed))
{
    const char *asked = getenv("SHERD_SEEDS");
    if (asked) assert_int_equal(text_read_decimal(bytes_of_text(asked), 0, &count), NUMBER_EXACT);
    for (int64_t seed = 1; seed <= count; seed++) try_seed((uint64_t)seed);
}
