#include "ledger/directory.h"

#include <stdlib.h>

#include "base/memory.h"
#include "ledger/layout.h"

_Static_assert(MAX_SHARDS <= 256, "a slot's owner takes one byte");

static void put_client(state *s, const public_key *client)
{
    uint8_t key[SMALL_KEY_BYTES];
    state_put(s, layout_key(key, SPACE_MEMBER, public_key_bytes(client)), bytes_of("\1", 1));
}

void directory_seed(state *s, const genesis *g, uint32_t shard)
{
    for (uint32_t i = 0; shard < g->shard_count && i < g->client_count; i++)
        put_client(s, &g->clients[i]);
    uint8_t owners[SLOT_COUNT];
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        owners[slot] = (uint8_t)slot_first_owner(slot, g->shard_count);
    uint8_t key[SMALL_KEY_BYTES];
    state_put(s, layout_key(key, SPACE_SLOTS, BYTES_EMPTY), bytes_of(owners, sizeof owners));
}

void deployed_contract_encode(buffer *out, const deployed_contract *contract)
{
    encode_array(out, 4);
    encode_uint(out, contract->version);
    encode_digest(out, &contract->code.source_hash);
    encode_bytes(out, contract->code.source);
    encode_bytes(out, contract->functions);
}

static bool deployed_contract_decode(bytes encoded, deployed_contract *out)
{
    decoder d = decoder_of(encoded);
    decode_tuple(&d, 4);
    out->version = decode_uint(&d);
    out->code.source_hash = decode_digest(&d);
    out->code.source = decode_bytes(&d);
    out->functions = decode_bytes(&d);
    return decoder_finished(&d);
}

static bool index_contract(void *context, bytes key, bytes record)
{
    directory *dir = context;
    deployed_contract contract;
    if (!deployed_contract_decode(record, &contract)) return true;
    map_entry *entry = map_insert(&dir->versions, bytes_after(key, 1));
    free(entry->value);
    entry->value = memory_copy(&contract.version, sizeof contract.version);
    return true;
}

static void find_highest_owner(directory *dir)
{
    for (uint32_t slot = 0; slot < SLOT_COUNT; slot++)
        dir->highest_owner = MAX_OF(dir->highest_owner, dir->owners[slot]);
}

bool directory_open(directory *dir, state *s)
{
    *dir = (directory){.state = s};
    uint8_t key[SMALL_KEY_BYTES];
    bytes owners;
    if (!state_get(s, layout_key(key, SPACE_SLOTS, BYTES_EMPTY), &owners) ||
        owners.size != SLOT_COUNT)
        return false;
    memcpy(dir->owners, owners.data, SLOT_COUNT);
    find_highest_owner(dir);
    bytes contracts = layout_key(key, SPACE_CONTRACT, BYTES_EMPTY);
    state_scan(s, contracts, contracts, index_contract, dir);
    return true;
}

void directory_close(directory *dir)
{
    map_free(&dir->versions, free);
    buffer_free(&dir->cached_name);
    buffer_free(&dir->next_name);
}

void directory_start_block(directory *dir)
{
    dir->cached_name.size = 0;
}

bool directory_has_client(directory *dir, const public_key *key)
{
    uint8_t name[SMALL_KEY_BYTES];
    bytes record;
    return state_get(dir->state, layout_key(name, SPACE_MEMBER, public_key_bytes(key)), &record);
}

void directory_set_client(directory *dir, const public_key *key, bool is_enrolled)
{
    uint8_t name[SMALL_KEY_BYTES];
    if (is_enrolled)
        put_client(dir->state, key);
    else
        state_delete(dir->state, layout_key(name, SPACE_MEMBER, public_key_bytes(key)));
}

static bool count_record(void *count, bytes key, bytes record)
{
    (void)key;
    (void)record;
    ++*(uint32_t *)count;
    return true;
}

uint32_t directory_count_clients(directory *dir)
{
    uint8_t key[SMALL_KEY_BYTES];
    bytes clients = layout_key(key, SPACE_MEMBER, BYTES_EMPTY);
    uint32_t count = 0;
    state_scan(dir->state, clients, clients, count_record, &count);
    return count;
}

uint32_t directory_owner(const directory *dir, bytes key)
{
    return dir->highest_owner == 0 ? 0 : dir->owners[slot_of_key(key)];
}

void directory_store_owners(directory *dir)
{
    uint8_t key[SMALL_KEY_BYTES];
    state_put(dir->state, layout_key(key, SPACE_SLOTS, BYTES_EMPTY),
              bytes_of(dir->owners, SLOT_COUNT));
    find_highest_owner(dir);
}

