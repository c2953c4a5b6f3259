/* The route that takes several envelopes at once. Each is answered as if it had come alone, and as
 * soon as it can be, so that one which waits for a lock holds up no other. */
#include "base/memory.h"
#include "format/bundle.h"
#include "server/routes.h"

/* The errand's `sent` gathers the parts that will leave together. */
typedef struct {
    uint32_t count;
    bool answered[MAX_BUNDLE_ENVELOPES];
} bundle_notes;

static void add_part(errand *e, uint32_t place, const problem *failure, bytes proof_bytes)
{
    buffer printed = {0};
    bundle_part part = {place, HTTP_OK, proof_bytes};
    if (failure) {
        part.status = http_print_problem(failure, &printed);
        part.body = buffer_bytes(&printed);
    }
    bundle_part_encode(&e->sent, &part);
    ((bundle_notes *)e->notes)->answered[place] = true;
    buffer_free(&printed);
}

static void on_answered(errand *e, const errand_reply *reply)
{
    add_part(e, reply->number, reply->failure, reply->body);
    if (e->open.count == 0) {
        errand_send_last_piece(e, buffer_bytes(&e->sent));
    } else if (!reply->another_follows) {
        http_send_piece(e->request, buffer_bytes(&e->sent));
        e->sent.size = 0;
    }
}

static void give_up(errand *e)
{
    static const problem LATE = {PROBLEM_UNKNOWN, "no answer in time, and the envelope may still "
                                                  "run; send the same bytes again, which is safe"};
    const bundle_notes *notes = e->notes;
    for (uint32_t place = 0; place < notes->count; place++)
        if (!notes->answered[place]) add_part(e, place, &LATE, BYTES_EMPTY);
    errand_send_last_piece(e, buffer_bytes(&e->sent));
}

bool route_bundles(const route_call *in, problem *why)
{
    bundle given;
    if (!bundle_decode(in->request->body, &given, why)) return false;
    in->request->weight = given.count;
    errand *e = errand_start(in->errands, in->request, DEFAULT_WAIT_MS);
    if (!e) return true;
    e->give_up = give_up;
    e->notes = memory_copy(&(bundle_notes){.count = given.count}, sizeof(bundle_notes));
    for (uint32_t place = 0; place < given.count; place++)
        errand_ask(e, &(client_request){.kind = REQUEST_ENVELOPE, .body = given.envelopes[place]},
                   on_answered);
    return true;
}
