/* An atlas learns from anyone, so each test plays someone who would mislead it. */
#include "base/memory.h"
#include "crypto/memo.h"
#include "format/json.h"
#include "format/samples.h"
#include "support/mutate.h"
#include "support/succession.h"
#include "support/test.h"

static const genesis *const G = &sample_genesis;
static problem why;

static committee known_committee(uint32_t shard, uint64_t handover)
{
    committee c;
    assert_true(atlas_committee(sample_history, shard, handover, &c));
    return c;
}

static bool learn_saved(atlas *a, const atlas *from)
{
    buffer saved = {0};
    atlas_save(from, &saved);
    bool learned = atlas_learn_news(a, buffer_bytes(&saved), &why);
    buffer_free(&saved);
    return learned;
}

static atlas *copy_of(const atlas *original)
{
    atlas *a = atlas_create(G);
    assert_true(learn_saved(a, original));
    return a;
}

static atlas_gap gap_between(const atlas *ours, const atlas *theirs)
{
    buffer summary = {0};
    atlas_summarise(theirs, &summary);
    atlas_gap gap;
    assert_true(atlas_compare(ours, buffer_bytes(&summary), &gap));
    buffer_free(&summary);
    return gap;
}

static bool are_level(const atlas *a, const atlas *b)
{
    atlas_gap gap = gap_between(a, b);
    return !gap.they_lack && !gap.we_lack;
}

static problem_code judge_header(const atlas *a, committee signers, result_header h)
{
    buffer certified = {0};
    test_certify(&certified, G, &signers, &h);
    claims needed = {0};
    why.code = PROBLEM_NONE;
    if (atlas_check_header(a, buffer_bytes(&certified), &h, &needed, &why) &&
        !claims_verify(&needed))
        why.code = PROBLEM_UNVERIFIED;
    claims_free(&needed);
    buffer_free(&certified);
    return why.code;
}

static problem_code offer_handover(atlas *a, committee signers, uint64_t height,
                                   committee successor)
{
    buffer handover = {0};
    test_handover(&handover, G, &signers, height, &successor);
    uint64_t revision = atlas_revision(a);
    why.code = PROBLEM_NONE;
    if (!atlas_learn_handover(a, buffer_bytes(&handover), &why))
        assert_int_equal(atlas_revision(a), revision);
    buffer_free(&handover);
    return why.code;
}

TEST(each_committee_certifies_its_own_time_for_ever)
{
    for (uint64_t handover = 0; handover <= 2; handover++) {
        result_header h = {.shard = 1, .handover = handover, .height = 10 * handover + 10};
        assert_int_equal(judge_header(sample_history, known_committee(1, handover), h),
                         PROBLEM_NONE);
        assert_int_equal(judge_header(sample_atlas, known_committee(1, handover), h),
                         handover == 0 ? PROBLEM_NONE : PROBLEM_NOT_FOUND);
    }
}

TEST(a_former_committee_cannot_sign_for_a_later_one_or_past_its_handover)
{
    committee former = known_committee(1, 1);
    result_header h = {.shard = 1, .handover = 2, .height = 21};
    assert_int_equal(judge_header(sample_history, former, h), PROBLEM_UNVERIFIED);
    h.handover = 1;
    assert_int_equal(judge_header(sample_history, former, h), PROBLEM_UNVERIFIED);
    assert_text_contains(why.message, "handed over at height 20");

    atlas *a = copy_of(sample_history);
    committee next = test_committee(G, 1, 3, 8, 3);
    assert_int_equal(offer_handover(a, former, 20, next), PROBLEM_UNVERIFIED);
    former.handover = 2;
    assert_int_equal(offer_handover(a, former, 30, next), PROBLEM_UNVERIFIED);
    assert_int_equal(offer_handover(a, known_committee(1, 2), 30, next), PROBLEM_NONE);
    atlas_destroy(a);
}

