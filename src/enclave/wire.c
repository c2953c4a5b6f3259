#include "enclave/wire.h"

#include "base/memory.h"

void wire_put_term(buffer *out, term_number term)
{
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, term.generation);
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, term.attempt);
}

void wire_put_ballot(buffer *out, const ballot *b)
{
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, b->view);
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, b->sequence);
    buffer_append(out, digest_bytes(&b->block));
}

void wire_put_report(buffer *out, const commit_report *report)
{
    INVARIANT(report->commit_count <= WINDOW_SLOTS);
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, report->view);
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, report->low_mark);
    buffer_append_big_endian(out, WIRE_COUNT_BYTES, report->commit_count);
    for (uint32_t i = 0; i < report->commit_count; i++) wire_put_ballot(out, &report->commits[i]);
}

void wire_put_question(buffer *out, uint64_t round, const digest *challenge, uint32_t filter_bits)
{
    buffer_append_big_endian(out, WIRE_NUMBER_BYTES, round);
    buffer_append(out, digest_bytes(challenge));
    buffer_append_big_endian(out, WIRE_COUNT_BYTES, filter_bits);
}

void wire_take(wire_reader *r, void *out, size_t size)
{
    if (r->rest.data && r->rest.size >= size) {
        memcpy(out, r->rest.data, size);
    } else {
        memset(out, 0, size);
        r->faulty = true;
    }
    r->rest = bytes_after(r->rest, size);
}

uint64_t wire_take_number(wire_reader *r, size_t width)
{
    uint8_t field[WIRE_NUMBER_BYTES];
    INVARIANT(width <= sizeof field);
    wire_take(r, field, width);
    return load_big_endian(field, width);
}

term_number wire_take_term(wire_reader *r)
{
    term_number term;
    term.generation = wire_take_number(r, WIRE_NUMBER_BYTES);
    term.attempt = wire_take_number(r, WIRE_NUMBER_BYTES);
    return term;
}

ballot wire_take_ballot(wire_reader *r)
{
    ballot b;
    b.view = wire_take_number(r, WIRE_NUMBER_BYTES);
    b.sequence = wire_take_number(r, WIRE_NUMBER_BYTES);
    wire_take(r, b.block.data, DIGEST_BYTES);
    return b;
}

void wire_take_report(wire_reader *r, commit_report *out)
{
    out->view = wire_take_number(r, WIRE_NUMBER_BYTES);
    out->low_mark = wire_take_number(r, WIRE_NUMBER_BYTES);
    out->commit_count = (uint32_t)wire_take_number(r, WIRE_COUNT_BYTES);
    if (out->commit_count > WINDOW_SLOTS) {
        out->commit_count = 0;
        r->faulty = true;
    }
    for (uint32_t i = 0; i < out->commit_count; i++) out->commits[i] = wire_take_ballot(r);
}
