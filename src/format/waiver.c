#include "format/waiver.h"

#include "format/domain.h"

static const char KIND[] = "waiver";

enum {
    WAIVER_FIELDS = 4
};

typedef struct {
    public_key signer;
    signature signed_as;
} approval;

static void approval_encode(buffer *out, const approval *a)
{
    encode_array(out, 2);
    encode_public_key(out, &a->signer);
    encode_signature(out, &a->signed_as);
}

static approval approval_decode(decoder *d)
{
    approval a;
    decode_tuple(d, 2);
    a.signer = decode_public_key(d);
    a.signed_as = decode_signature(d);
    return a;
}

static int compare_keys(const public_key *a, const public_key *b)
{
    return bytes_compare(public_key_bytes(a), public_key_bytes(b));
}

void waiver_sign(buffer *out, const digest *network, const waiver *w, const key_pair *admin)
{
    buffer statement = {0};
    domain_encode(&statement, KIND, network, WAIVER_FIELDS);
    encode_uint(&statement, w->shard);
    encode_uint(&statement, w->generation);
    encode_uint(&statement, w->node);
    encode_uint(&statement, w->issued_ms);
    approval own = {admin->public, signature_make(admin, buffer_bytes(&statement))};

    buffer before = {0};
    buffer after = {0};
    size_t count = 1;
    for (decoder d = decoder_of(w->signatures); d.rest.size > 0;) {
        approval other = approval_decode(&d);
        int order = compare_keys(&other.signer, &own.signer);
        if (order == 0) continue;
        approval_encode(order < 0 ? &before : &after, &other);
        count++;
    }
    encode_array(out, 2);
    encode_bytes(out, buffer_bytes(&statement));
    encode_array(out, count);
    buffer_append(out, buffer_bytes(&before));
    approval_encode(out, &own);
    buffer_append(out, buffer_bytes(&after));
    buffer_free(&statement);
    buffer_free(&before);
    buffer_free(&after);
}

static bool statement_decode(const digest *network, waiver *out, problem *why)
{
    decoder d = decoder_of(out->statement);
    if (!domain_decode(&d, KIND, network, WAIVER_FIELDS, why)) return false;
    out->shard = decode_below(&d, MAX_SHARDS);
    out->generation = decode_uint(&d);
    out->node = decode_below(&d, MAX_NODES);
    out->issued_ms = decode_uint(&d);
    return format_finished(&d, KIND, why);
}

bool waiver_decode(bytes encoded, const digest *network, waiver *out, claims *needed, problem *why)
{
    *out = (waiver){0};
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 2);
    out->statement = decode_bytes(&d);
    out->signer_count = (uint32_t)decode_array(&d, MAX_ADMINS);
    out->signatures = d.rest;
    if (d.fault) return format_finished(&d, KIND, why);
    if (!statement_decode(network, out, why)) return false;

    public_key previous = {0};
    for (uint32_t i = 0; i < out->signer_count && !d.fault; i++) {
        approval a = approval_decode(&d);
        if (compare_keys(&a.signer, &previous) <= 0)
            decoder_fail(&d, "admins out of order or repeated");
        previous = a.signer;
        claims_add(needed, &a.signer, out->statement, &a.signed_as);
    }
    return format_finished(&d, KIND, why);
}

uint32_t waiver_count_admins(const waiver *w, const public_key *admins, uint32_t admin_count)
{
    uint32_t count = 0;
    for (decoder d = decoder_of(w->signatures); d.rest.size > 0;) {
        approval a = approval_decode(&d);
        count += public_key_is_among(&a.signer, admins, admin_count);
    }
    return count;
}

bool waiver_check(bytes encoded, const digest *network, const charter *rules, waiver *out,
                  claims *needed, problem *why)
{
    if (!waiver_decode(encoded, network, out, needed, why)) return false;
    if (out->shard != rules->committee.shard)
        return FAIL(why, PROBLEM_INVALID, "the waiver is for shard %u, not for shard %u",
                    out->shard, rules->committee.shard);
    int member = committee_member_of_node(&rules->committee, out->node);
    if (member < 0)
        return FAIL(why, PROBLEM_INVALID,
                    "the waiver names node %u, which has no seat in shard %u; name a node that "
                    "`sherd status` says is awaited",
                    out->node, out->shard);
    out->member = (uint32_t)member;

    uint32_t count = waiver_count_admins(out, rules->admins, rules->admin_count);
    uint32_t quorum = admin_quorum(rules->admin_count);
    return count >= quorum ||
           FAIL(why, PROBLEM_FORBIDDEN,
                "the waiver has %u of the %u admins' signatures that it needs; have more sign it",
                count, quorum);
}
