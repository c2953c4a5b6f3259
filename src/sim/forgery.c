#include "sim/forgery.h"

#include "base/memory.h"
#include "crypto/merkle.h"
#include "format/domain.h"
#include "sim/agreement.h"
#include "sim/annals.h"
#include "sim/clients.h"

static enclave_link link_to(enclave *e)
{
    return (enclave_link){e, enclave_serve};
}

static signature sign_and_free(const key_pair *key, buffer *statement)
{
    signature made = signature_make(key, buffer_bytes(statement));
    buffer_free(statement);
    return made;
}

static signed_report sign_empty_report(const machine *liar, uint32_t shard, term_number term,
                                       uint64_t view)
{
    signed_report made = {.term = term, .contents.view = view};
    buffer statement = {0};
    statement_of_view_change(&statement, &liar->world->genesis.network, shard, term,
                             &made.contents);
    made.signed_as = sign_and_free(&liar->holdings[shard].voting_key, &statement);
    return made;
}

void forge_view(machine *liar, uint32_t shard, term_number term, uint64_t low_mark, uint64_t view)
{
    if (!liar->world->genesis.attested) {
        liar->holdings[shard].report = sign_empty_report(liar, shard, term, view);
        return;
    }
    enclave_link link = link_to(liar->enclave);
    signed_report made = {.term = term};
    enclave_enter(&link, shard, term, low_mark);
    if (enclave_view_change(&link, shard, view, &made.contents, &made.signed_as))
        liar->holdings[shard].report = made;
}

static enclave_link start_clone(machine *liar, uint32_t shard, term_number term, uint64_t low_mark)
{
    world_count(liar->world, COUNT_CLONED_ENCLAVE);
    enclave_destroy(liar->clone);
    liar->clone = machine_new_enclave(liar);
    enclave_link link = link_to(liar->clone);
    public_key incarnation;
    buffer evidence = {0};
    enclave_identify(&link, &liar->world->genesis.network, &incarnation, &evidence);
    buffer_free(&evidence);
    enclave_enter(&link, shard, term, low_mark);
    return link;
}

signed_report forge_cloned_report(machine *liar, uint32_t shard, term_number term, uint64_t view)
{
    if (!liar->world->genesis.attested) return sign_empty_report(liar, shard, term, view);
    enclave_link link = start_clone(liar, shard, term, 0);
    signed_report made = {.term = term};
    enclave_view_change(&link, shard, view, &made.contents, &made.signed_as);
    return made;
}

bool forge_vote(machine *liar, uint32_t shard, term_number term, vote_kind kind, const ballot *b,
                signature *out)
{
    const genesis *g = &liar->world->genesis;
    if (!g->attested) {
        buffer statement = {0};
        statement_of_vote(&statement, &g->network, shard, term, kind, b);
        *out = sign_and_free(&liar->holdings[shard].voting_key, &statement);
        return true;
    }
    enclave_link link = link_to(liar->enclave);
    if (enclave_vote(&link, shard, kind, b, out)) return true;

    world_count(liar->world, COUNT_ENCLAVE_REFUSAL);
    link = start_clone(liar, shard, term, b->sequence - 1);
    signed_report unused;
    enclave_view_change(&link, shard, b->view, &unused.contents, &unused.signed_as);
    enclave_vote(&link, shard, kind, b, out);
    return false;
}

/* Liars are at most f. A list that falls short is left so, or made up to f + 1 with a signature
 * once more: under its own name, or an honest member's. */
static uint32_t endorse(world *w, forgers who, const committee *members, bytes statement,
                        endorsement *signers)
{
    uint32_t count = 0;
    for (uint32_t member = 0; members && member < members->size && count <= members->faults;
         member++) {
        const key_pair *key = turncoats_key(w, who, members, member);
        if (key) signers[count++] = (endorsement){member, signature_make(key, statement)};
    }
    uint64_t padding = count > 0 ? rng_below(&w->random, 3) : 0;
    for (; padding > 0 && count <= members->faults; count++) {
        signers[count] = signers[count - 1];
        signers[count].member += padding == 2;
    }
    return count;
}

