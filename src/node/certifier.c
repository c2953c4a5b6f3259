/* After executing a block each replica signs its result header, and f + 1 matching signatures
 * certify it. Receipts and streams rest on these alone. Any replica can sign any old header again,
 * so one that missed the signatures has only to ask.
 *
 * A header is signed by the committee that ordered its block, the last one before a handover too.
 * That certificate is the handover, and the directory's certify the roster. */
#include <stdlib.h>

#include "crypto/merkle.h"
#include "node/parts.h"

enum {
    HEIGHTS_AHEAD = WINDOW_SLOTS, /* signatures are kept for blocks this far from being executed */
    HEIGHTS_BEHIND = 16, /* a replica that is catching up signs no more than the last of these */
    WANTS_PER_TICK = 32,
    OVERTAKEN_TIMEOUTS = 2,
};

typedef struct {
    uint32_t node;
    uint64_t handover;
    digest header_hash;
    signature signed_as;
} result_vote;

typedef struct {
    uint64_t height;
    buffer header; /* empty until the block is executed here */
    digest header_hash;
    result_header decoded;
    uint64_t executed_ms;
    stream_leaf *streams; /* NULL for a header that is certified only as a handover */
    buffer awaited;       /* request id, << answer >>, index, path; for each answer with a waiter */
    buffer votes;         /* each a result_vote, one at most for each associate */
} result;

struct certifier {
    replica *replica;
    map results; /* not yet certified, by height */
    uint64_t certified_height;
    uint64_t tick_ms;
    buffer certified;
    buffer newest;      /* the certified header at `certified_height` */
    digest roster_hash; /* that it gives */
    buffer handover;    /* the last that was certified here, for the atlas to take */
    uint64_t handover_height;
    buffer scratch;
};

certifier *certifier_create(replica *r)
{
    certifier *c = NEW(certifier);
    c->replica = r;
    return c;
}

static void result_free(void *value)
{
    result *r = value;
    buffer_free(&r->header);
    buffer_free(&r->awaited);
    buffer_free(&r->votes);
    free(r->streams);
    free(r);
}

void certifier_destroy(certifier *c)
{
    if (!c) return;
    map_free(&c->results, result_free);
    buffer_free(&c->certified);
    buffer_free(&c->newest);
    buffer_free(&c->handover);
    buffer_free(&c->scratch);
    free(c);
}

uint64_t certifier_height(const certifier *c)
{
    return c->certified_height;
}

static result *open_result(certifier *c, uint64_t height)
{
    map_entry *place = map_insert(&c->results, bytes_of(&height, sizeof height));
    if (!place->value) {
        result *r = place->value = NEW(result);
        r->height = height;
    }
    return place->value;
}

static size_t vote_count(const result *r)
{
    return r->votes.size / sizeof(result_vote);
}

static result_vote vote_at(const result *r, size_t index)
{
    result_vote vote;
    memcpy(&vote, r->votes.data + index * sizeof vote, sizeof vote);
    return vote;
}

static bool find_vote(const result *r, uint32_t voter, result_vote *out)
{
    for (size_t i = 0; i < vote_count(r); i++)
        if ((*out = vote_at(r, i)).node == voter) return true;
    return false;
}

static size_t votes_for(const result *r, const digest *header_hash)
{
    size_t count = 0;
    for (size_t i = 0; i < vote_count(r); i++) {
        result_vote vote = vote_at(r, i);
        count += digest_equal(&vote.header_hash, header_hash);
    }
    return count;
}

static void add_vote(result *r, result_vote vote)
{
    buffer_append(&r->votes, bytes_of(&vote, sizeof vote));
}

