#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/limits.h"
#include "base/memory.h"
#include "base/rng.h"
#include "store/image.h"
#include "store/memory_table.h"
#include "store/model.h"
#include "store/state.h"
#include "store/task_queue.h"
#include "support/test.h"

static const digest OWNER = {{1}};

/* A state on a table that counts what each transaction does, and can fail its commits. */
static struct {
    table *table;
    table real_table;
    table_view real_view;
    task_queue tasks;
    state *state;
    size_t writes;
    size_t scans;
    bool failing;
} rig;

static void counted_put(table_view *v, table_space space, bytes key, bytes value)
{
    rig.writes++;
    rig.real_view.put(v, space, key, value);
}

static void counted_erase(table_view *v, table_space space, bytes key)
{
    rig.writes++;
    rig.real_view.erase(v, space, key);
}

static void counted_scan(table_view *v, table_space space, bytes from, table_visitor visit,
                         void *context)
{
    rig.scans++;
    rig.real_view.scan(v, space, from, visit, context);
}

static table_view *watched_begin(table *t, problem *why)
{
    table_view *v = rig.real_table.begin(t, why);
    rig.real_view = *v;
    v->put = counted_put;
    v->erase = counted_erase;
    v->scan = counted_scan;
    if (rig.failing) problem_set(&v->failure, PROBLEM_SYSTEM, "no space left");
    return v;
}

static bool reopen(const digest *owner, problem *why)
{
    state_close(rig.state);
    rig.state = state_open(rig.table, task_queue_executor(&rig.tasks), owner, why);
    return rig.state != NULL;
}

static int set_up(void **unused)
{
    (void)unused;
    memset(&rig, 0, sizeof rig);
    rig.table = memory_table_create();
    rig.real_table = *rig.table;
    rig.table->begin = watched_begin;
    return !reopen(&OWNER, NULL);
}

static int tear_down(void **unused)
{
    (void)unused;
    state_close(rig.state);
    table_close(rig.table);
    return 0;
}

static digest checkpoint(void)
{
    rig.writes = rig.scans = 0;
    state_freeze(rig.state);
    state_write_frozen(rig.state);
    assert_int_equal(task_queue_drain(&rig.tasks), 1);
    return state_root(rig.state);
}

static void put(const char *key, const char *value)
{
    state_put(rig.state, bytes_of_text(key), bytes_of_text(value));
}

static void put_accounts(unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        char key[32];
        snprintf(key, sizeof key, "account/%06u", i);
        put(key, "100");
    }
}

/* Changes one byte of a row of the tree, behind the state's back. */
static void spoil_tree_row(bytes key, size_t offset)
{
    table_view *v = rig.table->begin(rig.table, NULL);
    bytes stored;
    assert_true(v->get(v, SPACE_TREE, key, &stored));
    uint8_t *spoiled = memory_copy(stored.data, stored.size);
    spoiled[offset] ^= 2;
    v->put(v, SPACE_TREE, key, bytes_of(spoiled, stored.size));
    assert_true(rig.table->commit(rig.table, NULL));
    free(spoiled);
}

TEST(reads_scans_and_roots_match_a_model_through_checkpoints_and_crashes)
{
    for (uint64_t seed = 1; seed <= 24; seed++) {
        table *t = memory_table_create();
        check_state_against_model(t, seed, 1500);
        table_close(t);
    }
}

/* Checks every piece against its parent's hash, and returns how many there are. */
static size_t count_pieces(state_image *image, const tree_place *place, const digest *hash)
{
    buffer piece = {0};
    assert_true(image_read_piece(image, place, &piece));
    digest actual = hash_of(buffer_bytes(&piece));
    assert_true(digest_equal(&actual, hash));
    size_t count = 1;
    branch b;
    bool is_branch = branch_decode(buffer_bytes(&piece), &b);
    for (unsigned i = 0; is_branch && i < BRANCH_CHILDREN; i++) {
        tree_place child = place_of_child(&b.path, i);
        if (b.children[i].kind != SUBTREE_EMPTY)
            count += count_pieces(image, &child, &b.children[i].hash);
    }
    buffer_free(&piece);
    return count;
}

