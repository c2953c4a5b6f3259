/* Picks the target, and hands libFuzzer its seeds. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/map.h"
#include "format/json.h"
#include "fuzz.h"
#include "os/file.h"
#include "support/scratch.h"

int LLVMFuzzerInitialize(int *count, char ***arguments);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

typedef struct {
    const char *name;
    unsigned short_runs;
    void (*seed)(void);
    bool (*try)(bytes input);
} target;

#define TARGET(name, runs) {#name, runs, name##_seed, name##_try},
static const target TARGETS[] = {
#include "targets.h"
};

/* libFuzzer keeps an input that sets a new one of these. That is all the guidance it gets where
 * edges are not counted: it keeps each seed, and an accepted input of each size. */
static uint8_t novelties[2][1024] __attribute__((used, section("__libfuzzer_extra_counters")));

static const target *chosen;
static map seeds;
static const public_key *given_keys;
static size_t given_count;

void fuzz_add_seed(bytes seed)
{
    map_insert(&seeds, seed);
}

void fuzz_take_seed(buffer *seed)
{
    fuzz_add_seed(buffer_bytes(seed));
    buffer_free(seed);
}

bool fuzz_is_seed(bytes input)
{
    return map_find(&seeds, input) != NULL;
}

bool fuzz_came_back(buffer *again, bytes input)
{
    assert_bytes_equal(buffer_bytes(again), input);
    again->size = 0;
    return true;
}

void fuzz_show(json_t *json)
{
    assert_non_null(json);
    buffer text = {0};
    json_append(&text, json, JSON_ENCODE_ANY);
    json_decref(json);
    buffer_free(&text);
}

const char *fuzz_write_file(const char *name, bytes contents)
{
    static char path[PATH_MAX];
    unlink(scratch_path(path, name));
    int file = open(path, O_WRONLY | O_CREAT, 0600);
    assert_true(file >= 0 && file_write_all(file, contents));
    close(file);
    return path;
}

void fuzz_give_keys(const public_key *keys, size_t count)
{
    given_keys = keys;
    given_count = count;
}

/* The linker puts the second in the place of signature_holds, in this program alone. */
typedef bool signature_check(const public_key *key, bytes message, const signature *claimed);
signature_check really_holds __asm__("__real_signature_holds");
signature_check holds_or_is_given __asm__("__wrap_signature_holds");

bool holds_or_is_given(const public_key *key, bytes message, const signature *claimed)
{
    for (size_t i = 0; i < given_count; i++)
        if (public_key_equal(key, &given_keys[i])) return true;
    return really_holds(key, message, claimed);
}

static void remove_scratch(void)
{
    scratch_teardown(NULL);
}

static char *write_seeds(void)
{
    static char folder[PATH_MAX];
    assert_int_equal(mkdir(scratch_path(folder, "seeds"), 0700), 0);
    size_t number = 0;
    MAP_EACH (entry, &seeds) {
        char name[32];
        snprintf(name, sizeof name, "seeds/%zu", number++);
        const char *path = fuzz_write_file(name, map_entry_key(entry));
        if (!chosen->try(map_entry_key(entry))) fail_msg("the seed %s was refused", path);
    }
    assert_true(number > 0);
    return folder;
}

/* Given files, libFuzzer only runs them. Otherwise the seeds become its last corpus. */
static bool names_a_file(int count, char **arguments)
{
    struct stat status;
    for (int i = 1; i < count; i++)
        if (stat(arguments[i], &status) == 0 && S_ISREG(status.st_mode)) return true;
    return false;
}

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    const char *name = getenv("SHERD_FUZZ_TARGET");
    for (size_t i = 0; i < COUNT_OF(TARGETS); i++) {
        if (!name) printf("%s %u\n", TARGETS[i].name, TARGETS[i].short_runs);
        if (name && strcmp(name, TARGETS[i].name) == 0) chosen = &TARGETS[i];
    }
    if (name && !chosen) fprintf(stderr, "there is no target %s; unset it for a list\n", name);
    if (!chosen) exit(name ? 2 : 0);

    setenv("CMOCKA_TEST_ABORT", "1", 1);
    signal(SIGPIPE, SIG_IGN);
    assert_int_equal(scratch_setup(NULL), 0);
    atexit(remove_scratch);
    chosen->seed();
    if (names_a_file(*count, *arguments)) return 0;

    static char **longer;
    longer = NEW_ARRAY(char *, (size_t)*count + 2);
    memcpy(longer, *arguments, (size_t)*count * sizeof *longer);
    longer[(*count)++] = write_seeds();
    *arguments = longer;
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    bytes input = bytes_of(data, size);
    if (!chosen->try(input)) return 0;
    bool is_seed = fuzz_is_seed(input);
    uint64_t kind = is_seed ? load_big_endian(hash_of(input).data, 8) : size;
    novelties[is_seed][kind % sizeof *novelties] = 1;
    return 0;
}