static void keep_awaited_answers(certifier *c, result *r, const ledger_head *head)
{
    merkle_tree tree = {0};
    for (size_t i = 0; i < head->answer_count; i++) {
        if (!service_is_awaited(c->replica->service, &head->answer_ids[i])) continue;
        if (tree.count == 0) merkle_tree_build(&tree, head->answer_hashes, head->answer_count);
        c->scratch.size = 0;
        merkle_tree_path(&tree, i, &c->scratch);
        encode_bytes(&r->awaited, request_id_bytes(&head->answer_ids[i]));
        encode_bytes(&r->awaited, head->answers[i]);
        encode_uint(&r->awaited, i);
        encode_bytes(&r->awaited, buffer_bytes(&c->scratch));
    }
    merkle_tree_free(&tree);
}

static result *take_header(certifier *c, bytes encoded, const result_header *decoded,
                           digest header_hash)
{
    result *r = open_result(c, decoded->height);
    buffer_set(&r->header, encoded);
    r->header_hash = header_hash;
    r->decoded = *decoded;
    r->executed_ms = c->replica->node->now.steady_ms;
    return r;
}

void certifier_executed(certifier *c)
{
    const ledger_head *head = ledger_last(c->replica->ledger);
    result *r = take_header(c, head->encoded_header, &head->header, head->header_hash);
    r->streams = memory_copy(head->streams, head->header.stream_count * sizeof *head->streams);
    keep_awaited_answers(c, r, head);
}

static signature sign_header(replica *r, bytes header)
{
    signature signed_as = signature_make(&r->store->result_key, header);
    buffer *out = wire_start(r->node, r->shard, WIRE_RESULT);
    encode_bytes(out, header);
    encode_signature(out, &signed_as);
    return signed_as;
}

/* To those that sign a header, and to those that have taken over from them. */
static void broadcast_to_both(const replica *r, const committee *signers)
{
    wire_broadcast(r->node, signers, TRAFFIC_CONSENSUS);
    for (uint32_t i = 0; signers != r->committee && i < r->committee->size; i++)
        if (committee_member_of_node(signers, r->committee->members[i].node) < 0)
            wire_send(r->node, r->committee->members[i].node, TRAFFIC_CONSENSUS);
}

verdict certifier_on_want(node *n, incoming *in)
{
    replica *r = in->replica;
    uint64_t height = decode_uint(&in->fields);
    if (!decoder_finished(&in->fields)) return VERDICT_INVALID;
    bytes encoded = chain_header(r, height);
    result_header header;
    committee spare;
    if (!node_may_favour(n, in->peer) ||
        !header_decode(encoded, &n->genesis->network, &header, NULL) ||
        !replica_signs_for(r, replica_committee_at(r, header.handover, &spare)))
        return VERDICT_DONE;
    node_count_favour(n, in->peer, encoded.size);
    sign_header(r, encoded);
    wire_send(n, in->peer, TRAFFIC_CONSENSUS);
    return VERDICT_DONE;
}

verdict certifier_on_signature(node *n, incoming *in)
{
    replica *own = in->replica;
    certifier *c = own->certifier;
    bytes encoded = decode_bytes(&in->fields);
    signature signed_as = decode_signature(&in->fields);
    result_header header;
    if (!decoder_finished(&in->fields) ||
        !header_decode(encoded, &n->genesis->network, &header, NULL) || header.shard != own->shard)
        return VERDICT_INVALID;

    const result *held = map_get(&c->results, bytes_of(&header.height, sizeof header.height));
    uint64_t height = replica_height(own);
    result_vote vote;
    if (held ? find_vote(held, in->peer, &vote)
             : header.height <= height || header.height > height + HEIGHTS_AHEAD)
        return VERDICT_DONE;

    committee spare;
    const committee *signers = replica_committee_at(own, header.handover, &spare);
    if (!signers) return VERDICT_EARLY;
    int member = committee_member_of_node(signers, in->peer);
    if (member < 0 || public_key_is_blank(&signers->members[member].result_key))
        return VERDICT_INVALID;
    digest header_hash = hash_of(encoded);
    if (held && votes_for(held, &header_hash) > signers->faults) return VERDICT_DONE;
    claims_add(in->needed, &signers->members[member].result_key, encoded, &signed_as);
    if (!claims_proven(in->needed)) return VERDICT_UNPROVEN;
    add_vote(open_result(c, header.height),
             (result_vote){in->peer, header.handover, header_hash, signed_as});
    return VERDICT_DONE;
}