bool directory_copy_record(directory *dir, bytes key, bytes record)
{
    deployed_contract contract;
    bool is_client = key.size == 1 + PUBLIC_KEY_BYTES && key.data[0] == SPACE_MEMBER;
    bool is_contract = name_is_valid(bytes_after(key, 1)) && key.data[0] == SPACE_CONTRACT &&
                       deployed_contract_decode(record, &contract);
    if (!is_client && !is_contract) return false;
    state_put(dir->state, key, record);
    if (is_contract) index_contract(dir, key, record);
    dir->cached_name.size = 0;
    return true;
}

const deployed_contract *directory_contract(directory *dir, bytes name)
{
    if (name.size == 0 || name.size > MAX_NAME_BYTES) return NULL;
    if (bytes_equal(name, buffer_bytes(&dir->cached_name))) return &dir->cached;
    dir->cached_name.size = 0;
    uint8_t key[SMALL_KEY_BYTES];
    bytes record;
    if (!state_get(dir->state, layout_key(key, SPACE_CONTRACT, name), &record) ||
        !deployed_contract_decode(record, &dir->cached))
        return NULL;
    buffer_set(&dir->cached_name, name);
    return &dir->cached;
}

bool directory_holds_back(const directory *dir, bytes name)
{
    return dir->holding && bytes_equal(name, buffer_bytes(&dir->next_name));
}

static int compare_names(const void *a, const void *b)
{
    return bytes_compare(map_entry_key(*(map_entry *const *)a),
                         map_entry_key(*(map_entry *const *)b));
}

/* The caller frees the array. */
static map_entry **contracts_by_name(const directory *dir)
{
    map_entry **sorted = NEW_ARRAY(map_entry *, dir->versions.count);
    size_t count = 0;
    MAP_EACH (entry, &dir->versions) sorted[count++] = entry;
    qsort(sorted, count, sizeof(map_entry *), compare_names);
    return sorted;
}

void directory_list_contracts(const directory *dir, buffer *out)
{
    map_entry **sorted = contracts_by_name(dir);
    encode_array(out, dir->versions.count);
    for (size_t i = 0; i < dir->versions.count; i++) {
        encode_array(out, 2);
        encode_text(out, map_entry_key(sorted[i]));
        encode_uint(out, *(const uint64_t *)sorted[i]->value);
    }
    free(sorted);
}

void directory_name_contracts(const directory *dir, buffer *out)
{
    map_entry **sorted = contracts_by_name(dir);
    for (size_t i = 0; i < dir->versions.count; i++)
        buffer_printf(out, "%s%.*s", i > 0 ? ", " : "", BYTES_PRINTF(map_entry_key(sorted[i])));
    free(sorted);
}

bool directory_stage(directory *dir, bytes name, bytes encoded_contract)
{
    deployed_contract contract;
    if (dir->next_name.size > 0 || !name_is_valid(name) ||
        !deployed_contract_decode(encoded_contract, &contract))
        return false;
    uint8_t key[SMALL_KEY_BYTES];
    state_put(dir->state, layout_key(key, SPACE_NEXT, BYTES_EMPTY), encoded_contract);
    buffer_set(&dir->next_name, name);
    return true;
}

bool directory_hold(directory *dir)
{
    if (dir->next_name.size == 0 || dir->holding) return false;
    dir->holding = true;
    return true;
}

bool directory_switch(directory *dir, write_log *writes)
{
    uint8_t next_room[SMALL_KEY_BYTES];
    bytes next_key = layout_key(next_room, SPACE_NEXT, BYTES_EMPTY);
    bytes record;
    if (!dir->holding || !state_get(dir->state, next_key, &record)) return false;

    uint8_t room[SMALL_KEY_BYTES];
    bytes key = layout_key(room, SPACE_CONTRACT, buffer_bytes(&dir->next_name));
    write_log_apply(writes, key, record);
    index_contract(dir, key, record);
    state_delete(dir->state, next_key);
    dir->cached_name.size = 0;
    dir->next_name.size = 0;
    dir->holding = false;
    return true;
}

void directory_save(const directory *dir, buffer *out)
{
    encode_bytes(out, buffer_bytes(&dir->next_name));
    encode_bool(out, dir->holding);
}

void directory_load(directory *dir, decoder *d)
{
    buffer_set(&dir->next_name, decode_bytes(d));
    dir->holding = decode_bool(d);
    if (dir->next_name.size > MAX_NAME_BYTES) decoder_fail(d, "a name that is too long");
}
