#include "consensus/cluster.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "support/network.h"

enum {
    ENTRY_HEAD_BYTES = 5,
    START_MS = 1000000
};

static void post(void *context, uint32_t member, bytes contents)
{
    seat *s = context;
    letter *l = NEW(letter);
    *l = (letter){.from = s->index, .to = member, .type = message_open(contents).type};
    buffer_set(&l->contents, contents);
    s->cluster->sent[l->type]++;
    letter **end = &s->cluster->mail;
    while (*end) end = &(*end)->next;
    *end = l;
}

static void ignore_report(void *context, const char *line)
{
    (void)context, (void)line;
}

static const char *name_member(void *context, uint32_t node)
{
    return ((seat *)context)->cluster->genesis.nodes[node].name;
}

static uint64_t append(void *context, uint8_t type, bytes record)
{
    buffer *log = &((seat *)context)->log;
    uint64_t position = log->size + 1;
    buffer_append_byte(log, type);
    buffer_append_big_endian(log, 4, record.size);
    buffer_append(log, record);
    return position;
}

static bool is_synced(void *context, uint64_t position)
{
    return position <= ((seat *)context)->synced;
}

bytes cluster_entry(const seat *s, uint64_t position)
{
    const uint8_t *entry = s->log.data + position - 1;
    return bytes_of(entry + ENTRY_HEAD_BYTES, load_big_endian(entry + 1, 4));
}

static bool read_at(void *context, uint64_t position, uint8_t *type, buffer *record)
{
    const seat *s = context;
    *type = s->log.data[position - 1];
    buffer_set(record, cluster_entry(s, position));
    return true;
}

static bool locate(void *context, uint64_t height, uint64_t *block_at, uint64_t *decision_at)
{
    const seat *s = context;
    if (height == 0 || height > s->height) return false;
    *block_at = s->positions[height][0];
    *decision_at = s->positions[height][1];
    return true;
}

static bool gather(void *context, bool only_if_full, block *next)
{
    seat *s = context;
    uint64_t reign = consensus_get_status(s->consensus).reign;
    if (reign != s->proposed_reign) s->proposed_request = 0;
    s->proposed_reign = reign;
    uint64_t request = MAX_OF(s->proposed_request, s->highest_request) + 1;
    if (only_if_full || request > s->cluster->requests) return false;
    if (s->cluster->now_ms < s->proposed_ms + s->dawdle_ms) return false;
    s->proposed_ms = s->cluster->now_ms;

    s->proposed_request = request;
    s->items.size = 0;
    block_item_encode(&s->items, (block_item){ITEM_QUERY, bytes_of(&request, sizeof request)});
    next->items = buffer_bytes(&s->items);
    next->item_count = 1;
    return true;
}

static verdict accept_block(void *context, const block *proposed, claims *needed)
{
    (void)context, (void)proposed, (void)needed;
    return VERDICT_DONE;
}

static bool is_ready(void *context)
{
    (void)context;
    return true;
}

static void deliver(void *context, const decided_block *decided)
{
    seat *s = context;
    cluster *k = s->cluster;
    assert_int_equal(decided->height, ++s->height);
    assert_true(s->height < CLUSTER_HEIGHTS);
    s->positions[s->height][0] = decided->block_position;
    s->positions[s->height][1] = decided->decision_position;

    uint64_t request = 0;
    decoder items = decoder_of(decided->contents.items);
    if (decided->contents.item_count > 0)
        memcpy(&request, block_item_decode(&items).encoded.data, sizeof request);
    if (request > s->highest_request) s->waiting_since_ms = NEVER;
    s->highest_request = MAX_OF(s->highest_request, request);
    if (s->height > k->height) {
        k->chain[++k->height] = decided->digest;
        k->carried[k->height] = request;
    }
    if (!digest_equal(&k->chain[s->height], &decided->digest))
        fail_msg("member %u forked at height %u", s->index, (unsigned)s->height);
    if (request > 0 && request == k->reopening_request) consensus_reopen(s->consensus, &k->next);
}

static void set_time(seat *s)
{
    uint64_t now_ms = s->cluster->now_ms;
    consensus_set_time(s->consensus, (instant){now_ms + (uint64_t)s->skew_ms, now_ms});
}