/* Whether f + 1 members signed this header; if so `out` lists them. */
static bool is_certified(const committee *members, const result *r, const digest *header_hash,
                         endorsement *out)
{
    if (vote_count(r) <= members->faults) return false;
    uint32_t count = 0;
    result_vote vote;
    for (uint32_t member = 0; member < members->size && count <= members->faults; member++)
        if (find_vote(r, members->members[member].node, &vote) &&
            vote.handover == members->handover && digest_equal(&vote.header_hash, header_hash))
            out[count++] = (endorsement){member, vote.signed_as};
    return count > members->faults;
}

static bool has_diverged(certifier *c, const committee *members, const result *r)
{
    endorsement signers[MAX_COMMITTEE];
    for (size_t i = 0; i < vote_count(r); i++) {
        digest other = vote_at(r, i).header_hash;
        if (digest_equal(&other, &r->header_hash) || !is_certified(members, r, &other, signers))
            continue;
        c->replica->node->damaged_shard = members->shard;
        problem_set(&c->replica->node->failure, PROBLEM_DIVERGED,
                    "this replica's result for block %llu of shard %u differs from the certified "
                    "one; keep its folder, and report this",
                    (unsigned long long)r->height, members->shard);
        return true;
    }
    return false;
}

typedef struct {
    request_id id;
    bytes encoded;
    uint64_t index;
    bytes path;
} awaited_answer;

static awaited_answer decode_awaited(decoder *d)
{
    awaited_answer awaited;
    decode_fixed(d, awaited.id.data, sizeof awaited.id.data);
    awaited.encoded = decode_bytes(d);
    awaited.index = decode_uint(d);
    awaited.path = decode_bytes(d);
    return awaited;
}

static void publish(certifier *c, const result *r, const endorsement *signers, uint32_t count)
{
    replica *own = c->replica;
    c->certified.size = 0;
    certified_header_encode(&c->certified, buffer_bytes(&r->header), signers, count);
    for (decoder d = decoder_of(buffer_bytes(&r->awaited)); d.rest.size > 0;) {
        awaited_answer awaited = decode_awaited(&d);
        c->scratch.size = 0;
        proof_encode(&c->scratch, awaited.encoded, awaited.index, awaited.path,
                     buffer_bytes(&c->certified));
        service_answer(own, &awaited.id, buffer_bytes(&c->scratch));
    }
    const unsealed_handover *open = ledger_unsealed(own->ledger);
    if (open->height == r->height) {
        c->handover_height = r->height;
        c->handover.size = 0;
        handover_encode(&c->handover, buffer_bytes(&c->certified), &open->successor);
    }
    if (r->height <= c->certified_height || !r->streams) return;
    c->certified_height = r->height;
    c->roster_hash = r->decoded.roster;
    buffer_set(&c->newest, buffer_bytes(&c->certified));
    courier_certified(own->courier, buffer_bytes(&c->newest), r->streams, r->decoded.stream_count);
}

/* Whether the block installed a committee that nobody is known to have the certificate of. */
static bool is_handover_owed(const certifier *c, uint64_t height)
{
    const replica *r = c->replica;
    const unsealed_handover *open = ledger_unsealed(r->ledger);
    const committee *next = &open->successor;
    return height > 0 && height == open->height && height != c->handover_height &&
           atlas_handover(r->node->atlas, next->shard, next->handover).size == 0;
}

/* The ledger keeps that header, since a replica may have restarted or jumped since. */
static void reopen_owed_handover(certifier *c)
{
    const unsealed_handover *open = ledger_unsealed(c->replica->ledger);
    if (!is_handover_owed(c, open->height) || open_result(c, open->height)->header.size > 0) return;
    result_header decoded;
    bytes encoded = buffer_bytes(&open->header);
    bool is_own = header_decode(encoded, &c->replica->node->genesis->network, &decoded, NULL);
    INVARIANT(is_own);
    take_header(c, encoded, &decoded, hash_of(encoded));
}

