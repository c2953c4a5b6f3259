#include "node/lone_node.h"

#include "format/json.h"
#include "store/memory_disk.h"
#include "store/memory_table.h"
#include "support/network.h"
#include "support/test.h"

enum {
    LIFETIME_MS = 3600 * 1000
};

static void ignore_report(void *context, report_level level, const char *line)
{
    (void)context, (void)level, (void)line;
}

static bool open_shard(void *context, uint32_t shard, uint64_t since, shard_store *out,
                       problem *why)
{
    (void)since;
    const lone_node *m = context;
    *out = m->store;
    return shard == m->shard || FAIL(why, PROBLEM_NO_ROOM, "this node has room for one shard");
}

static void ignore_settling(void *context, uint32_t shard)
{
    (void)context, (void)shard;
}

static void ignore_closing(void *context, uint32_t shard, bool erase)
{
    (void)context, (void)shard, (void)erase;
}

static void ignore_learning(void *context, const atlas *known)
{
    (void)context, (void)known;
}

void lone_node_start(lone_node *m, const genesis *g, uint32_t index, uint8_t life, instant now)
{
    key_pair attestation = test_key(ROLE_ATTESTATION, index);
    node_options options = {.genesis = g,
                            .identity = test_key(ROLE_IDENTITY, index),
                            .entropy = {{0xEE, (uint8_t)index, life}},
                            .shards = &m->shard,
                            .shard_count = 1,
                            .log_segment_bytes = 64 * KIB};
    m->host.report = ignore_report;
    m->host.tasks = task_queue_executor(&m->tasks);
    m->host.enclave =
        (enclave_link){enclave_create(options.entropy.data, &attestation), enclave_serve};
    m->host.context = m;
    m->host.open_shard = open_shard;
    m->host.settle_shard = ignore_settling;
    m->host.close_shard = ignore_closing;
    m->host.learned = ignore_learning;
    m->shard = g->nodes[index].shard;
    m->store = (shard_store){.disk = memory_disk_create(),
                             .table = memory_table_create(),
                             .result_key = test_key(ROLE_RESULT, index),
                             .is_fresh = life == 0};
    problem why;
    m->node = node_open(&options, &m->host, now, &why);
    if (!m->node) fail_msg("%s", why.message);
    lone_node_settle(m);
}

void lone_node_stop(lone_node *m)
{
    task_queue_discard(&m->tasks);
    node_close(m->node);
    table_close(m->store.table);
    m->store.disk->close(m->store.disk);
    enclave_destroy(m->host.enclave.context);
}

void lone_node_settle(lone_node *m)
{
    do node_step(m->node);
    while (task_queue_drain(&m->tasks) > 0);
    const problem *failure = node_failure(m->node);
    if (failure) fail_msg("the node stopped: %s", failure->message);
}

static void sign(buffer *out, const genesis *g, const request_head *head, const char *json)
{
    buffer transaction = {0};
    assert_true(value_from_json_text(bytes_of_text(json), &transaction, &(problem){0}));
    key_pair admin = test_key(ROLE_ADMIN, 0);
    envelope_encode(out, &g->network, head, buffer_bytes(&transaction), 1, &admin);
    buffer_free(&transaction);
}

void sign_deployment(buffer *out, const genesis *g, uint64_t now_ms)
{
    sign(out, g, &(request_head){.expiry_ms = now_ms + LIFETIME_MS},
         "[[\"sherd\", \"deploy\", [\"c\", \"return { pay = { params = { 'keys: json' }, run = "
         "function(keys) for _, k in ipairs(keys) do ledger.put(k, (ledger.get(k) or 0) + 1) end "
         "end } }\"]]]");
}

void sign_payment(buffer *out, const genesis *g, uint32_t home, uint64_t now_ms, uint8_t nonce)
{
    sign(out, g, &(request_head){home, now_ms + LIFETIME_MS, {nonce}},
         "[[\"c\", \"pay\", [[\"a\", \"b\", \"c\", \"d\", \"e\"]]]]");
}
