#include "enclave/statement.h"

#include "enclave/wire.h"

enum {
    STATEMENT_VERSION = 1
};

/* The label's NUL goes in too, so that no label is the start of another. */
static void open_statement(buffer *out, const char *label, const digest *network)
{
    buffer_append(out, bytes_of(label, strlen(label) + 1));
    buffer_append_byte(out, STATEMENT_VERSION);
    buffer_append(out, digest_bytes(network));
}

static void open_in_term(buffer *out, const char *label, const digest *network, uint32_t shard,
                         term_number term)
{
    open_statement(out, label, network);
    buffer_append_big_endian(out, WIRE_SHARD_BYTES, shard);
    wire_put_term(out, term);
}

void statement_of_vote(buffer *out, const digest *network, uint32_t shard, term_number term,
                       vote_kind kind, const ballot *b)
{
    open_in_term(out, "sherd vote", network, shard, term);
    buffer_append_byte(out, (uint8_t)kind);
    wire_put_ballot(out, b);
}

void statement_of_view_change(buffer *out, const digest *network, uint32_t shard, term_number term,
                              const commit_report *report)
{
    open_in_term(out, "sherd view change", network, shard, term);
    wire_put_report(out, report);
}

void statement_of_draw(buffer *out, const digest *network, uint64_t round, const digest *challenge,
                       uint32_t filter_bits, const digest *value)
{
    open_statement(out, "sherd draw", network);
    wire_put_question(out, round, challenge, filter_bits);
    buffer_append(out, digest_bytes(value));
}