/* Either may have to wait for an earlier handover. */
static void inform_atlas(certifier *c)
{
    const replica *r = c->replica;
    atlas *known = r->node->atlas;
    uint64_t revision = atlas_revision(known);
    if (c->handover.size > 0 && atlas_learn_handover(known, buffer_bytes(&c->handover), NULL))
        c->handover.size = 0;
    if (r->shard == DIRECTORY_SHARD &&
        ledger_roster(r->ledger)->version > atlas_certified_version(known) &&
        digest_equal(&c->roster_hash, &ledger_last(r->ledger)->header.roster))
        atlas_learn_roster(known, ledger_encoded_roster(r->ledger), buffer_bytes(&c->newest), NULL);
    if (revision != atlas_revision(known)) gossip_spread(r->node->gossip);
}

/* The others may have pruned a header, or have jumped past it, and then can never sign it. */
static bool give_up_if_overtaken(certifier *c, const result *r)
{
    const node *n = c->replica->node;
    if (r->height > c->certified_height || is_handover_owed(c, r->height) ||
        n->now.steady_ms < r->executed_ms + OVERTAKEN_TIMEOUTS * n->timeout_ms)
        return false;
    for (decoder d = decoder_of(buffer_bytes(&r->awaited)); d.rest.size > 0;) {
        awaited_answer awaited = decode_awaited(&d);
        service_forget(c->replica->service, &awaited.id);
    }
    return true;
}

static bool is_wanted(const certifier *c, const result *r, const committee *signers)
{
    const replica *own = c->replica;
    if (r->awaited.size > 0 || is_handover_owed(c, r->height)) return true;
    if (r->height <= c->certified_height || r->height + HEIGHTS_BEHIND < replica_height(own))
        return false;
    return own->member >= 0 || replica_signs_for(own, signers);
}

/* Says whether the result is finished with. */
static bool advance(certifier *c, result *r, const committee *signers)
{
    replica *own = c->replica;
    if (!is_wanted(c, r, signers)) return true;
    result_vote given;
    if (!find_vote(r, own->node->self, &given) && replica_signs_for(own, signers)) {
        add_vote(r, (result_vote){own->node->self, signers->handover, r->header_hash,
                                  sign_header(own, buffer_bytes(&r->header))});
        broadcast_to_both(own, signers);
    }
    endorsement list[MAX_COMMITTEE];
    if (has_diverged(c, signers, r) || !is_certified(signers, r, &r->header_hash, list))
        return give_up_if_overtaken(c, r);
    /* Nobody could check a proof by a committee whose handover is not certified yet. */
    if (!replica_atlas_has(own, signers->handover)) return false;
    publish(c, r, list, signers->faults + 1);
    return true;
}

uint64_t certifier_step(certifier *c)
{
    node *n = c->replica->node;
    uint64_t pause_ms = n->timeout_ms / 8 + 1;
    size_t wants_left = 0;
    if (n->now.steady_ms >= c->tick_ms) {
        c->tick_ms = n->now.steady_ms + pause_ms;
        wants_left = WANTS_PER_TICK;
    }
    reopen_owed_handover(c);
    uint64_t wake_ms = NEVER;
    MAP_EACH (place, &c->results) {
        result *r = place->value;
        if (r->header.size == 0) continue;
        committee spare;
        const committee *signers = replica_committee_at(c->replica, r->decoded.handover, &spare);
        if (!signers || advance(c, r, signers)) {
            result_free(map_remove_entry(&c->results, place));
            continue;
        }
        wake_ms = c->tick_ms;
        if (wants_left == 0 || n->now.steady_ms < r->executed_ms + pause_ms) continue;
        wants_left--;
        encode_uint(wire_start(n, c->replica->shard, WIRE_RESULT_WANT), r->height);
        wire_broadcast(n, signers, TRAFFIC_CONSENSUS);
    }
    inform_atlas(c);
    return wake_ms;
}
