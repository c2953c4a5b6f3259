#include "base/text.h"

#include <sodium.h>

/* The length of the character that starts `text`, or 0 if it is not one (RFC 3629). */
static size_t character_size(bytes text)
{
    uint8_t lead = text.data[0];
    if (lead < 0x80) return 1;
    if (lead < 0xC2 || lead > 0xF4) return 0;
    size_t size = lead < 0xE0 ? 2 : lead < 0xF0 ? 3 : 4;
    if (text.size < size) return 0;

    uint32_t point = lead & (0x7FU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text.data[i] & 0xC0) != 0x80) return 0;
        point = point << 6 | (text.data[i] & 0x3FU);
    }
    static const uint32_t LEAST[] = {0, 0, 0x80, 0x800, 0x10000};
    bool surrogate = point >= 0xD800 && point <= 0xDFFF;
    return point >= LEAST[size] && point <= 0x10FFFF && !surrogate ? size : 0;
}

/* Nearly all text is ASCII, and every name and key in a transaction passes through here. */
static bool is_ascii(bytes text)
{
    uint64_t seen = 0;
    uint64_t word;
    if (text.size < sizeof word) {
        for (size_t i = 0; i < text.size; i++) seen |= text.data[i];
        return seen < 0x80;
    }
    size_t last = text.size - sizeof word;
    for (size_t i = 0; i < last; i += sizeof word) {
        memcpy(&word, text.data + i, sizeof word);
        seen |= word;
    }
    memcpy(&word, text.data + last, sizeof word);
    return ((seen | word) & UINT64_C(0x8080808080808080)) == 0;
}

bool text_is_utf8(bytes text)
{
    if (is_ascii(text)) return true;
    while (text.size > 0) {
        size_t size = character_size(text);
        if (size == 0) return false;
        text = bytes_after(text, size);
    }
    return true;
}

void text_append_printable(buffer *out, bytes text)
{
    while (text.size > 0) {
        size_t size = character_size(text);
        uint8_t lead = text.data[0];
        bool c1_control = size == 2 && lead == 0xC2 && text.data[1] < 0xA0;
        if (size == 0 || lead < 0x20 || lead == 0x7F || lead == '\\' || c1_control) {
            buffer_printf(out, "\\x%02x", lead);
            size = 1;
        } else {
            buffer_append(out, bytes_of(text.data, size));
        }
        text = bytes_after(text, size);
    }
}

void hex_encode(bytes source, char *out)
{
    out[0] = 0;
    if (source.size > 0) sodium_bin2hex(out, 2 * source.size + 1, source.data, source.size);
}

bool hex_decode(bytes text, uint8_t *out, size_t size)
{
    if (text.size != 2 * size) return false;
    return size == 0 ||
           sodium_hex2bin(out, size, (const char *)text.data, text.size, NULL, NULL, NULL) == 0;
}

/* Counts downward, because the negative range is the larger. */
static bool push_digit(int64_t *negated, int digit)
{
    return !__builtin_mul_overflow(*negated, 10, negated) &&
           !__builtin_sub_overflow(*negated, digit, negated);
}

number_reading text_read_decimal(bytes text, unsigned scale, int64_t *out)
{
    bool negative = text.size > 0 && text.data[0] == '-';
    if (negative || (text.size > 0 && text.data[0] == '+')) text = bytes_after(text, 1);

    int64_t negated = 0;
    size_t whole_digits = 0;
    size_t fraction_digits = 0;
    bool point = false;
    bool fits = true;
    for (size_t i = 0; i < text.size; i++) {
        uint8_t character = text.data[i];
        if (character == '.' && !point) {
            point = true;
            continue;
        }
        if (character < '0' || character > '9') return NUMBER_MALFORMED;
        *(point ? &fraction_digits : &whole_digits) += 1;
        fits = fits && push_digit(&negated, character - '0');
    }
    if (whole_digits == 0 || (point && fraction_digits == 0)) return NUMBER_MALFORMED;
    if (fraction_digits > scale) return NUMBER_TOO_PRECISE;
    for (; fraction_digits < scale; fraction_digits++) fits = fits && push_digit(&negated, 0);
    if (!fits || (!negative && negated == INT64_MIN)) return NUMBER_TOO_LARGE;
    *out = negative ? negated : -negated;
    return NUMBER_EXACT;
}
