#include "format/request.h"

#include <stdio.h>

#include "base/limits.h"
#include "base/text.h"

enum {
    HOME_BYTES = 2,
    EXPIRY_BYTES = 6,
    ID_DIGITS = 2 * REQUEST_ID_BYTES
};

request_id request_id_make(const request_head *head, const digest *request_digest)
{
    request_id id;
    store_big_endian(id.data, HOME_BYTES, head->home);
    store_big_endian(id.data + HOME_BYTES, EXPIRY_BYTES, head->expiry_ms);
    memcpy(id.data + HOME_BYTES + EXPIRY_BYTES, request_digest->data,
           REQUEST_ID_BYTES - HOME_BYTES - EXPIRY_BYTES);
    return id;
}

uint32_t request_id_home(const request_id *id)
{
    return (uint32_t)load_big_endian(id->data, HOME_BYTES);
}

uint64_t request_id_expiry_ms(const request_id *id)
{
    return load_big_endian(id->data + HOME_BYTES, EXPIRY_BYTES);
}

void transaction_id_print(const request_id *envelope_id, uint32_t index,
                          char out[TRANSACTION_ID_TEXT])
{
    hex_encode(request_id_bytes(envelope_id), out);
    snprintf(out + ID_DIGITS, TRANSACTION_ID_TEXT - ID_DIGITS, "-%u", index);
}

static bool is_digit(uint8_t character)
{
    return character >= '0' && character <= '9';
}

bool transaction_id_parse(bytes text, request_id *envelope_id, uint32_t *index, problem *why)
{
    bytes place = bytes_after(text, ID_DIGITS + 1);
    int64_t number = 0;
    if (place.size == 0 || text.data[ID_DIGITS] != '-' || !is_digit(place.data[0]) ||
        !hex_decode(bytes_of(text.data, ID_DIGITS), envelope_id->data, REQUEST_ID_BYTES) ||
        text_read_decimal(place, 0, &number) != NUMBER_EXACT || number >= MAX_ENVELOPE_TRANSACTIONS)
        return FAIL(why, PROBLEM_INVALID,
                    "not a transaction id: give the whole id, which is %d hexadecimal digits, "
                    "\"-\" and a number below %d",
                    ID_DIGITS, MAX_ENVELOPE_TRANSACTIONS);
    *index = (uint32_t)number;
    return true;
}

/* Every call's two names come through here, each time that its envelope is read. */
bool name_is_valid(bytes name)
{
    static const bool ALLOWED[UINT8_MAX + 1] = {['-'] = true,
                                                ['0' ... '9'] = true,
                                                ['A' ... 'Z'] = true,
                                                ['_'] = true,
                                                ['a' ... 'z'] = true};
    if (name.size == 0 || name.size > MAX_NAME_BYTES) return false;
    bool valid = name.data[0] > '9';
    for (size_t i = 0; i < name.size; i++) valid &= ALLOWED[name.data[i]];
    return valid;
}

bytes decode_name(decoder *d)
{
    bytes name = decode_text(d);
    if (!name_is_valid(name))
        decoder_fail(d, "a name that is not 1 to 64 of A-Z a-z 0-9 _ -, with a letter or _ first");
    return name;
}

void request_head_encode(buffer *out, const request_head *head)
{
    encode_uint(out, head->home);
    encode_uint(out, head->expiry_ms);
    encode_bytes(out, bytes_of(head->nonce, NONCE_BYTES));
}

request_head request_head_decode(decoder *d)
{
    request_head head = {.home = decode_below(d, MAX_SHARDS)};
    head.expiry_ms = decode_uint(d);
    if (head.expiry_ms > MAX_EXPIRY_MS) decoder_fail(d, "an expiry that does not fit in 48 bits");
    decode_fixed(d, head.nonce, NONCE_BYTES);
    return head;
}