TEST(an_overwritten_checkpoint_is_readable_after_a_restart_until_its_layer_is_erased)
{
    enum {
        LAST = 6,
        OLDEST_KEPT = 3
    };
    rng dice = {1};
    digest roots[LAST + 1];
    static const uint8_t filling[600];
    for (uint64_t height = 1; height <= LAST; height++) {
        for (int i = 0; i < 1500; i++) {
            char key[16];
            snprintf(key, sizeof key, "k%u", (unsigned)rng_below(&dice, 2000));
            if (rng_chance(&dice, height % 2 ? 1 : 3, 4))
                state_delete(rig.state, bytes_of_text(key));
            else
                state_put(rig.state, bytes_of_text(key),
                          bytes_of(filling, rng_below(&dice, sizeof filling)));
        }
        state_freeze(rig.state);
        state_keep_undo(rig.state, height - 1, height == LAST ? OLDEST_KEPT : 0);
        state_write_frozen_at_once(rig.state);
        roots[height] = state_root(rig.state);
    }
    assert_true(reopen(&OWNER, NULL));
    assert_null(image_take_earlier(rig.state, OLDEST_KEPT, &roots[LAST]));
    for (uint64_t height = 1; height < LAST; height++) {
        state_image *image = image_take_earlier(rig.state, height, &roots[height]);
        assert_int_equal(image != NULL, height >= OLDEST_KEPT);
        for (int pass = 0; image && pass < 2; pass++) /* the second leaps the gaps */
            assert_true(count_pieces(image, &(tree_place){0}, &roots[height]) > 50);
        image_release(image);
    }
}

static size_t rows_walked;
static table_visitor walking_visitor;

static bool count_row(void *context, bytes key, bytes value)
{
    rows_walked++;
    return walking_visitor(context, key, value);
}

static void walking_scan(table_view *v, table_space space, bytes from, table_visitor visit,
                         void *context)
{
    walking_visitor = visit;
    rig.real_view.scan(v, space, from, count_row, context);
}

TEST(keys_made_since_an_overwritten_checkpoint_are_walked_only_once)
{
    put("a", "old");
    put("b", "old");
    digest root = checkpoint();
    put_accounts(5000);
    state_freeze(rig.state);
    state_keep_undo(rig.state, 1, 0);
    state_write_frozen_at_once(rig.state);

    state_image *image = image_take_earlier(rig.state, 1, &root);
    rig.table->snapshot->scan = walking_scan;
    assert_int_equal(count_pieces(image, &(tree_place){0}, &root), 1);
    assert_true(rows_walked > 100);
    rows_walked = 0;
    assert_int_equal(count_pieces(image, &(tree_place){0}, &root), 1);
    assert_in_range(rows_walked, 1, 5);
    image_release(image);
}

TEST(short_lived_keys_never_reach_the_table)
{
    put_accounts(100);
    digest before = checkpoint();
    put("lock/a", "held");
    state_delete(rig.state, bytes_of_text("lock/a"));
    state_delete(rig.state, bytes_of_text("never written"));
    digest after = checkpoint();
    assert_int_equal(rig.writes, 1); /* the label */
    assert_true(digest_equal(&before, &after));
}

TEST(local_notes_are_stored_but_lie_outside_the_root)
{
    put_accounts(100);
    digest before = checkpoint();
    put("\xFFresume", "here");
    digest after = checkpoint();
    assert_true(digest_equal(&before, &after));
    assert_true(reopen(&OWNER, NULL));
    bytes value;
    assert_true(state_get(rig.state, bytes_of_text("\xFFresume"), &value));
    assert_bytes_equal(value, bytes_of_text("here"));
}

TEST(a_checkpoint_works_only_where_keys_changed)
{
    put_accounts(20000);
    digest before = checkpoint();
    put("account/012345", "99");
    digest after = checkpoint();
    assert_false(digest_equal(&before, &after));
    assert_in_range(rig.writes, 3, 8);
    assert_in_range(rig.scans, 2, 16);
}

TEST(keys_chosen_to_deepen_the_tree_cost_at_most_a_branch_for_each_nibble)
{
    uint8_t key[MAX_STATE_KEY_BYTES] = {0};
    static const uint8_t large[5000];
    for (size_t nibble = 0; nibble < 2 * sizeof key; nibble++) {
        key[nibble / 2] = nibble % 2 ? 0x01 : 0x10;
        state_put(rig.state, bytes_of(key, sizeof key), bytes_of(large, sizeof large));
        key[nibble / 2] = 0;
    }
    digest before = checkpoint();
    state_put(rig.state, bytes_of(key, sizeof key), BYTES_EMPTY);
    checkpoint();
    assert_in_range(rig.writes, 2 * sizeof key, 2 * sizeof key + 2);
    state_delete(rig.state, bytes_of(key, sizeof key));
    digest after = checkpoint();
    assert_true(digest_equal(&before, &after));
}

