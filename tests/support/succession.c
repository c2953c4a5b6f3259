#include "support/succession.h"

#include "support/network.h"
#include "support/test.h"

committee test_committee(const genesis *g, uint32_t shard, uint64_t handover, uint32_t first_node,
                         uint32_t size)
{
    committee c = {.shard = shard, .handover = handover, .size = size};
    for (uint32_t i = 0; i < size; i++)
        c.members[i] =
            (committee_member){first_node + i, test_key(ROLE_RESULT, first_node + i).public};
    committee_set_thresholds(&c, g->attested);
    return c;
}

void test_certify(buffer *out, const genesis *g, const committee *signers,
                  const result_header *header)
{
    buffer encoded = {0};
    header_encode(&encoded, &g->network, header);
    endorsement list[MAX_COMMITTEE];
    for (uint32_t i = 0; i <= signers->faults; i++) {
        key_pair keys = test_key(ROLE_RESULT, signers->members[i].node);
        list[i] = (endorsement){i, signature_make(&keys, buffer_bytes(&encoded))};
    }
    certified_header_encode(out, buffer_bytes(&encoded), list, signers->faults + 1);
    buffer_free(&encoded);
}

void test_handover(buffer *out, const genesis *g, const committee *signers, uint64_t height,
                   const committee *successor)
{
    result_header header = {.shard = signers->shard,
                            .handover = signers->handover,
                            .height = height,
                            .successor = committee_hash(successor)};
    buffer certified = {0};
    test_certify(&certified, g, signers, &header);
    handover_encode(out, buffer_bytes(&certified), successor);
    buffer_free(&certified);
}

void test_learn_committee(atlas *a, uint64_t height, const committee *successor)
{
    uint32_t shard = successor->handover == 0 ? DIRECTORY_SHARD : successor->shard;
    buffer handover = {0};
    test_handover(&handover, atlas_genesis(a), atlas_newest(a, shard), height, successor);
    problem why;
    if (!atlas_learn_handover(a, buffer_bytes(&handover), &why)) fail_msg("%s", why.message);
    buffer_free(&handover);
}

void test_learn_roster(atlas *a, uint64_t height, const roster *r)
{
    const committee *signers = atlas_newest(a, DIRECTORY_SHARD);
    buffer encoded = {0};
    roster_encode(&encoded, atlas_genesis(a), r);
    result_header header = {
        .handover = signers->handover, .height = height, .roster = hash_of(buffer_bytes(&encoded))};
    buffer certified = {0};
    test_certify(&certified, atlas_genesis(a), signers, &header);
    problem why;
    if (!atlas_learn_roster(a, buffer_bytes(&encoded), buffer_bytes(&certified), &why))
        fail_msg("%s", why.message);
    buffer_free(&encoded);
    buffer_free(&certified);
}
