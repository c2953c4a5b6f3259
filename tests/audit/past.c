#include "past.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "base/text.h"
#include "format/envelope.h"
#include "format/waiver.h"
#include "node/notes.h"
#include "os/file.h"
#include "store/log.h"
#include "store/memory_disk.h"
#include "store/memory_table.h"
#include "support/network.h"
#include "support/test.h"

enum {
    TURN_MS = 5,
    PATIENCE_MS = 60000,
};

#define WALL_ORIGIN_MS UINT64_C(1700000000000)

static shard_store new_store(uint64_t since, key_pair result_key)
{
    return (shard_store){memory_disk_create(), memory_table_create(), result_key, since, true};
}

past *past_create(const char *protocol, uint32_t shards, uint32_t committee_size)
{
    past *p = NEW(past);
    p->now_ms = 1;
    genesis model;
    test_genesis(&model, shards, committee_size, NULL, 1);
    snprintf(model.protocol, sizeof model.protocol, "%s", protocol);
    model.settings.checkpoint_blocks = CHECKPOINT_BLOCKS;
    model.settings.beacon_wait_ms = 200;
    if (strcmp(protocol, "ahl+") == 0) model.formation = FORMATION_DEV;
    buffer text = {0};
    genesis_print(&model, &text);
    assert_true(genesis_parse(buffer_bytes(&text), &p->genesis, NULL));
    buffer_free(&text);
    genesis_free(&model);

    p->node_count = p->genesis.node_count;
    assert_true(p->node_count <= MAX_PAST_NODES);
    for (uint32_t i = 0; i < MAX_PAST_NODES; i++) p->nodes[i] = (past_node){.past = p, .index = i};
    for (uint32_t i = 0; i < p->node_count; i++)
        p->nodes[i].stores[i / committee_size] = new_store(0, test_key(ROLE_RESULT, i));
    return p;
}

static void free_store(shard_store *store)
{
    if (store->disk) store->disk->close(store->disk);
    table_close(store->table);
    *store = (shard_store){0};
}

void past_destroy(past *p)
{
    for (uint32_t i = 0; i < p->node_count; i++) {
        past_stop(p, i);
        for (uint32_t shard = 0; shard < MAX_PAST_SHARDS; shard++)
            free_store(&p->nodes[i].stores[shard]);
        buffer_free(&p->nodes[i].saved_atlas);
    }
    for (uint32_t i = 0; i < p->erased_count; i++) free_store(&p->erased[i].store);
    genesis_free(&p->genesis);
    free(p);
}

static instant now(const past *p)
{
    return (instant){WALL_ORIGIN_MS + p->now_ms, p->now_ms};
}

static void post(void *context, uint32_t peer, uint32_t shard, traffic_class traffic, bytes message)
{
    (void)traffic;
    const past_node *from = context;
    past_node *to = &from->past->nodes[peer];
    if (!to->node) return;
    encode_uint(&to->mail, from->index);
    encode_uint(&to->mail, shard);
    encode_bytes(&to->mail, message);
}

static void reply(void *context, uint64_t ticket, const problem *failure, bytes body)
{
    (void)ticket, (void)body;
    if (failure) fail_msg("%s", failure->message);
    ((past_node *)context)->past->replied = true;
}

static void report(void *context, report_level level, const char *line)
{
    (void)context, (void)level, (void)line;
}

static bool open_shard(void *context, uint32_t shard, uint64_t since, shard_store *out,
                       problem *why)
{
    (void)why;
    past_node *n = context;
    assert_true(shard < MAX_PAST_SHARDS);
    if (!n->stores[shard].disk)
        n->stores[shard] = new_store(since, test_key(ROLE_STRANGER, (uint32_t)++n->past->serial));
    *out = n->stores[shard];
    return true;
}

static void settle_shard(void *context, uint32_t shard)
{
    ((past_node *)context)->stores[shard].is_fresh = false;
}

static void close_shard(void *context, uint32_t shard, bool erase)
{
    past_node *n = context;
    if (!erase) return;
    assert_true(n->past->erased_count < MAX_ERASED);
    n->past->erased[n->past->erased_count++] = (erased_store){n->stores[shard], shard};
    n->stores[shard] = (shard_store){0};
}

static void learned(void *context, const atlas *known)
{
    past_node *n = context;
    n->saved_atlas.size = 0;
    atlas_save(known, &n->saved_atlas);
}