TEST(a_value_that_was_read_can_be_written_back)
{
    put("a", "some value");
    bytes value;
    assert_true(state_get(rig.state, bytes_of_text("a"), &value));
    state_put(rig.state, bytes_of_text("b"), value);
    state_put(rig.state, bytes_of_text("a"), bytes_after(value, 5));
    assert_true(state_get(rig.state, bytes_of_text("a"), &value));
    assert_bytes_equal(value, bytes_of_text("value"));
    assert_true(state_get(rig.state, bytes_of_text("b"), &value));
    assert_bytes_equal(value, bytes_of_text("some value"));
}

TEST(a_failed_commit_is_never_taken_for_a_checkpoint)
{
    put("a", "1");
    digest before = checkpoint();
    put("a", "2");
    rig.failing = true;
    digest after = checkpoint();
    assert_true(digest_equal(&before, &after));
    assert_int_equal(state_checkpoint_phase(rig.state), CHECKPOINT_WRITING);
    assert_text_contains(state_failure(rig.state)->message, "no space left");

    assert_true(reopen(&OWNER, NULL));
    bytes value;
    assert_true(state_get(rig.state, bytes_of_text("a"), &value));
    assert_bytes_equal(value, bytes_of_text("1"));
}

TEST(a_damaged_branch_stops_the_checkpoint)
{
    put_accounts(40);
    checkpoint();
    static const uint8_t first_branch[8] = {[7] = 1};
    spoil_tree_row(bytes_of(first_branch, sizeof first_branch), 30);
    put("account/000001", "5");
    checkpoint();
    assert_int_equal(state_failure(rig.state)->code, PROBLEM_DAMAGED);
}

TEST(another_owner_a_damaged_label_and_another_version_are_refused)
{
    problem why;
    assert_false(reopen(&(digest){{2}}, &why));
    assert_int_equal(why.code, PROBLEM_WRONG_NETWORK);
    spoil_tree_row(bytes_of_text("label"), 50);
    assert_false(reopen(&OWNER, &why));
    assert_int_equal(why.code, PROBLEM_DAMAGED);
    spoil_tree_row(bytes_of_text("label"), 3);
    assert_false(reopen(&OWNER, &why));
    assert_int_equal(why.code, PROBLEM_DAMAGED);

    /* A row of version 1 is a bare value, but passes the checksum of a pack. */
    for (uint8_t version = 1; version <= 3; version += 2) {
        uint8_t other[4 + DIGEST_BYTES] = {0, 0, 0, version};
        memcpy(other + 4, hash_of(bytes_of(other, 4)).data, DIGEST_BYTES);
        table_view *v = rig.table->begin(rig.table, NULL);
        v->put(v, SPACE_TREE, bytes_of_text("label"), bytes_of(other, sizeof other));
        assert_true(rig.table->commit(rig.table, NULL));
        assert_false(reopen(&OWNER, &why));
        assert_int_equal(why.code, PROBLEM_UNSUPPORTED);
    }
}

static size_t allocated_bytes(void)
{
    struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

/* Packets come and go like this, and then bring no checkpoint nearer. */
TEST(large_values_that_come_and_go_leave_no_memory_behind)
{
    static const uint8_t large[MAX_PACKET_BYTES];
    size_t before = allocated_bytes();
    for (size_t size = 16 * KIB; size <= sizeof large; size += size / 8) {
        for (uint8_t i = 0; i < 4; i++)
            state_put(rig.state, bytes_of(&i, 1), bytes_of(large, size));
        for (uint8_t i = 0; i < 4; i++) state_delete(rig.state, bytes_of(&i, 1));
    }
    assert_true(allocated_bytes() < before + MIB);
}

#define RIGGED(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_scans_and_roots_match_a_model_through_checkpoints_and_crashes),
        RIGGED(an_overwritten_checkpoint_is_readable_after_a_restart_until_its_layer_is_erased),
        RIGGED(keys_made_since_an_overwritten_checkpoint_are_walked_only_once),
        RIGGED(short_lived_keys_never_reach_the_table),
        RIGGED(large_values_that_come_and_go_leave_no_memory_behind),
        RIGGED(local_notes_are_stored_but_lie_outside_the_root),
        RIGGED(a_checkpoint_works_only_where_keys_changed),
        RIGGED(keys_chosen_to_deepen_the_tree_cost_at_most_a_branch_for_each_nibble),
        RIGGED(a_value_that_was_read_can_be_written_back),
        RIGGED(a_failed_commit_is_never_taken_for_a_checkpoint),
        RIGGED(a_damaged_branch_stops_the_checkpoint),
        RIGGED(another_owner_a_damaged_label_and_another_version_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
