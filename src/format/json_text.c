/* JSON as text, and the scalars that every view uses. */
#include <inttypes.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/json.h"

static void explain(const json_error_t *error, problem *why)
{
    /* Jansson quotes the input. */
    buffer cause = {0};
    text_append_printable(&cause, bytes_of_text(error->text));
    if (json_error_code(error) == json_error_numeric_overflow)
        problem_set(why, PROBLEM_INVALID,
                    "line %d, column %d: a number that does not fit in 64 bits; write it as a "
                    "string (%s)",
                    error->line, error->column, buffer_text(&cause));
    else
        problem_set(why, PROBLEM_INVALID, "not valid JSON at line %d, column %d: %s", error->line,
                    error->column, buffer_text(&cause));
    buffer_free(&cause);
}

json_t *json_parse(bytes text, size_t flags, problem *why)
{
    bytes byte_order_mark = bytes_of_text("\xEF\xBB\xBF");
    if (bytes_has_prefix(text, byte_order_mark)) text = bytes_after(text, byte_order_mark.size);
    json_error_t error;
    json_t *parsed = json_loadb(text.size > 0 ? (const char *)text.data : "", text.size,
                                flags | JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, &error);
    if (!parsed) explain(&error, why);
    return parsed;
}

static int append_piece(const char *piece, size_t size, void *out)
{
    buffer_append(out, bytes_of(piece, size));
    return 0;
}

void json_append(buffer *out, const json_t *json, size_t flags)
{
    int status = json_dump_callback(json, append_piece, out, flags | JSON_ENCODE_ANY);
    INVARIANT(status == 0);
}

bytes json_string_bytes(const json_t *string)
{
    return bytes_of(json_string_value(string), json_string_length(string));
}

json_t *json_of_count(uint64_t count)
{
    return count <= INT64_MAX ? json_integer((json_int_t)count) : json_sprintf("%" PRIu64, count);
}

json_t *json_of_hex(bytes binary)
{
    char *digits = memory_resize(NULL, binary.size + 1, 2);
    hex_encode(binary, digits);
    json_t *json = json_stringn_nocheck(digits, 2 * binary.size);
    free(digits);
    return json;
}

json_t *json_of_keys(const public_key *keys, uint32_t count)
{
    json_t *list = json_array();
    for (uint32_t i = 0; i < count; i++)
        json_array_append_new(list, json_of_hex(public_key_bytes(&keys[i])));
    return list;
}

json_t *json_of_digests(const digest *digests, uint32_t count)
{
    json_t *list = json_array();
    for (uint32_t i = 0; i < count; i++)
        json_array_append_new(list, json_of_hex(digest_bytes(&digests[i])));
    return list;
}