TEST(a_committee_installs_only_its_own_successor_and_only_the_directory_founds)
{
    atlas *a = atlas_create(G);
    const struct {
        uint32_t signers;
        uint32_t shard;
        uint64_t handover;
    } cases[] = {{1, 2, 1}, {0, 1, 1}, {1, 1, 2}, {1, 1, 0}, {1, 3, 0}, {0, 2, 0}, {0, 3, 1}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        committee next = test_committee(G, cases[i].shard, cases[i].handover, 20, 3);
        assert_int_equal(offer_handover(a, G->committees[cases[i].signers], 1, next),
                         PROBLEM_UNVERIFIED);
        assert_text_contains(why.message, "may not install");
    }
    assert_null(atlas_newest(a, 3));
    assert_int_equal(offer_handover(a, G->committees[0], 1, test_committee(G, 3, 0, 20, 3)),
                     PROBLEM_NONE);
    assert_int_equal(atlas_newest(a, 3)->members[0].node, 20);
    atlas_destroy(a);
}

TEST(a_rival_handover_is_refused_and_one_before_its_turn_must_wait)
{
    atlas *a = atlas_create(G);
    assert_false(atlas_learn_handover(a, atlas_handover(sample_history, 1, 2), &why));
    assert_int_equal(why.code, PROBLEM_NOT_FOUND);
    const committee *newest = atlas_newest(a, 1);
    for (int twice = 0; twice < 2; twice++)
        assert_true(atlas_learn_handover(a, atlas_handover(sample_history, 1, 1), &why));
    assert_true(atlas_revision(a) == 1 && newest->handover == 1);

    assert_int_equal(offer_handover(a, G->committees[1], 10, test_committee(G, 1, 1, 20, 3)),
                     PROBLEM_UNVERIFIED);
    assert_text_contains(why.message, "than the one that is known");
    assert_int_equal(newest->members[0].node, 8);
    atlas_destroy(a);
}

TEST(a_blank_seat_signs_nothing_and_no_node_has_two_seats)
{
    atlas *a = atlas_create(G);
    committee next = test_committee(G, 1, 1, 20, 3);
    next.members[2].node = 20;
    assert_int_equal(offer_handover(a, G->committees[1], 1, next), PROBLEM_INVALID);
    next.members[2].node = 22;
    next.members[1].result_key = (public_key){0};
    assert_int_equal(offer_handover(a, G->committees[1], 1, next), PROBLEM_NONE);
    assert_int_equal(judge_header(a, next, (result_header){.shard = 1, .handover = 1}),
                     PROBLEM_UNVERIFIED);
    assert_text_contains(why.message, "has no key");
    atlas_destroy(a);
}

/* The sample roster at `version`, under a header that names it at `named_version`. */
static problem_code offer_roster(atlas *a, committee signers, uint64_t version,
                                 uint64_t named_version)
{
    roster r;
    sample_roster(&r);
    buffer encoded = {0};
    r.version = named_version;
    roster_encode(&encoded, G, &r);
    result_header h = {.shard = signers.shard,
                       .handover = signers.handover,
                       .roster = hash_of(buffer_bytes(&encoded))};
    r.version = version;
    encoded.size = 0;
    roster_encode(&encoded, G, &r);
    buffer certified = {0};
    test_certify(&certified, G, &signers, &h);
    why.code = PROBLEM_NONE;
    atlas_learn_roster(a, buffer_bytes(&encoded), buffer_bytes(&certified), &why);
    buffer_free(&certified);
    buffer_free(&encoded);
    roster_free(&r);
    return why.code;
}

