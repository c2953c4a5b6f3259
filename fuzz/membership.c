/* The formats that say who keeps a shard. What is accepted must encode to the same bytes again, and
 * an atlas must learn nothing but the true history. */
#include "format/json.h"
#include "format/samples.h"
#include "fuzz.h"
#include "node/item_check.h"
#include "support/network.h"

static const genesis *const G = &sample_genesis;
static buffer again;
static problem why;

void charter_seed(void)
{
    samples_setup(NULL);
    charter c;
    sample_charter(&c);
    charter_encode(&again, &c);
    fuzz_take_seed(&again);
}

bool charter_try(bytes input)
{
    charter c;
    decoder d = decoder_of(input);
    charter_decode(&d, true, &c);
    if (!decoder_finished(&d)) return false;
    assert_true(c.first_leader < c.committee.size && c.committee.quorum <= c.committee.size);
    charter_encode(&again, &c);
    return fuzz_came_back(&again, input);
}

void roster_seed(void)
{
    samples_setup(NULL);
    roster_encode(&again, G, atlas_roster(sample_history));
    fuzz_take_seed(&again);
    roster_encode(&again, G, atlas_roster(sample_atlas));
    fuzz_take_seed(&again);
}

bool roster_try(bytes input)
{
    roster r;
    if (!roster_decode(input, G, &r, &why)) return false;
    charter first;
    for (uint32_t shard = 0; shard < r.shard_count; shard++)
        assert_true(roster_first_charter(&r, G, shard, &first));
    atlas *a = atlas_create(G);
    atlas_trust_roster(a, input);
    fuzz_show(json_of_roster(a));
    atlas_destroy(a);
    roster_encode(&again, G, &r);
    roster_free(&r);
    return fuzz_came_back(&again, input);
}

static atlas_gap gap_to_history(const atlas *a)
{
    buffer summary = {0};
    atlas_summarise(a, &summary);
    atlas_gap gap;
    assert_true(atlas_compare(sample_history, buffer_bytes(&summary), &gap));
    buffer_free(&summary);
    return gap;
}

void news_seed(void)
{
    samples_setup(NULL);
    atlas_save(sample_history, &again);
    fuzz_take_seed(&again);
    atlas_save(sample_atlas, &again);
    fuzz_take_seed(&again);
}

bool news_try(bytes input)
{
    atlas *a = atlas_create(G);
    bool learned = atlas_learn_news(a, input, &why);
    assert_false(gap_to_history(a).we_lack);
    for (uint32_t shard = 0; shard <= SAMPLE_FOUNDED; shard++) {
        const committee *c = atlas_newest(a, shard);
        if (c)
            assert_bytes_equal(atlas_handover(a, shard, c->handover),
                               atlas_handover(sample_history, shard, c->handover));
    }
    atlas_destroy(a);
    return learned;
}

void summary_seed(void)
{
    samples_setup(NULL);
    atlas_summarise(sample_history, &again);
    fuzz_take_seed(&again);
    atlas_summarise(sample_atlas, &again);
    fuzz_take_seed(&again);
}

/* News is empty exactly when the summary lacks nothing. */
bool summary_try(bytes input)
{
    atlas_gap gap;
    buffer news = {0};
    bool is_sound = atlas_compare(sample_history, input, &gap);
    assert_int_equal(atlas_tell(sample_history, input, &news), is_sound);
    if (is_sound) {
        atlas_save(sample_atlas, &again);
        assert_int_equal(news.size > again.size, gap.they_lack);
        assert_true(atlas_learn_news(sample_history, buffer_bytes(&news), &why));
        again.size = 0;
    }
    buffer_free(&news);
    return is_sound;
}

void bulletin_seed(void)
{
    samples_setup(NULL);
    for (bulletin_kind kind = 0; kind < BULLETIN_KIND_COUNT; kind++) {
        sample_bulletin(&again, kind);
        fuzz_take_seed(&again);
    }
    key_pair identity = test_key(ROLE_IDENTITY, 0);
    bulletin seal = {.kind = BULLETIN_SEAL,
                     .handover = atlas_handover(sample_history, SAMPLE_FOUNDED, 0)};
    bulletin_encode(&again, &G->network, &seal, &identity);
    fuzz_take_seed(&again);
}

bool bulletin_try(bytes input)
{
    bulletin b;
    if (!bulletin_decode(input, &G->network, &b, &why)) return false;
    claims needed = {0};
    if (item_check_bulletin(sample_history, b.shard, &b, &needed, &why) && claims_verify(&needed))
        assert_true(fuzz_is_seed(input));
    claims_free(&needed);
    bulletin_encode(&again, &G->network, &b, &(key_pair){0});
    memcpy(again.data + again.size - SIGNATURE_BYTES, b.signed_as.data, SIGNATURE_BYTES);
    return fuzz_came_back(&again, input);
}