void cluster_crash(cluster *k, uint32_t index)
{
    seat *s = &k->seats[index];
    if (!s->consensus) return;
    consensus_destroy(s->consensus);
    enclave_destroy(s->enclave);
    s->consensus = NULL;
    s->log.size = s->synced;
    s->height = s->highest_request = s->proposed_reign = 0;
}

static void open_replica(cluster *k, uint32_t index, uint64_t least_handover)
{
    seat *s = &k->seats[index];
    s->waiting_since_ms = NEVER;

    consensus_host host = {s,
                           post,
                           ignore_report,
                           name_member,
                           append,
                           is_synced,
                           read_at,
                           locate,
                           gather,
                           accept_block,
                           is_ready,
                           deliver,
                           {s->enclave, enclave_serve}};
    problem why;
    digest entropy = hash_of(bytes_of(&k->incarnations, sizeof k->incarnations));
    s->consensus = consensus_create(&k->genesis, &k->first, &s->identity, &s->result_key, &entropy,
                                    &host, &why);
    assert_non_null(s->consensus);
    buffer record = {0};
    for (uint64_t at = 1; at <= s->log.size; at += ENTRY_HEAD_BYTES + record.size) {
        uint8_t type;
        read_at(s, at, &type, &record);
        if (!consensus_restore_record(s->consensus, at, type, buffer_bytes(&record), &why))
            fail_msg("%s", why.message);
    }
    buffer_free(&record);
    if (!s->wiped && !consensus_get_status(s->consensus).has_whole_log)
        consensus_declare_fresh(s->consensus, least_handover);
    uint32_t everyone[] = {0, 1, 2, 3, 4};
    memmove(everyone + index, everyone + index + 1, (CLUSTER_LIMIT - 1 - index) * sizeof *everyone);
    consensus_set_contacts(s->consensus, everyone, k->size - 1);
    set_time(s);
}

void cluster_restart(cluster *k, uint32_t index)
{
    cluster_crash(k, index);
    uint8_t seed[SEED_BYTES] = {0xEE};
    store_big_endian(seed + 1, 8, ++k->incarnations);
    key_pair attestation = test_key(ROLE_ATTESTATION, index);
    k->seats[index].enclave = enclave_create(seed, &attestation);
    open_replica(k, index, 0);
}

void cluster_come_back(cluster *k, uint32_t index, uint64_t handover)
{
    seat *s = &k->seats[index];
    enclave *kept = s->enclave;
    s->enclave = NULL;
    s->synced = 0;
    cluster_crash(k, index);
    s->enclave = kept;
    open_replica(k, index, handover);
}

void cluster_wipe(cluster *k, uint32_t index)
{
    k->seats[index].synced = k->seats[index].log.size = 0;
    k->seats[index].wiped = true;
    cluster_restart(k, index);
}

verdict cluster_tell(cluster *k, uint32_t from, uint32_t to, bytes contents)
{
    claims needed = {0};
    verdict given;
    while ((given = consensus_on_message(k->seats[to].consensus, from, contents, &needed)) ==
           VERDICT_UNPROVEN) {
        if (!claims_verify(&needed)) {
            given = VERDICT_INVALID;
            break;
        }
        claims_rewind(&needed);
    }
    claims_free(&needed);
    return given;
}

static void discard(letter *l)
{
    buffer_free(&l->contents);
    free(l);
}

static void step(seat *s)
{
    set_time(s);
    if (!s->disk_stuck && consensus_get_status(s->consensus).awaited_position > s->synced)
        s->synced = s->log.size;
    consensus_step(s->consensus);
    if (s->highest_request < s->cluster->requests)
        s->waiting_since_ms = MIN_OF(s->waiting_since_ms, s->cluster->now_ms);
    consensus_watch(s->consensus, s->waiting_since_ms);
    assert_null(consensus_failure(s->consensus));
}

/* A message takes one step to arrive. An early one is lost, so retransmission is tested too. */
void cluster_run(cluster *k, uint64_t duration_ms)
{
    for (uint64_t end_ms = k->now_ms + duration_ms; k->now_ms < end_ms;) {
        k->now_ms += CLUSTER_STEP_MS;
        letter *arriving = k->mail;
        k->mail = NULL;
        for (letter *next; arriving; arriving = next) {
            next = arriving->next;
            if (k->seats[arriving->to].consensus && !(k->loses && k->loses(k, arriving)))
                cluster_tell(k, arriving->from, arriving->to, buffer_bytes(&arriving->contents));
            discard(arriving);
        }
        for (uint32_t i = 0; i < k->size; i++)
            if (k->seats[i].consensus) step(&k->seats[i]);
    }
}