TEST(a_roster_needs_the_directorys_header_and_never_goes_back)
{
    atlas *a = copy_of(sample_history);
    committee directory = known_committee(0, 2);
    assert_int_equal(offer_roster(a, known_committee(1, 2), 10, 10), PROBLEM_UNVERIFIED);
    assert_int_equal(offer_roster(a, directory, 10, 11), PROBLEM_UNVERIFIED);
    assert_int_equal(offer_roster(a, known_committee(0, 1), 10, 10), PROBLEM_UNVERIFIED);
    assert_int_equal(offer_roster(a, test_committee(G, 0, 3, 0, 3), 10, 10), PROBLEM_NOT_FOUND);
    assert_int_equal(offer_roster(a, directory, 8, 8), PROBLEM_NONE);
    assert_int_equal(atlas_roster(a)->version, 9);
    assert_int_equal(offer_roster(a, directory, 10, 10), PROBLEM_NONE);
    assert_true(atlas_roster(a)->version == 10 && atlas_certified_version(a) == 10);
    atlas_destroy(a);
}

TEST(a_trusted_roster_is_followed_but_not_passed_on)
{
    atlas *a = copy_of(sample_history);
    roster r;
    sample_roster(&r);
    r.version = 12;
    buffer encoded = {0};
    roster_encode(&encoded, G, &r);
    atlas_trust_roster(a, buffer_bytes(&encoded));
    assert_true(atlas_roster(a)->version == 12 && are_level(a, sample_history));

    assert_int_equal(offer_roster(a, known_committee(0, 2), 10, 10), PROBLEM_NONE);
    atlas *pupil = copy_of(a);
    assert_true(atlas_roster(a)->version == 12 && atlas_roster(pupil)->version == 10);
    atlas_destroy(pupil);
    atlas_destroy(a);
    buffer_free(&encoded);
    roster_free(&r);
}

static void teach(const atlas *teacher, atlas *pupil)
{
    buffer summary = {0};
    buffer news = {0};
    atlas_summarise(pupil, &summary);
    assert_true(atlas_tell(teacher, buffer_bytes(&summary), &news));
    assert_in_range(news.size, 1, MAX_NEWS_BYTES);
    assert_true(atlas_learn_news(pupil, buffer_bytes(&news), &why));
    buffer_free(&summary);
    buffer_free(&news);
}

TEST(two_atlases_that_each_know_more_draw_level)
{
    atlas *a = atlas_create(G);
    atlas *b = copy_of(sample_history);
    committee next = test_committee(G, 2, 1, 20, 3);
    test_learn_committee(a, 1, &next);
    atlas_gap gap = gap_between(a, b);
    assert_true(gap.they_lack && gap.we_lack);
    teach(a, b);
    gap = gap_between(a, b);
    assert_true(!gap.they_lack && gap.we_lack);
    teach(b, a);
    assert_true(are_level(a, b));
    assert_string_equal(atlas_node_name(a, 15), "late");
    assert_string_equal(atlas_node_name(a, 16), "a new node");

    buffer news = {0};
    assert_false(atlas_compare(a, bytes_of_text("\x82\x01\x80"), &gap));
    assert_false(atlas_tell(a, bytes_of_text("\x82\x01\x81\x01\x01"), &news));
    atlas_destroy(a);
    atlas_destroy(b);
}

TEST(thousands_of_handovers_come_in_bounded_news_with_the_roster_after_its_committee)
{
    enum {
        HANDOVERS = 2000
    };
    signature_memo_start(MEMO_ED25519);
    atlas *teacher = atlas_create(G);
    committee next = test_committee(G, 0, 0, 0, 1);
    for (next.handover = 1; next.handover <= HANDOVERS; next.handover++)
        test_learn_committee(teacher, next.handover, &next);
    roster r;
    sample_roster(&r);
    test_learn_roster(teacher, HANDOVERS + 1, &r);
    roster_free(&r);

    atlas *pupil = atlas_create(G);
    for (int round = 0; round < 2; round++) {
        teach(teacher, pupil);
        assert_true(atlas_newest(pupil, 0)->handover < HANDOVERS &&
                    atlas_roster(pupil)->version == 0);
    }
    teach(teacher, pupil);
    assert_true(are_level(teacher, pupil));
    assert_true(atlas_committee(pupil, 0, 777, &next) && next.handover == 777 && next.size == 1);
    atlas_destroy(teacher);
    atlas_destroy(pupil);
    signature_memo_stop();
}

