/* This shard's copy of the directory: the enrolled clients, which shard owns each slot, and the
 * contracts. It lives in the state; what is here is an index to it. */
#pragma once

#include "base/map.h"
#include "contract/contract.h"
#include "format/genesis.h"
#include "format/placement.h"
#include "ledger/writes.h"

enum {
    MAX_CONTRACTS = 1024
};

typedef struct {
    uint64_t version;
    contract_code code;
    bytes functions;
} deployed_contract;

typedef struct {
    state *state; /* borrowed */
    uint32_t highest_owner;
    uint8_t owners[SLOT_COUNT];
    map versions;       /* a uint64_t for each contract's name */
    buffer cached_name; /* of `cached`; empty for none */
    deployed_contract cached;
    buffer next_name; /* of the contract that is being deployed; empty for none */
    bool holding;     /* runs of that contract are held back */
} directory;

/* Writes what genesis says into an empty state. A shard that genesis lacks gets no clients. */
void directory_seed(state *s, const genesis *g, uint32_t shard);
/* False if the state holds no sound directory. Close it either way. */
bool directory_open(directory *dir, state *s);
void directory_close(directory *dir);
/* Drops the views of the state, which need not outlast a block. */
void directory_start_block(directory *dir);

bool directory_has_client(directory *dir, const public_key *key);
void directory_set_client(directory *dir, const public_key *key, bool is_enrolled);
uint32_t directory_count_clients(directory *dir);

uint32_t directory_owner(const directory *dir, bytes key);
/* Call it after changing `owners`. */
void directory_store_owners(directory *dir);

/* Takes a client's or a contract's record as another shard's state has it. False for any other. */
bool directory_copy_record(directory *dir, bytes key, bytes record);

/* NULL if there is none. The struct lasts until the next call, and its views for the block, or
 * until the contract is replaced. */
const deployed_contract *directory_contract(directory *dir, bytes name);
bool directory_holds_back(const directory *dir, bytes name);
/* Appends [* [name, version]], by name. */
void directory_list_contracts(const directory *dir, buffer *out);
/* Appends their names as "a, b". */
void directory_name_contracts(const directory *dir, buffer *out);

void deployed_contract_encode(buffer *out, const deployed_contract *contract);

/* The three steps of a deployment. Each does nothing, and returns false, when out of turn. */
bool directory_stage(directory *dir, bytes name, bytes encoded_contract);
bool directory_hold(directory *dir);
bool directory_switch(directory *dir, write_log *writes);

void directory_save(const directory *dir, buffer *out);
void directory_load(directory *dir, decoder *d);