result_header forge_old_header(const committee *old)
{
    return (result_header){.shard = old->shard, .handover = old->handover, .height = 1};
}

static void forge_certified(world *w, forgers who, const result_header *header, buffer *out)
{
    buffer encoded = {0};
    header_encode(&encoded, &w->genesis.network, header);
    endorsement signers[SIM_MAX_NODES] = {0};
    uint32_t count = endorse(w, who, annals_committee(w, header->shard, header->handover),
                             buffer_bytes(&encoded), signers);
    certified_header_encode(out, buffer_bytes(&encoded), signers, count);
    buffer_free(&encoded);
}

bytes forged_state(void)
{
    static const uint8_t ONE_CHUNK[] = {0, 0, 1, 'k', 0, 0, 0, 1, 'v'};
    return bytes_of(ONE_CHUNK, sizeof ONE_CHUNK);
}

void forge_checkpoint(world *w, uint32_t shard, checkpoint named, buffer *out)
{
    named.root = hash_of(forged_state());
    buffer statement = {0};
    checkpoint_statement(&statement, &w->genesis.network, shard, &named);
    endorsement signers[SIM_MAX_NODES] = {0};
    uint32_t count = endorse(w, FORGERS_LIARS, annals_committee(w, shard, named.handover),
                             buffer_bytes(&statement), signers);
    checkpoint_encode(out, &named);
    endorsements_encode(out, signers, count);
    buffer_free(&statement);
}

void forge_proof(world *w, forgers who, result_header header, const digest *request_digest,
                 buffer *out)
{
    buffer refused = {0};
    answer_encode_head(&refused, request_digest, ANSWER_REFUSED);
    encode_array(&refused, 2);
    encode_uint(&refused, REFUSAL_EXPIRED);
    encode_text(&refused, bytes_of_text("a liar says so"));
    header.answer_count = 1;
    header.answers_root = merkle_leaf(buffer_bytes(&refused));

    buffer certified = {0};
    forge_certified(w, who, &header, &certified);
    proof_encode(out, buffer_bytes(&refused), 0, BYTES_EMPTY, buffer_bytes(&certified));
    buffer_free(&refused);
    buffer_free(&certified);
}

static void alter_packets(stream_batch *batch, buffer *packets)
{
    batch->leaf.sent = batch->first + batch->packet_count - 1;
    batch->leaf.running_hash = batch->hash_before;
    decoder d = decoder_of(batch->packets);
    for (uint32_t i = 0; i < batch->packet_count; i++) {
        bytes packet = decode_bytes(&d);
        encode_bytes(packets, packet);
        packets->data[packets->size - 1] ^= 1;
        digest altered = hash_of(bytes_after(buffer_bytes(packets), packets->size - packet.size));
        batch->leaf.running_hash = stream_hash_next(&batch->leaf.running_hash, &altered);
    }
    batch->packets = buffer_bytes(packets);
    batch->later_hashes = BYTES_EMPTY;
}

/* By the liars, or by all who have left the `old` committee unless that is NULL. */
static void certify_leaf(world *w, const committee *old, stream_batch *batch, buffer *path,
                         buffer *certified)
{
    result_header header;
    certified_header_decode(batch->certified, &w->genesis.network, &header, NULL);
    digest leaves[SIM_MAX_SHARDS] = {0};
    leaves[batch->leaf.peer] = stream_leaf_hash(&batch->leaf);
    merkle_stream root = {0};
    for (uint32_t i = 0; i < header.stream_count; i++) merkle_stream_add(&root, &leaves[i]);
    header.streams_root = merkle_stream_root(&root);

    merkle_tree tree = {0};
    merkle_tree_build(&tree, leaves, header.stream_count);
    merkle_tree_path(&tree, batch->leaf.peer, path);
    merkle_tree_free(&tree);
    if (old) {
        header.handover = old->handover;
        header.height = forge_old_header(old).height;
    }
    forge_certified(w, old ? FORGERS_COPIERS : FORGERS_LIARS, &header, certified);
    batch->path = buffer_bytes(path);
    batch->certified = buffer_bytes(certified);
}