/* Whatever is learned must be part of the true history. */
static bool teaches_everything(bytes news, void *unused __attribute__((unused)))
{
    atlas *a = atlas_create(G);
    atlas_learn_news(a, news, NULL);
    bool is_level = are_level(a, sample_history);
    assert_false(gap_between(sample_history, a).we_lack);
    for (uint32_t shard = 0; atlas_newest(a, shard); shard++) {
        uint64_t last = atlas_newest(a, shard)->handover;
        assert_bytes_equal(atlas_handover(a, shard, last),
                           atlas_handover(sample_history, shard, last));
    }
    atlas_destroy(a);
    return is_level;
}

TEST(damaged_news_teaches_nothing_false_and_what_came_before_the_damage_is_kept)
{
    buffer saved = {0};
    atlas_save(sample_history, &saved);
    assert_true(teaches_everything(buffer_bytes(&saved), NULL));
    assert_in_range(try_mutations(buffer_bytes(&saved), 1, 300, teaches_everything, NULL), 0, 3);

    atlas *a = atlas_create(G);
    assert_false(atlas_learn_news(a, bytes_of(saved.data, saved.size - 1), &why));
    assert_true(atlas_newest(a, SAMPLE_FOUNDED)->handover == 1 && atlas_roster(a)->version == 0);
    atlas_destroy(a);
    buffer_free(&saved);
}

TEST(the_view_of_an_atlas_names_the_newest_members_and_what_is_under_way)
{
    json_t *shown = json_of_roster(sample_history);
    buffer text = {0};
    json_append(&text, shown, JSON_COMPACT);
    for (size_t i = 0; i < text.size; i++)
        if (text.data[i] == '"') text.data[i] = '\'';
    const char *parts[] = {
        "'formation':'fixed','version':9,'epoch':1,'open':true,'in_transition':true",
        "'beacon':{'phase':'idle','round':1,'challenge':null,'filter_bits':null}",
        "'growth':{'phase':'moving','founders':null,'slots_left':2}",
        "'number':4,'name':'node4','organisation':'org4','standing':'leaving'",
        "'measurements':['ab00",
        "'shard':3,'handover':1,'members':['node11','node12','node13'],'absent':[],'quorum':2",
        "'faults':1,'target':['node13','node14','late'],'settled':false,'slots':1}",
    };
    for (size_t i = 0; i < COUNT_OF(parts); i++) assert_text_contains(buffer_text(&text), parts[i]);
    buffer_free(&text);
    json_decref(shown);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_committee_certifies_its_own_time_for_ever),
        cmocka_unit_test(a_former_committee_cannot_sign_for_a_later_one_or_past_its_handover),
        cmocka_unit_test(a_committee_installs_only_its_own_successor_and_only_the_directory_founds),
        cmocka_unit_test(a_rival_handover_is_refused_and_one_before_its_turn_must_wait),
        cmocka_unit_test(a_blank_seat_signs_nothing_and_no_node_has_two_seats),
        cmocka_unit_test(a_roster_needs_the_directorys_header_and_never_goes_back),
        cmocka_unit_test(a_trusted_roster_is_followed_but_not_passed_on),
        cmocka_unit_test(two_atlases_that_each_know_more_draw_level),
        cmocka_unit_test(
            thousands_of_handovers_come_in_bounded_news_with_the_roster_after_its_committee),
        cmocka_unit_test(
            damaged_news_teaches_nothing_false_and_what_came_before_the_damage_is_kept),
        cmocka_unit_test(the_view_of_an_atlas_names_the_newest_members_and_what_is_under_way),
    };
    return cmocka_run_group_tests(tests, samples_setup, samples_teardown);
}
