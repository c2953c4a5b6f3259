/* cmocka, with the headers that it needs first, and what most tests share. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/buffer.h"

/* Declares a test. Name it for what a user relies on. */
#define TEST(name) static void name(void **unused_state __attribute__((unused)))

void assert_bytes_equal(bytes actual, bytes expected);
void assert_text_contains(const char *text, const char *part);

/* Reads a public test file into `out`, or skips the calling test where it is absent. */
void read_test_data(const char *name, buffer *out);

/* Replaces `out` with the bytes that the digits spell, and returns them. */
bytes set_from_hex(buffer *out, const char *digits);
void assert_bytes_are_hex(bytes actual, const char *expected_digits);

/* Calls `try_seed` with 1 to `count`, or to $SHERD_SEEDS if that is set. */
void try_each_seed(int64_t count, void (*try_seed)(uint64_t seed));
