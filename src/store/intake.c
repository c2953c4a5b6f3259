/* The *frontier* is a stack of the places whose hashes are known and whose pieces are not:
 *
 *     frontier = (name hash:32 name's size:2)...
 *
 * Taking from its top goes deep before it goes wide, which keeps it short. */
#include "store/intake.h"

#include <stdlib.h>

#include "base/memory.h"
#include "format/codec.h"
#include "store/install.h"
#include "store/state_work.h"

enum {
    NAME_SIZE_BYTES = 2,
    PLACES_PER_STEP = 2048,
    /* Past this it wants few pieces at a time, so that the frontier stops growing fast. */
    ROOMY_FRONTIER_BYTES = 8 * MIB,
    FEW_PIECES = 16,
};

struct intake {
    state *state;
    installation plan;
    buffer frontier;
    buffer wanted; /* names */
    digest wanted_hashes[MAX_WANTED_PIECES];
    size_t wanted_count;
    buffer received; /* name, piece, and so on */
    buffer staging;  /* the same, and the task's own */
    intake_phase phase;
    bool is_preloading;
    bool installing;
};

static void push(intake *in, const tree_place *place, const digest *hash)
{
    uint8_t scratch[MAX_PLACE_BYTES];
    bytes name = place_name(place, scratch);
    buffer_append(&in->frontier, name);
    buffer_append(&in->frontier, digest_bytes(hash));
    buffer_append_big_endian(&in->frontier, NAME_SIZE_BYTES, name.size);
}

/* The name lasts until the next push. */
static bytes pop(intake *in, digest *hash)
{
    buffer *stack = &in->frontier;
    stack->size -= DIGEST_BYTES + NAME_SIZE_BYTES;
    memcpy(hash->data, stack->data + stack->size, DIGEST_BYTES);
    size_t size = load_big_endian(stack->data + stack->size + DIGEST_BYTES, NAME_SIZE_BYTES);
    stack->size -= size;
    return bytes_of(stack->data + stack->size, size);
}

static void push_children(intake *in, bytes piece)
{
    branch b;
    if (!branch_decode(piece, &b)) return;
    for (unsigned i = BRANCH_CHILDREN; i-- > 0;) {
        if (b.children[i].kind == SUBTREE_EMPTY) continue;
        tree_place child = place_of_child(&b.path, i);
        push(in, &child, &b.children[i].hash);
    }
}

intake *intake_open(state *s, const digest *root)
{
    intake *in = NEW(intake);
    in->state = s;
    in->plan = (installation){.base = image_take(s), .root = *root};
    push(in, &(tree_place){0}, root);
    return in;
}

void intake_close(intake *in)
{
    if (!in) return;
    image_release(in->plan.base);
    buffer *buffers[] = {&in->frontier, &in->wanted,         &in->received,
                         &in->staging,  &in->plan.local_key, &in->plan.local_value};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) buffer_free(buffers[i]);
    free(in);
}

void intake_allow_preloading(intake *in, uint8_t fence)
{
    in->plan.fence = fence;
}

static bool has_room_to_want(const intake *in)
{
    return in->wanted_count <
           (in->frontier.size < ROOMY_FRONTIER_BYTES ? MAX_WANTED_PIECES : FEW_PIECES);
}

static void examine_next(intake *in)
{
    digest hash;
    tree_place place;
    bytes name = pop(in, &hash);
    INVARIANT(place_named(name, &place));
    if (image_holds(in->plan.base, &place, &hash)) return;
    bytes piece;
    if (staged_piece(in->plan.base, &place, &hash, &piece)) {
        push_children(in, piece);
        return;
    }
    encode_bytes(&in->wanted, name);
    in->wanted_hashes[in->wanted_count++] = hash;
}

static void stage(void *context, table_view *v, tree *t)
{
    (void)t;
    for (decoder d = decoder_of(buffer_bytes(context)); d.rest.size > 0;) {
        bytes name = decode_bytes(&d);
        v->put(v, SPACE_PIECES, name, decode_bytes(&d));
    }
}

static intake_phase walk(intake *in)
{
    bool writing = state_checkpoint_phase(in->state) == CHECKPOINT_WRITING;
    if (writing && in->is_preloading) return INTAKE_WRITING; /* the task has the image */
    if (in->received.size > 0) {
        if (writing) return INTAKE_WRITING;
        buffer_set(&in->staging, buffer_bytes(&in->received));
        in->received.size = 0;
        state_start_work(in->state, stage, &in->staging);
        writing = true;
    }
    for (size_t examined = 0; in->frontier.size > 0 && has_room_to_want(in); examined++) {
        if (examined == PLACES_PER_STEP) return INTAKE_BUSY;
        examine_next(in);
    }
    if (!state_check_view(in->state, image_view(in->plan.base))) return INTAKE_WRITING;
    if (in->wanted_count > 0) return INTAKE_WANTING;
    if (writing) return INTAKE_WRITING;

    image_release(in->plan.base);
    in->plan.base = image_take(in->state);
    if (in->plan.fence == 0 || in->plan.has_preloaded) return INTAKE_COMPLETE;
    in->is_preloading = true;
    state_start_work(in->state, installation_preload, &in->plan);
    return INTAKE_WRITING;
}

intake_phase intake_step(intake *in)
{
    if (in->installing)
        in->phase = state_checkpoint_phase(in->state) == CHECKPOINT_NONE ? INTAKE_INSTALLED
                                                                         : INTAKE_WRITING;
    else if (in->phase == INTAKE_BUSY || in->phase == INTAKE_WRITING)
        in->phase = walk(in);
    return in->phase;
}

bytes intake_wanted(const intake *in, size_t *count)
{
    *count = in->wanted_count;
    return buffer_bytes(&in->wanted);
}

bool intake_take(intake *in, bytes pieces, size_t *taken)
{
    INVARIANT(in->phase == INTAKE_WANTING);
    decoder names = decoder_of(buffer_bytes(&in->wanted));
    decoder given = decoder_of(pieces);
    bool honest = true;
    for (*taken = 0; given.rest.size > 0; ++*taken) {
        bytes piece = decode_bytes(&given);
        digest actual = hash_of(piece);
        honest = *taken < in->wanted_count && digest_equal(&actual, &in->wanted_hashes[*taken]);
        if (!honest) break;
        encode_bytes(&in->received, decode_bytes(&names));
        encode_bytes(&in->received, piece);
        push_children(in, piece);
    }
    in->wanted_count -= *taken;
    memmove(in->wanted_hashes, in->wanted_hashes + *taken, in->wanted_count * sizeof(digest));
    if (names.rest.size > 0) memmove(in->wanted.data, names.rest.data, names.rest.size);
    in->wanted.size = names.rest.size;
    in->phase = INTAKE_BUSY;
    return honest;
}

bool intake_get(intake *in, bytes key, bytes *value)
{
    INVARIANT(in->phase == INTAKE_COMPLETE);
    bool found = installation_get(&in->plan, key, value);
    return state_check_view(in->state, image_view(in->plan.base)) && found;
}

void intake_install(intake *in, bytes local_key, bytes local_value)
{
    INVARIANT(in->phase == INTAKE_COMPLETE && local_key.data[0] == STATE_LOCAL);
    buffer_set(&in->plan.local_key, local_key);
    buffer_set(&in->plan.local_value, local_value);
    in->installing = true;
    in->phase = INTAKE_WRITING;
    state_start_work(in->state, installation_run, &in->plan);
}

void intake_adopt(intake *in)
{
    INVARIANT(in->phase == INTAKE_INSTALLED);
    state_adopt_work(in->state);
}