uint64_t cluster_submit(cluster *k)
{
    return ++k->requests;
}

charter cluster_charter(const cluster *k, const uint32_t *nodes, uint32_t count)
{
    charter made = k->everyone;
    made.committee.size = count;
    committee_set_thresholds(&made.committee, k->genesis.attested);
    for (uint32_t member = 0; member < count; member++) {
        made.committee.members[member] = k->everyone.committee.members[nodes[member]];
        made.keys[member] = k->everyone.keys[nodes[member]];
        made.voting_keys[member] = k->everyone.voting_keys[nodes[member]];
    }
    return made;
}

cluster *cluster_start(uint32_t size)
{
    return cluster_start_with("ahl+", size);
}

cluster *cluster_start_with(const char *protocol, uint32_t size)
{
    return cluster_start_with_followers(protocol, size, 0);
}

cluster *cluster_start_with_followers(const char *protocol, uint32_t seats, uint32_t followers)
{
    uint32_t size = seats + followers;
    cluster *k = NEW(cluster);
    test_genesis(&k->genesis, 1, size, NULL, 0);
    snprintf(k->genesis.protocol, sizeof k->genesis.protocol, "%s", protocol);
    assert_true(genesis_seal(&k->genesis, NULL));
    roster listed;
    roster_at_genesis(&k->genesis, &listed);
    assert_true(roster_first_charter(&listed, &k->genesis, 0, &k->everyone));
    roster_free(&listed);
    k->first = cluster_charter(k, (const uint32_t[]){0, 1, 2, 3, 4}, seats);
    k->size = size;
    k->now_ms = START_MS;
    for (uint32_t i = 0; i < size; i++) {
        k->seats[i].cluster = k;
        k->seats[i].index = i;
        k->seats[i].identity = test_key(ROLE_IDENTITY, i);
        k->seats[i].result_key = test_key(ROLE_RESULT, i);
        cluster_restart(k, i);
    }
    cluster_run(k, 1000);
    assert_settled(k);
    return k;
}

void cluster_free(cluster *k)
{
    for (uint32_t i = 0; i < k->size; i++) {
        cluster_crash(k, i);
        buffer_free(&k->seats[i].log);
        buffer_free(&k->seats[i].items);
    }
    for (letter *next; k->mail; k->mail = next) {
        next = k->mail->next;
        discard(k->mail);
    }
    genesis_free(&k->genesis);
    free(k);
}

consensus_status status_of(const cluster *k, uint32_t index)
{
    return consensus_get_status(k->seats[index].consensus);
}

void assert_settled(const cluster *k)
{
    for (uint32_t i = 0; i < k->size; i++) {
        if (!k->seats[i].consensus) continue;
        assert_true(status_of(k, i).voting == (k->seats[i].consensus->self != NO_SEAT));
        assert_int_equal(k->seats[i].height, k->height);
        assert_int_equal(k->seats[i].highest_request, k->requests);
    }
}

vote_kind vote_kind_of(const letter *l)
{
    message m = message_open(buffer_bytes(&l->contents));
    return l->type == MESSAGE_VOTE ? (vote_kind)decode_uint(&m.fields) : VOTE_KIND_COUNT;
}

static bool keep_the_decision_at_member_0(cluster *k, const letter *l)
{
    (void)k;
    return l->from == 2 || l->to == 2 ||
           (l->from == 0 && (vote_kind_of(l) == VOTE_COMMIT || l->type == MESSAGE_DECISIONS));
}

uint64_t decide_at_member_0_alone(cluster *k)
{
    assert_int_equal(status_of(k, 0).leader, 0);
    k->loses = keep_the_decision_at_member_0;
    cluster_submit(k);
    cluster_run(k, 200);
    assert_int_equal(k->seats[0].highest_request, k->requests);
    assert_int_equal(k->seats[1].height, k->height - 1);
    k->loses = NULL;
    return k->height;
}
