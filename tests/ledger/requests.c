#include "ledger/requests.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "format/json.h"
#include "ledger/borrower.h"

const char KV_CONTRACT[] =
    "local function fn(params, run) return { params = params, run = run } end\n"
    "local function add(key, n)\n"
    "  local sum = (ledger.get(key) or 0) + n\n"
    "  ledger.put(key, sum)\n"
    "  return sum\n"
    "end\n"
    "return {\n"
    "  get = fn({ 'key: string' }, function(key) return ledger.get(key) or 0 end),\n"
    "  put = fn({ 'key: string', 'value: json' }, function(key, value)\n"
    "    ledger.put(key, value) return true end),\n"
    "  delete = fn({ 'key: string' }, function(key) ledger.delete(key) return true end),\n"
    "  add = fn({ 'key: string', 'n: integer' }, add),\n"
    "  move = fn({ 'from: string', 'to: string', 'n: integer' }, function(from, to, n)\n"
    "    if add(from, -n) < 0 then ledger.abort('insufficient funds') end\n"
    "    return add(to, n) end),\n"
    "  lock = fn({ 'a: string', 'b: string' }, function(a, b)\n"
    "    ledger.lock(a, b) return true end),\n"
    "  fail = fn({}, function() ledger.abort('on purpose') end),\n"
    "  time = fn({}, function() return ledger.time() end),\n"
    "  emit = fn({}, function() ledger.emit('seen', 1) return true end),\n"
    "  walk = fn({ 'key: string' }, function(key)\n"
    "    local links = 0\n"
    "    while ledger.get(key) do key = ledger.get(key) links = links + 1 end\n"
    "    ledger.put(key, links)\n"
    "    return links end),\n"
    "  through = fn({ 'pointer: string' }, function(pointer)\n"
    "    return add(ledger.get(pointer), 1) end),\n"
    "  fill = fn({ 'prefix: string', 'count: integer', 'size: integer' }, function(p, n, size)\n"
    "    for i = 1, n do ledger.put(p .. i, string.rep('x', size)) end return n end),\n"
    "  grow = fn({ 'key: string', 'size: integer' }, function(key, size)\n"
    "    ledger.put(key, string.rep('x', size)) return size end),\n"
    "  measure = fn({ 'prefix: string', 'count: integer' }, function(p, n)\n"
    "    local keys, total = {}, 0\n"
    "    for i = 1, n do keys[i] = p .. i end\n"
    "    ledger.lock(table.unpack(keys))\n"
    "    for i = 1, n do total = total + #ledger.get(keys[i]) end return total end),\n"
    "  text = fn({ 'size: integer' }, function(size) return string.rep('x', size) end),\n"
    "  spin = fn({ 'key: string' }, function(key) add(key, 1) while true do end end),\n"
    "}\n";

cluster *cluster_with_kv(uint32_t shards, uint64_t checkpoint_blocks)
{
    return with_kv(cluster_start(shards, checkpoint_blocks, 1));
}

cluster *with_kv(cluster *c)
{
    request deployed = submit_deployment(c, 0, "kv", KV_CONTRACT);
    cluster_settle(c);
    assert_committed(c, deployed, "[1]");
    return c;
}

static const char *keep_text(cluster *c, const char *text)
{
    return (const char *)arena_copy(&c->memory, bytes_of(text, strlen(text) + 1)).data;
}

const char *key_on(cluster *c, uint32_t shard, uint32_t index)
{
    for (uint32_t number = 0;; number++) {
        char key[16];
        snprintf(key, sizeof key, "k%04u", number);
        if (ledger_owner_of_key(cluster_ledger(c, 0), bytes_of_text(key)) == shard && index-- == 0)
            return keep_text(c, key);
    }
}

static void encode_call(buffer *out, char *words)
{
    call parsed = {.contract = bytes_of_text(strtok_r(words, " .", &words))};
    parsed.function = bytes_of_text(strtok_r(NULL, " ", &words));
    buffer arguments = {0};
    for (const char *word; (word = strtok_r(NULL, " ", &words)); parsed.argument_count++) {
        problem why;
        if (!strchr("0123456789[\"", word[0]) && strcmp(word, "true") != 0 &&
            strcmp(word, "false") != 0)
            encode_text(&arguments, bytes_of_text(word));
        else if (!value_from_json_text(bytes_of_text(word), &arguments, &why))
            fail_msg("%s", why.message);
    }
    parsed.arguments = buffer_bytes(&arguments);
    call_encode(out, &parsed);
    buffer_free(&arguments);
}