void past_start(past *p, uint32_t index)
{
    past_node *n = &p->nodes[index];
    p->serial++;
    node_options options = p->options;
    options.genesis = &p->genesis;
    options.identity = test_key(ROLE_IDENTITY, index);
    options.entropy = hash_of(bytes_of(&p->serial, sizeof p->serial));
    uint32_t shards[MAX_PAST_SHARDS];
    options.shards = shards;
    for (uint32_t shard = 0; shard < MAX_PAST_SHARDS; shard++)
        if (n->stores[shard].disk) shards[options.shard_count++] = shard;
    buffer saved = n->saved_atlas;
    n->saved_atlas = (buffer){0};
    options.saved_atlas = buffer_bytes(&saved);
    key_pair attestation = test_key(ROLE_ATTESTATION, index);
    n->enclave = enclave_create(options.entropy.data, &attestation);
    node_host host = {.context = n,
                      .send = post,
                      .reply = reply,
                      .report = report,
                      .tasks = task_queue_executor(&n->tasks),
                      .enclave = {n->enclave, enclave_serve},
                      .open_shard = open_shard,
                      .settle_shard = settle_shard,
                      .close_shard = close_shard,
                      .learned = learned};
    problem why;
    n->node = node_open(&options, &host, now(p), &why);
    if (!n->node) fail_msg("%s", why.message);
    buffer_free(&saved);
}

void past_stop(past *p, uint32_t index)
{
    past_node *n = &p->nodes[index];
    if (!n->node) return;
    while (node_flush(n->node)) task_queue_drain(&n->tasks);
    task_queue_discard(&n->tasks);
    node_close(n->node);
    enclave_destroy(n->enclave);
    buffer_free(&n->mail);
    n->node = NULL;
}

static void take_turn(past_node *n)
{
    node_set_time(n->node, now(n->past));
    for (decoder d = decoder_of(buffer_bytes(&n->mail)); d.rest.size > 0;) {
        uint32_t from = (uint32_t)decode_uint(&d);
        uint32_t shard = (uint32_t)decode_uint(&d);
        node_on_message(n->node, from, shard, decode_bytes(&d));
    }
    n->mail.size = 0;
    do node_step(n->node);
    while (task_queue_drain(&n->tasks) > 0);
    if (node_failure(n->node)) fail_msg("%s", node_failure(n->node)->message);
}

void past_wait(past *p, uint64_t duration_ms)
{
    for (uint64_t end_ms = p->now_ms + duration_ms; p->now_ms < end_ms; p->now_ms += TURN_MS)
        for (uint32_t i = 0; i < p->node_count; i++)
            if (p->nodes[i].node) take_turn(&p->nodes[i]);
}

/* Releases `body`. */
static void ask(past *p, request_kind kind, buffer body)
{
    p->replied = false;
    node_request(p->nodes[0].node, ++p->serial,
                 &(client_request){.kind = kind, .body = buffer_bytes(&body)});
    buffer_free(&body);
    for (uint64_t end_ms = p->now_ms + PATIENCE_MS; !p->replied; past_wait(p, TURN_MS))
        assert_true(p->now_ms < end_ms);
}

static void run(past *p, const char *contract, const char *function, uint32_t count,
                buffer arguments)
{
    buffer transaction = {0};
    encode_array(&transaction, 1);
    call_encode(&transaction, &(call){bytes_of_text(contract), bytes_of_text(function), count,
                                      buffer_bytes(&arguments)});
    key_pair admin = test_key(ROLE_ADMIN, 0);
    buffer signed_call = {0};
    envelope_encode(&signed_call, &p->genesis.network,
                    &(request_head){.expiry_ms = now(p).wall_ms + PATIENCE_MS},
                    buffer_bytes(&transaction), 1, &admin);
    buffer_free(&transaction);
    buffer_free(&arguments);
    ask(p, REQUEST_ENVELOPE, signed_call);
}

void past_begin(past *p)
{
    for (uint32_t i = 0; i < p->node_count; i++) past_start(p, i);
    buffer source = {0};
    assert_true(file_read(SHERD_SOURCE_DIR "/examples/bank.lua", MIB, &source, NULL));
    buffer arguments = {0};
    encode_text(&arguments, bytes_of_text("bank"));
    encode_bytes(&arguments, buffer_bytes(&source));
    buffer_free(&source);
    run(p, SYSTEM_CONTRACT, SYSTEM_DEPLOY, 2, arguments);
}

void past_end(past *p)
{
    past_wait(p, 3000);
    for (uint32_t i = 0; i < p->node_count; i++) past_stop(p, i);
}

void past_pay(past *p, uint32_t payments, int64_t amount)
{
    for (uint32_t i = 0; i < payments; i++) {
        char text[32];
        buffer arguments = {0};
        encode_text(&arguments, bytes_of_text("alice"));
        snprintf(text, sizeof text, "shop%u", i);
        encode_text(&arguments, bytes_of_text(text));
        snprintf(text, sizeof text, "%lld", (long long)amount);
        encode_text(&arguments, bytes_of_text(text));
        run(p, "bank", "pay", 3, arguments);
    }
}

