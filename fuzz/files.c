/* What a node or a client reads from its own disk: genesis, a profile, node.json and the log. */
#include "client/profile.h"
#include "fuzz.h"
#include "os/file.h"
#include "server/config.h"
#include "store/log.h"
#include "store/memory_disk.h"
#include "store/task_queue.h"
#include "support/network.h"
#include "support/scratch.h"

static problem why;

static void print_genesis(buffer *out)
{
    genesis g;
    test_genesis(&g, 2, 1, NULL, 0);
    g.measurements[g.measurement_count++] = (digest){{0xAB}};
    genesis_print(&g, out);
    genesis_free(&g);
}

void genesis_seed(void)
{
    buffer text = {0};
    print_genesis(&text);
    fuzz_take_seed(&text);
}

bool genesis_try(bytes input)
{
    genesis g;
    if (!genesis_parse(input, &g, &why)) return false;
    buffer text = {0};
    genesis_print(&g, &text);
    genesis again;
    assert_true(genesis_parse(buffer_bytes(&text), &again, &why));
    assert_true(digest_equal(&g.network, &again.network));
    genesis_free(&again);
    genesis_free(&g);
    buffer_free(&text);
    return true;
}

static void write_network_files(void)
{
    buffer text = {0};
    print_genesis(&text);
    fuzz_write_file("genesis.json", buffer_bytes(&text));
    buffer_free(&text);
    char path[PATH_MAX];
    key_pair identity = test_key(ROLE_IDENTITY, 0);
    assert_true(key_file_write(scratch_path(path, "identity.pem"), &identity, &why));
}

/* These files name others, which must not be outside the run's own folder. */
static bool stays_in_folder(bytes json)
{
    return json.size == 0 ||
           !(memmem(json.data, json.size, "\"/", 2) || memmem(json.data, json.size, "..", 2) ||
             memchr(json.data, '\\', json.size));
}

void profile_seed(void)
{
    write_network_files();
    fuzz_add_seed(bytes_of_text("{\"format\": 1, \"genesis\": \"genesis.json\"}"));
    fuzz_add_seed(
        bytes_of_text("{\"format\": 1, \"genesis\": \"genesis.json\", \"key\": \"a.pem\", "
                      "\"endpoints\": [\"http://127.0.0.1:20000\", \"http://[::1]:2\"]}"));
}

bool profile_try(bytes input)
{
    profile p;
    if (!stays_in_folder(input) || !profile_load(fuzz_write_file("profile.json", input), &p, &why))
        return false;
    profile_free(&p);
    return true;
}

void config_seed(void)
{
    write_network_files();
    fuzz_add_seed(bytes_of_text(
        "{\"format\": 1, \"genesis\": \"genesis.json\", \"identity\": \"identity.pem\", "
        "\"enclave_socket\": \"e\", \"log_level\": \"debug\", "
        "\"http_listen\": \"[::1]:7400\", \"peer_listen\": \"localhost:7401\", "
        "\"http_max_connections\": 64, \"log_segment_bytes\": 65536}"));
}

bool config_try(bytes input)
{
    static server_config config;
    if (!stays_in_folder(input) || !config_load(fuzz_write_file("node.json", input), &config, &why))
        return false;
    config_free(&config);
    return true;
}

static const char *const RECORDS[] = {"first", "", "the third, in a group of its own", "fourth"};
static task_queue tasks;

static bool expect_next_record(void *context, log_position at, uint8_t type, bytes payload,
                               problem *unused)
{
    (void)at, (void)unused;
    size_t *seen = context;
    assert_true(*seen < COUNT_OF(RECORDS) && type == *seen + 1);
    assert_bytes_equal(payload, bytes_of_text(RECORDS[(*seen)++]));
    return true;
}

static block_log *open_log(disk *d, size_t *seen)
{
    log_options options = {.disk = d, .tasks = task_queue_executor(&tasks), .segment_bytes = 1024};
    return log_open(&options, 0, expect_next_record, seen, &why);
}

static uint32_t segment;

void log_seed(void)
{
    disk *d = memory_disk_create();
    block_log *log = open_log(d, &(size_t){0});
    for (size_t i = 0; i < COUNT_OF(RECORDS); i++) {
        log_append(log, (uint8_t)(i + 1), bytes_of_text(RECORDS[i]));
        if (i == 0) continue;
        log_sync(log);
        task_queue_drain(&tasks);
    }
    log_close(log);
    bool any = false;
    uint32_t highest = 0;
    uint64_t size = 0;
    buffer file = {0};
    assert_true(d->range(d, &any, &segment, &highest, &why) && d->size(d, segment, &size, &why) &&
                d->read(d, segment, 0, buffer_extend(&file, size), size, &why));
    fuzz_take_seed(&file);
    d->close(d);
}

/* A log that opens gives a prefix of what was written, and gives the same when opened again. */
bool log_try(bytes input)
{
    disk *d = memory_disk_create();
    assert_true(d->write(d, segment, 0, input, &why));
    size_t seen = 0;
    block_log *log = open_log(d, &seen);
    if (log) {
        log_close(log);
        size_t seen_again = 0;
        block_log *reopened = open_log(d, &seen_again);
        assert_true(reopened && seen_again == seen);
        log_close(reopened);
    }
    d->close(d);
    return seen == COUNT_OF(RECORDS);
}
