/* A node's folder: its stores and its atlas, through making, erasing and crashes in either. */
#include <fcntl.h>
#include <glob.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "os/erase.h"
#include "os/file.h"
#include "server/atlas_file.h"
#include "server/stores.h"
#include "support/network.h"
#include "support/succession.h"
#include "support/test.h"

static char folder[PATH_MAX / 2];
static workers *crew;
static stores *all;
static problem why;

static const char *path_of(const char *name)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return path;
}

static size_t count_of(const char *pattern)
{
    glob_t found;
    size_t count = glob(path_of(pattern), 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return count;
}

static void put_file(const char *name, const char *text)
{
    assert_true(file_replace(path_of(name), bytes_of_text(text), 0600, &why));
}

static int set_up(void **unused)
{
    (void)unused;
    snprintf(folder, sizeof folder, "%s/stores-XXXXXX", SHERD_BUILD_DIR);
    assert_non_null(mkdtemp(folder));
    crew = workers_create(&why);
    all = stores_open(folder, &why);
    return 0;
}

static int tear_down(void **unused)
{
    (void)unused;
    workers_destroy(crew);
    stores_close(all);
    return !directory_erase(folder, &why);
}

static void restart(void)
{
    stores_close(all);
    all = stores_open(folder, &why);
    assert_non_null(all);
}

static void finish_a_task(void)
{
    struct pollfd done = {.fd = workers_descriptor(crew), .events = POLLIN};
    assert_int_equal(poll(&done, 1, 60000), 1);
    workers_finish(crew);
}

static shard_store open_shard(uint32_t shard, uint64_t since)
{
    shard_store s;
    if (!stores_open_shard(all, shard, since, &s, &why)) fail_msg("%s", why.message);
    return s;
}

static bool have_same_key(const shard_store *a, const shard_store *b)
{
    return public_key_equal(&a->result_key.public, &b->result_key.public);
}

TEST(a_store_keeps_its_key_and_is_fresh_until_settled)
{
    shard_store made = open_shard(7, 12);
    open_shard(2, 0);
    restart();
    uint32_t shards[MAX_SHARDS];
    assert_int_equal(stores_list(all, shards), 2);
    assert_true(shards[0] == 2 && shards[1] == 7);
    shard_store found = open_shard(7, 99);
    assert_true(made.is_fresh && found.is_fresh && found.since == 12 &&
                have_same_key(&made, &found));
    stores_settle_shard(all, 7);
    restart();
    assert_false(open_shard(7, 0).is_fresh);
    assert_true(open_shard(2, 0).is_fresh);
}

TEST(a_lost_or_damaged_key_is_replaced_and_the_store_is_not_fresh)
{
    shard_store before[] = {open_shard(0, 0), open_shard(1, 0)};
    assert_int_equal(unlink(path_of("shard-0/result.pem")), 0);
    put_file("shard-1/result.pem", "damage");
    for (uint32_t shard = 0; shard < 2; shard++) {
        restart();
        shard_store after = open_shard(shard, 0);
        assert_false(after.is_fresh || have_same_key(&before[shard], &after));
        restart();
        shard_store again = open_shard(shard, 0);
        assert_true(!again.is_fresh && have_same_key(&after, &again));
    }
}

TEST(a_damaged_since_is_named)
{
    open_shard(0, 3);
    put_file("shard-0/since", "three");
    restart();
    assert_false(stores_open_shard(all, 0, 0, &(shard_store){0}, &why));
    assert_text_contains(why.message, "shard-0/since");
}

TEST(erasing_overwrites_the_key_at_once_and_leaves_the_data_to_a_worker)
{
    shard_store left = open_shard(1, 4);
    int key = open(path_of("shard-1/result.pem"), O_RDONLY | O_CLOEXEC);
    stores_close_shard(all, 1, true);
    uint8_t contents[100];
    assert_int_equal(read(key, contents, sizeof contents), sizeof contents);
    assert_memory_equal(contents, (uint8_t[sizeof contents]){0}, sizeof contents);
    close(key);
    assert_int_equal(count_of("*/result.pem"), 0);
    assert_int_equal(count_of("*/state/data.mdb"), 1);

    shard_store rejoined = open_shard(1, 9);
    assert_true(rejoined.is_fresh && rejoined.since == 9 && !have_same_key(&left, &rejoined));
    stores_sweep(all, crew);
    finish_a_task();
    assert_int_equal(count_of("*"), 1);
    assert_int_equal(count_of("shard-1/state/data.mdb"), 1);
}

TEST(what_a_crash_left_half_made_or_half_erased_goes_at_the_next_start)
{
    assert_true(directory_make(path_of("shard-3.new"), 0700, &why));
    assert_true(directory_make(path_of("shard-4.gone-a1b2c3/log"), 0700, &why));
    assert_true(directory_make(path_of("shard-4.copy"), 0700, &why));
    put_file("shard-3.new/result.pem", "key");
    put_file("shard-4.gone-a1b2c3/result.pem", "key");
    restart();
    assert_int_equal(stores_list(all, (uint32_t[MAX_SHARDS]){0}), 0);
    stores_sweep(all, crew);
    finish_a_task();
    assert_int_equal(count_of("*"), 1);
    assert_int_equal(count_of("shard-4.copy"), 1);
}

static uint64_t handover_on_disk(const genesis *g)
{
    buffer saved = {0};
    atlas *read = atlas_create(g);
    assert_true(atlas_file_read(folder, &saved, &why));
    assert_true(atlas_learn_news(read, buffer_bytes(&saved), &why));
    uint64_t handover = atlas_newest(read, 0)->handover;
    atlas_destroy(read);
    buffer_free(&saved);
    return handover;
}

static void learn_handover(atlas *known, uint64_t handover)
{
    committee next = test_committee(atlas_genesis(known), 0, handover, 0, 3);
    test_learn_committee(known, 10 * handover, &next);
}

TEST(the_newest_atlas_reaches_the_disk_and_the_last_does_at_a_stop)
{
    genesis g;
    test_genesis(&g, 1, 3, NULL, 0);
    atlas *known = atlas_create(&g);
    put_file("atlas.draft-abcdef", "half");
    put_file("atlas.backup", "precious");
    buffer saved = {0};
    atlas_file *file = atlas_file_open(folder, &saved, &why);
    assert_int_equal(saved.size, 0);
    assert_int_equal(count_of("atlas.*"), 1);

    for (uint64_t handover = 1; handover <= 3; handover++) {
        learn_handover(known, handover);
        atlas_file_keep(file, known, crew);
    }
    finish_a_task();
    assert_int_equal(handover_on_disk(&g), 1);
    atlas_file_keep(file, known, crew);
    finish_a_task();
    assert_int_equal(handover_on_disk(&g), 3);

    learn_handover(known, 4);
    atlas_file_keep(file, known, crew);
    workers_destroy(crew);
    crew = NULL;
    atlas_file_close(file, known);
    assert_int_equal(handover_on_disk(&g), 4);
    buffer_free(&saved);
    atlas_destroy(known);
    genesis_free(&g);
}

#define STORES_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORES_TEST(a_store_keeps_its_key_and_is_fresh_until_settled),
        STORES_TEST(a_lost_or_damaged_key_is_replaced_and_the_store_is_not_fresh),
        STORES_TEST(a_damaged_since_is_named),
        STORES_TEST(erasing_overwrites_the_key_at_once_and_leaves_the_data_to_a_worker),
        STORES_TEST(what_a_crash_left_half_made_or_half_erased_goes_at_the_next_start),
        STORES_TEST(the_newest_atlas_reaches_the_disk_and_the_last_does_at_a_stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