static void encode_transaction(buffer *out, char *calls)
{
    size_t count = 1;
    for (const char *at = calls; *at; at++) count += *at == '&';
    encode_array(out, count);
    while (calls) encode_call(out, strsep(&calls, "&"));
}

request_head head_for(cluster *c, uint32_t home)
{
    request_head head = {.home = home, .expiry_ms = c->now_ms + LIFETIME_MS};
    store_big_endian(head.nonce, 8, c->nonce++);
    return head;
}

/* Frees `transactions`. */
static request sign(cluster *c, request_head head, buffer *transactions, uint32_t count)
{
    buffer encoded = {0};
    const digest *network = &c->genesis.network;
    envelope_encode(&encoded, network, &head, buffer_bytes(transactions), count, &c->signer);
    envelope e;
    problem why;
    if (!envelope_decode(buffer_bytes(&encoded), network, &e, &why)) fail_msg("%s", why.message);
    request signed_request = {e.id, ITEM_ENVELOPE, arena_copy(&c->memory, e.encoded)};
    buffer_free(&encoded);
    buffer_free(transactions);
    return signed_request;
}

request envelope_of(cluster *c, request_head head, uint32_t copies, const char *script)
{
    buffer once = {0};
    uint32_t count = 0;
    char *copy = memory_copy(script, strlen(script) + 1);
    for (char *rest = copy; rest; count++) encode_transaction(&once, strsep(&rest, "|"));
    free(copy);
    buffer all = {0};
    for (uint32_t i = 0; i < copies; i++) buffer_append(&all, buffer_bytes(&once));
    buffer_free(&once);
    return sign(c, head, &all, count * copies);
}

request send_request(cluster *c, request r)
{
    cluster_add(c, request_id_home(&r.id), r.kind, r.encoded);
    return r;
}

__attribute__((format(printf, 4, 0))) static request
submit_formatted(cluster *c, uint32_t home, uint32_t copies, const char *script, va_list arguments)
{
    char text[4096];
    assert_in_range(vsnprintf(text, sizeof text, script, arguments), 1, sizeof text - 1);
    return send_request(c, envelope_of(c, head_for(c, home), copies, text));
}

request submit(cluster *c, uint32_t home, const char *script, ...)
{
    va_list arguments;
    va_start(arguments, script);
    request sent = submit_formatted(c, home, 1, script, arguments);
    va_end(arguments);
    return sent;
}

request submit_copies(cluster *c, uint32_t home, uint32_t copies, const char *script, ...)
{
    va_list arguments;
    va_start(arguments, script);
    request sent = submit_formatted(c, home, copies, script, arguments);
    va_end(arguments);
    return sent;
}

request submit_deployment(cluster *c, uint32_t home, const char *name, const char *source)
{
    buffer arguments = {0};
    encode_text(&arguments, bytes_of_text(name));
    encode_bytes(&arguments, bytes_of_text(source));
    buffer transaction = {0};
    encode_array(&transaction, 1);
    call_encode(&transaction, &(call){bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(SYSTEM_DEPLOY),
                                      2, buffer_bytes(&arguments)});
    buffer_free(&arguments);
    return send_request(c, sign(c, head_for(c, home), &transaction, 1));
}

request ask(cluster *c, uint32_t home, query q)
{
    q.head = head_for(c, home);
    buffer encoded = {0};
    query_encode(&encoded, &c->genesis.network, &q);
    problem why;
    if (!query_decode(buffer_bytes(&encoded), &c->genesis.network, &q, &why))
        fail_msg("%s", why.message);
    request asked = {q.id, ITEM_QUERY, arena_copy(&c->memory, q.encoded)};
    buffer_free(&encoded);
    return send_request(c, asked);
}