void past_waive(past *p, uint32_t member)
{
    node_status status;
    assert_true(node_get_status(p->nodes[0].node, 0, &status));
    key_pair admin = test_key(ROLE_ADMIN, 0);
    buffer encoded = {0};
    waiver w = {.generation = status.term.generation, .node = member};
    waiver_sign(&encoded, &p->genesis.network, &w, &admin);
    ask(p, REQUEST_WAIVER, encoded);
}

static bool is_settled_after(const past *p, uint64_t version)
{
    for (uint32_t i = 0; i < p->node_count; i++) {
        if (!p->nodes[i].node) continue;
        const roster *r = atlas_roster(node_atlas(p->nodes[i].node));
        if (r->version <= version || roster_is_in_transition(r)) return false;
    }
    return true;
}

static void govern(past *p, const char *function, uint32_t count, buffer arguments)
{
    uint64_t version = atlas_roster(node_atlas(p->nodes[0].node))->version;
    run(p, SYSTEM_CONTRACT, function, count, arguments);
    for (uint64_t end_ms = p->now_ms + PATIENCE_MS; !is_settled_after(p, version);
         past_wait(p, TURN_MS))
        assert_true(p->now_ms < end_ms);
}

static buffer no_override(void)
{
    buffer arguments = {0};
    encode_bool(&arguments, false);
    return arguments;
}

void past_reshuffle(past *p)
{
    govern(p, SYSTEM_RESHUFFLE, 1, no_override());
}

void past_add_shard(past *p)
{
    govern(p, SYSTEM_ADD_SHARD, 1, no_override());
}

void past_add_node(past *p)
{
    uint32_t index = p->node_count++;
    assert_true(index < MAX_PAST_NODES);
    past_start(p, index);
    char name[16];
    char keys[2][2 * PUBLIC_KEY_BYTES + 1];
    snprintf(name, sizeof name, "node%u", index);
    key_pair identity = test_key(ROLE_IDENTITY, index);
    key_pair attestation = test_key(ROLE_ATTESTATION, index);
    hex_encode(public_key_bytes(&identity.public), keys[0]);
    hex_encode(public_key_bytes(&attestation.public), keys[1]);
    const char *texts[] = {name, name, keys[0], keys[1], "localhost:2", "http://localhost:1"};
    buffer arguments = {0};
    for (size_t i = 0; i < COUNT_OF(texts); i++) encode_text(&arguments, bytes_of_text(texts[i]));
    govern(p, SYSTEM_ADD_NODE, COUNT_OF(texts), arguments);
}

typedef struct {
    table_view *to;
    table_space space;
} table_copying;

static bool copy_entry(void *context, bytes key, bytes value)
{
    const table_copying *c = context;
    c->to->put(c->to, c->space, key, value);
    return true;
}

table *table_copy(table *original)
{
    table *copy = memory_table_create();
    table_copying c = {.to = copy->begin(copy, NULL)};
    original->refresh(original);
    for (c.space = SPACE_ENTRIES; c.space < SPACE_COUNT; c.space++)
        original->snapshot->scan(original->snapshot, c.space, BYTES_EMPTY, copy_entry, &c);
    assert_true(copy->commit(copy, NULL));
    return copy;
}

typedef struct {
    block_log *to;
    log_editor *edit;
    void *context;
} log_copying;

static bool copy_record(void *context, log_position at, uint8_t type, bytes payload, problem *why)
{
    (void)at, (void)why;
    const log_copying *c = context;
    buffer entry = {0};
    buffer_set(&entry, payload);
    if (c->edit(c->context, type, &entry)) log_append(c->to, type, buffer_bytes(&entry));
    buffer_free(&entry);
    return true;
}

static digest owner_of(const past_node *n, uint32_t shard)
{
    key_pair identity = test_key(ROLE_IDENTITY, n->index);
    return notes_owner(&n->past->genesis.network, shard, &identity.public);
}

disk *log_rewrite(const past_node *n, log_editor *edit, void *context)
{
    task_queue tasks = {0};
    disk *copy = memory_disk_create();
    log_options options = {.disk = copy,
                           .tasks = task_queue_executor(&tasks),
                           .owner = owner_of(n, n->past->genesis.nodes[n->index].shard)};
    log_copying c = {log_open(&options, 0, copy_record, NULL, NULL), edit, context};
    options.disk = past_store(n->past, n->index)->disk;
    block_log *original = log_open(&options, 0, copy_record, &c, NULL);
    assert_true(c.to && original);
    log_sync(c.to);
    task_queue_drain(&tasks);
    log_close(original);
    log_close(c.to);
    return copy;
}

void table_alter(table *copy, const past_node *n, uint32_t shard, void (*alter)(state *s))
{
    task_queue tasks = {0};
    digest owner = owner_of(n, shard);
    state *s = state_open(copy, task_queue_executor(&tasks), &owner, NULL);
    assert_non_null(s);
    alter(s);
    state_freeze(s);
    state_write_frozen(s);
    task_queue_drain(&tasks);
    state_close(s);
}
