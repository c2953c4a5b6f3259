/* Both ends of the enclave's socket: a hostile host's frames, and a broken enclave's answers. */
#include <sys/socket.h>
#include <unistd.h>

#include "enclave/link.h"
#include "enclave/process/incarnation.h"
#include "enclave/wire.h"
#include "fuzz.h"
#include "support/network.h"

enum {
    CALLS = 8
};

static enclave *new_enclave(void)
{
    key_pair attestation = test_key(ROLE_ATTESTATION, 0);
    return enclave_create((uint8_t[SEED_BYTES]){1}, &attestation);
}

/* Returns how many of the CALLS succeeded. */
static int make_every_call(const enclave_link *link)
{
    public_key key;
    buffer evidence = {0};
    signature signed_as;
    commit_report report = {0};
    ballot b = {.sequence = 2};
    int done = enclave_identify(link, &(digest){{1}}, &key, &evidence);
    done += enclave_enter(link, 0, (term_number){1, 0}, 0);
    done += enclave_vote(link, 0, VOTE_PREPARE, &b, &signed_as);
    done += enclave_vote(link, 0, VOTE_COMMIT, &b, &signed_as);
    done += enclave_advance(link, 0, 1);
    done += enclave_view_change(link, 0, 1, &report, &signed_as);
    bool won;
    done += enclave_draw(link, 1, &b.block, 0, &won, &(digest){0}, &signed_as);
    done += enclave_draw(link, 2, &b.block, MAX_FILTER_BITS, &won, &(digest){0}, &signed_as);
    assert_true(report.commit_count <= WINDOW_SLOTS);
    buffer_free(&evidence);
    return done;
}

static buffer frames;
static buffer answers;

static bool exchange_and_record(void *e, bytes request, buffer *response)
{
    enclave_serve(e, request, response);
    buffer_append_big_endian(&frames, FRAME_LENGTH_BYTES, request.size);
    buffer_append(&frames, request);
    encode_bytes(&answers, buffer_bytes(response));
    return true;
}

static void record_calls(void)
{
    enclave_link link = {new_enclave(), exchange_and_record};
    assert_int_equal(make_every_call(&link), CALLS);
    enclave_destroy(link.context);
}

void enclave_seed(void)
{
    record_calls();
    fuzz_take_seed(&frames);
}

bool enclave_try(bytes input)
{
    int ends[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    send(ends[0], input.data, input.size, 0);
    shutdown(ends[0], SHUT_WR);
    enclave *e = new_enclave();
    problem why;
    incarnation_serve_frames(e, ends[1], &why);
    enclave_destroy(e);

    int done = 0;
    static uint8_t frame[MAX_FRAME_BYTES];
    while (read(ends[0], frame, FRAME_LENGTH_BYTES) == FRAME_LENGTH_BYTES) {
        size_t size = load_big_endian(frame, FRAME_LENGTH_BYTES);
        assert_in_range(size, 1, sizeof frame);
        assert_int_equal(read(ends[0], frame, size), size);
        assert_true(frame[0] == WIRE_DONE || (frame[0] == WIRE_REFUSED && size == 1));
        done += frame[0] == WIRE_DONE;
    }
    close(ends[0]);
    close(ends[1]);
    return done == CALLS;
}

/* input = the answers, as byte strings */
void enclave_link_seed(void)
{
    record_calls();
    fuzz_take_seed(&answers);
}

static bool answer_from_input(void *input, bytes request, buffer *response)
{
    (void)request;
    buffer_set(response, decode_bytes(input));
    return true;
}

bool enclave_link_try(bytes input)
{
    decoder d = decoder_of(input);
    return make_every_call(&(enclave_link){&d, answer_from_input}) == CALLS;
}