request ask_key(cluster *c, const char *contract, const char *key)
{
    query q = {.kind = QUERY_KEY, .contract = bytes_of_text(contract), .key = bytes_of_text(key)};
    return ask(c, ledger_owner_of_key(cluster_ledger(c, 0), q.key), q);
}

request ask_page(cluster *c, uint32_t home, const char *prefix, const char *after, uint32_t limit)
{
    return ask(c, home,
               (query){.kind = QUERY_SCAN,
                       .contract = bytes_of_text("kv"),
                       .key = bytes_of_text(prefix),
                       .has_after = after != NULL,
                       .after = bytes_of_text(after ? after : ""),
                       .limit = limit});
}

bool is_answered(cluster *c, request r)
{
    return cluster_answer(c, &r.id) != NULL;
}

const answer *answer_to(cluster *c, request r, answer_kind kind)
{
    assert_true(is_answered(c, r));
    const answer *a = &cluster_answer(c, &r.id)->answer;
    if (a->kind != kind) fail_msg("an answer of kind %d: %.*s", a->kind, BYTES_PRINTF(a->reason));
    return a;
}

outcome outcome_of(cluster *c, request r, uint32_t index)
{
    const answer *a = answer_to(c, r, ANSWER_OUTCOMES);
    assert_true(index < a->count);
    decoder items = decoder_of(a->items);
    for (uint32_t i = 0; i < index; i++) outcome_decode(&items);
    return outcome_decode(&items);
}

const char *json_text(cluster *c, bytes encoded_value)
{
    json_t *json = json_of_value(encoded_value);
    char *text = json_dumps(json, JSON_COMPACT | JSON_ENCODE_ANY);
    const char *kept = keep_text(c, text);
    free(text);
    json_decref(json);
    return kept;
}

void assert_all_committed(cluster *c, request r)
{
    const answer *a = answer_to(c, r, ANSWER_OUTCOMES);
    for (decoder items = decoder_of(a->items); items.rest.size > 0;) {
        outcome o = outcome_decode(&items);
        if (!o.committed) fail_msg("aborted: %.*s", BYTES_PRINTF(o.error));
    }
}

void assert_committed(cluster *c, request r, const char *results)
{
    assert_all_committed(c, r);
    assert_string_equal(json_text(c, outcome_of(c, r, 0).results), results);
}

void assert_aborted(cluster *c, request r, const char *part_of_error)
{
    outcome o = outcome_of(c, r, 0);
    assert_false(o.committed);
    char error[1024];
    snprintf(error, sizeof error, "%.*s", BYTES_PRINTF(o.error));
    assert_text_contains(error, part_of_error);
}

void assert_refused(cluster *c, request r, refusal expected)
{
    assert_int_equal(answer_to(c, r, ANSWER_REFUSED)->refused, expected);
}

void assert_kv(cluster *c, const char *key, const char *expected_json)
{
    cluster_settle(c);
    request asked = ask_key(c, "kv", key);
    cluster_settle(c);
    const answer *a = answer_to(c, asked, ANSWER_VALUE);
    assert_string_equal(a->found ? json_text(c, a->value) : "null", expected_json);
}

const answer *shard_status(cluster *c, uint32_t shard)
{
    cluster_settle(c);
    request asked = ask(c, shard, (query){.kind = QUERY_SHARD});
    cluster_block(c, shard);
    return answer_to(c, asked, ANSWER_SHARD);
}

request hold(cluster *c, uint32_t home, const char *key)
{
    request holder = submit(c, home, "kv.add %s 1", key);
    cluster_block(c, home);
    cluster_deliver(c, home, ledger_owner_of_key(cluster_ledger(c, 0), bytes_of_text(key)));
    return holder;
}

void assert_at_rest(cluster *c)
{
    cluster_settle(c);
    c->now_ms += COPY_MS;
    for (uint32_t shard = 0; shard < c->shard_count; shard++) {
        const answer *status = shard_status(c, shard);
        assert_int_equal(status->in_flight, 0);
        assert_int_equal(status->locks, 0);
        assert_int_equal(status->unacknowledged, 0);
        assert_true(ledger_due_ms(cluster_ledger(c, shard)) == NEVER);
    }
}
