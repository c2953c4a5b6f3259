/* Each call reads all of its arguments, then applies its rule, and only then signs. */
#include "enclave/enclave.h"

#include <sodium.h>
#include <stdlib.h>

#include "attest/evidence.h"
#include "base/memory.h"
#include "enclave/vote_log.h"
#include "enclave/wire.h"

struct enclave {
    key_pair incarnation;
    key_pair attestation; /* erased once it has been used */
    uint8_t draw_key[crypto_auth_hmacsha512_KEYBYTES];
    uint64_t round;  /* of the last draw */
    digest question; /* the hash of all that it was asked with */
    digest measurement;
    bool identified;
    digest network;
    buffer evidence;
    buffer statement;
    /* A log is never dropped: its term is what stops the host from entering that term again, and
     * voting in it afresh. */
    vote_log *logs[MAX_SHARDS];
};

enclave *enclave_create(const uint8_t seed[SEED_BYTES], const key_pair *attestation)
{
    enclave *e = NEW(enclave);
    key_pair_from_seed(&e->incarnation, seed);
    crypto_kdf_derive_from_key(e->draw_key, sizeof e->draw_key, 0, "sherdraw", seed);
    e->attestation = *attestation;
    return e;
}

void enclave_set_measurement(enclave *e, const digest *measurement)
{
    e->measurement = *measurement;
}

void enclave_destroy(enclave *e)
{
    if (!e) return;
    key_pair_erase(&e->incarnation);
    key_pair_erase(&e->attestation);
    sodium_memzero(e->draw_key, sizeof e->draw_key);
    for (size_t shard = 0; shard < MAX_SHARDS; shard++) free(e->logs[shard]);
    buffer_free(&e->evidence);
    buffer_free(&e->statement);
    free(e);
}

bool enclave_lock_keys(enclave *e)
{
    return sodium_mlock(e, sizeof *e) == 0;
}

static void sign_statement(const enclave *e, buffer *response)
{
    signature made = signature_make(&e->incarnation, buffer_bytes(&e->statement));
    buffer_append(response, signature_bytes(&made));
}

static bool serve_identify(enclave *e, wire_reader *r, buffer *response)
{
    digest network;
    wire_take(r, network.data, DIGEST_BYTES);
    if (!wire_finished(r)) return false;
    if (!e->identified) {
        e->identified = true;
        e->network = network;
        evidence_make_software(&e->evidence, &e->attestation, &network, &e->measurement,
                               &e->incarnation.public);
        key_pair_erase(&e->attestation);
    }
    if (!digest_equal(&network, &e->network)) return false;
    buffer_append(response, public_key_bytes(&e->incarnation.public));
    buffer_append(response, buffer_bytes(&e->evidence));
    return true;
}

static bool serve_enter(enclave *e, uint32_t shard, wire_reader *r)
{
    term_number term = wire_take_term(r);
    uint64_t low_mark = wire_take_number(r, WIRE_NUMBER_BYTES);
    if (!wire_finished(r)) return false;
    if (e->logs[shard]) return vote_log_enter(e->logs[shard], term, low_mark);
    e->logs[shard] = NEW(vote_log);
    e->logs[shard]->term = term;
    e->logs[shard]->low_mark = low_mark;
    return true;
}

static bool serve_vote(enclave *e, uint32_t shard, wire_reader *r, buffer *response)
{
    vote_log *log = e->logs[shard];
    uint64_t kind = wire_take_number(r, WIRE_CODE_BYTES);
    ballot b = wire_take_ballot(r);
    if (!wire_finished(r) || kind >= VOTE_KIND_COUNT || !vote_log_vote(log, (vote_kind)kind, &b))
        return false;
    statement_of_vote(&e->statement, &e->network, shard, log->term, (vote_kind)kind, &b);
    sign_statement(e, response);
    return true;
}

static bool serve_advance(vote_log *log, wire_reader *r)
{
    uint64_t low_mark = wire_take_number(r, WIRE_NUMBER_BYTES);
    if (!wire_finished(r)) return false;
    vote_log_advance(log, low_mark);
    return true;
}

static bool serve_view_change(enclave *e, uint32_t shard, wire_reader *r, buffer *response)
{
    vote_log *log = e->logs[shard];
    uint64_t view = wire_take_number(r, WIRE_NUMBER_BYTES);
    commit_report report;
    if (!wire_finished(r) || !vote_log_change_view(log, view, &report)) return false;
    statement_of_view_change(&e->statement, &e->network, shard, log->term, &report);
    sign_statement(e, response);
    wire_put_report(response, &report);
    return true;
}

/* The host cannot work out a draw without asking, and can ask only one question in a round. */
static bool serve_draw(enclave *e, wire_reader *r, buffer *response)
{
    digest question = hash_of(r->rest);
    uint64_t round = wire_take_number(r, WIRE_NUMBER_BYTES);
    digest challenge;
    wire_take(r, challenge.data, DIGEST_BYTES);
    uint32_t filter_bits = (uint32_t)wire_take_number(r, WIRE_COUNT_BYTES);
    if (!wire_finished(r) || filter_bits > MAX_FILTER_BITS ||
        (round <= e->round && !digest_equal(&question, &e->question)))
        return false;
    e->round = round;
    e->question = question;

    uint8_t drawn[crypto_auth_hmacsha512_BYTES]; /* the value, then what the filter looks at */
    crypto_auth_hmacsha512(drawn, question.data, DIGEST_BYTES, e->draw_key);
    if (load_big_endian(drawn + DIGEST_BYTES, 8) % (UINT64_C(1) << filter_bits) != 0) return true;
    digest value;
    memcpy(value.data, drawn, DIGEST_BYTES);
    buffer_append(response, digest_bytes(&value));
    statement_of_draw(&e->statement, &e->network, round, &challenge, filter_bits, &value);
    sign_statement(e, response);
    return true;
}

static bool serve(enclave *e, wire_reader *r, buffer *response)
{
    if (wire_take_number(r, WIRE_CODE_BYTES) != WIRE_VERSION) return false;
    uint64_t operation = wire_take_number(r, WIRE_CODE_BYTES);
    if (operation == CALL_IDENTIFY) return serve_identify(e, r, response);
    if (!e->identified) return false;
    if (operation == CALL_DRAW) return serve_draw(e, r, response);

    uint32_t shard = (uint32_t)wire_take_number(r, WIRE_SHARD_BYTES);
    if (shard >= MAX_SHARDS) return false;
    if (operation == CALL_ENTER) return serve_enter(e, shard, r);

    if (!e->logs[shard]) return false;
    switch (operation) {
    case CALL_VOTE: return serve_vote(e, shard, r, response);
    case CALL_ADVANCE: return serve_advance(e->logs[shard], r);
    case CALL_VIEW_CHANGE: return serve_view_change(e, shard, r, response);
    default: return false;
    }
}

bool enclave_serve(void *e, bytes request, buffer *response)
{
    enclave *self = e;
    wire_reader r = {.rest = request};
    self->statement.size = 0;
    response->size = 0;
    buffer_append_byte(response, WIRE_DONE);
    if (!serve(self, &r, response)) {
        response->size = 0;
        buffer_append_byte(response, WIRE_REFUSED);
    }
    return true;
}