/* The lie stops at the packets, reaches the leaf, or reaches the header. */
static void alter_batch(world *w, const committee *old, uint64_t depth, stream_batch batch,
                        buffer *out)
{
    buffer packets = {0};
    buffer path = {0};
    buffer certified = {0};
    stream_batch altered = batch;
    alter_packets(&altered, &packets);
    switch (depth) {
    case 0: batch.packets = altered.packets; break;
    case 1: batch = altered; break;
    default: batch = altered; certify_leaf(w, old, &batch, &path, &certified);
    }
    stream_batch_encode(out, &batch);
    buffer_free(&packets);
    buffer_free(&path);
    buffer_free(&certified);
}

void forge_batch(world *w, stream_batch batch, buffer *out)
{
    alter_batch(w, NULL, rng_below(&w->random, 4), batch, out);
}

void forge_old_batch(world *w, const committee *old, stream_batch batch, buffer *out)
{
    alter_batch(w, old, 2, batch, out);
}

static result_header next_header(const world *w, uint32_t shard)
{
    return (result_header){.shard = shard,
                           .handover = annals_newest(w, shard)->handover,
                           .height = agreement_height(w->agreement, shard) + 1,
                           .stream_count = annals_shard_count(w)};
}

/* It rests on a header that the liars signed, or on a true one that names another committee. */
void forge_handover_news(machine *liar, uint32_t shard, buffer *out)
{
    world *w = liar->world;
    result_header header = next_header(w, shard);
    committee seized = {.shard = shard, .handover = header.handover + 1, .size = 1};
    seized.members[0] = (committee_member){liar->index, liar->options.identity.public};
    bytes genuine = atlas_handover(node_atlas(liar->node), shard, header.handover);
    buffer certified = {0};
    if (genuine.size > 0 && rng_chance(&w->random, 1, 2)) {
        buffer_set(&certified, handover_certified(genuine));
        seized.handover = header.handover;
    } else {
        header.successor = committee_hash(&seized);
        if (shard == DIRECTORY_SHARD) header.roster = header.successor;
        forge_certified(w, FORGERS_LIARS, &header, &certified);
    }
    domain_encode(out, "news", &w->genesis.network, 2);
    encode_array(out, 1);
    handover_encode(out, buffer_bytes(&certified), &seized);
    encode_null(out);
    buffer_free(&certified);
}

void forge_roster_news(machine *liar, buffer *out)
{
    world *w = liar->world;
    roster seized = *annals_roster(w);
    seized.version++;
    seized.admin_count = 1;
    seized.admins[0] = liar->options.identity.public;
    buffer encoded = {0};
    roster_encode(&encoded, &w->genesis, &seized);
    result_header header = next_header(w, DIRECTORY_SHARD);
    header.roster = hash_of(buffer_bytes(&encoded));

    domain_encode(out, "news", &w->genesis.network, 2);
    encode_array(out, 0);
    encode_array(out, 2);
    encode_bytes(out, buffer_bytes(&encoded));
    forge_certified(w, FORGERS_LIARS, &header, out);
    buffer_free(&encoded);
}

void forge_envelope(machine *liar, uint32_t shard, buffer *out)
{
    world *w = liar->world;
    key_pair impostor = liar->options.identity;
    impostor.public = w->genesis.clients[0];
    buffer payment = {0};
    workload_encode(&payment, &(planned_transaction){1, {{BANK_TRANSFER, {0, 1, 0}, 1}}});
    request_head head = {.home = shard, .expiry_ms = world_wall_ms(w) + MINUTE_MS};
    envelope_encode(out, &w->genesis.network, &head, buffer_bytes(&payment), 1, &impostor);
    buffer_free(&payment);
    world_count(w, COUNT_FORGED_ENVELOPE);
}
