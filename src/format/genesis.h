/* Genesis: what a network is at its start. It is a JSON file. The network's id is the hash of
 * its contents in CBOR, so spacing and the order of fields do not matter. */
#pragma once

#include "format/committee.h"

enum {
    MAX_ADDRESS_BYTES = 280
};

typedef struct {
    char name[MAX_NAME_BYTES + 1];
    char organisation[MAX_NAME_BYTES + 1];
    uint32_t shard;         /* its first; this and `result_key` are zero for a node added later */
    public_key identity;    /* signs the node's own statements, and is its TLS key */
    public_key attestation; /* the software platform's key, which vouches for incarnations */
    public_key result_key;  /* signs result headers in the node's first committee */
    char peer_address[MAX_ADDRESS_BYTES]; /* HOST:PORT, with an IPv6 host in brackets */
    char url[MAX_ADDRESS_BYTES];          /* http://HOST:PORT, for clients */
} genesis_node;

typedef struct {
    uint64_t view_timeout_ms;   /* default 1,000: the wait for a leader, before backing off */
    uint64_t clock_skew_ms;     /* default 10,000: how far a fresh block's time may be off */
    uint64_t max_lifetime_ms;   /* default one day: how far ahead an expiry may lie */
    uint64_t retention_ms;      /* default 7 days: how long an outcome is remembered */
    uint64_t checkpoint_blocks; /* default 2,048: a checkpoint comes after this many blocks, */
    uint64_t checkpoint_bytes;  /* default 48 MiB: or this many bytes of blocks and writes */
    uint64_t epoch_ms;          /* default 0, for none: the time between scheduled reshuffles */
    uint64_t beacon_wait_ms;    /* default 5,000: Δ, the time for a draw to reach the directory */
    uint64_t seat_wait_ms;      /* default one hour: how long a handover waits for a joiner */
    uint64_t moves;             /* default 0, for log2 n: B, which is never more than f */
    uint64_t risk_bits;         /* default 0, for none: the bound on one reshuffle's risk, */
    uint64_t adversary_ppm;     /* default 125,000: if this share of the nodes is faulty */
} genesis_settings;

typedef enum {
    FORMATION_FIXED,  /* committees change only by an admin vote */
    FORMATION_RANDOM, /* dealt by the beacon, for the first time before any user's transaction */
    FORMATION_DEV,    /* the same, but genesis's committees serve users at once */
    FORMATION_COUNT,
} formation_kind;

typedef struct {
    char name[MAX_NAME_BYTES + 1];
    uint8_t nonce[16];                 /* tells apart two networks that are otherwise alike */
    char protocol[MAX_NAME_BYTES + 1]; /* "ahl+" or "pbft" */
    char platform[MAX_NAME_BYTES + 1]; /* "software" */
    formation_kind formation;          /* "fixed", "random" or "dev"; `pbft` has only the first */
    uint64_t vm_version;               /* pins what contracts mean */
    genesis_settings settings;
    uint32_t shard_count;
    uint32_t node_count;
    uint32_t admin_count;
    uint32_t client_count;
    genesis_node *nodes;        /* these three are from malloc, and genesis_free releases them */
    public_key *admins;         /* may write, and vote on changes */
    public_key *clients;        /* may write */
    uint32_t measurement_count; /* with none, an enclave may have any */
    digest measurements[MAX_MEASUREMENTS];

    /* Derived by genesis_seal. */
    digest network;
    bool attested;         /* whether enclaves sign the votes */
    committee *committees; /* by shard; members in the order of `nodes` */
} genesis;

/* Zeroes `g` and sets the default protocol, platform, formation (`fixed`), VM version and settings.
 */
void genesis_start(genesis *g);
/* Checks a genesis that was filled by hand, and derives its id and committees. */
bool genesis_seal(genesis *g, problem *why);
/* Parses and seals. On failure there is nothing to free. */
bool genesis_parse(bytes json, genesis *out, problem *why);
void genesis_print(const genesis *g, buffer *json);
void genesis_free(genesis *g);

/* -1 when there is none. */
int genesis_node_with_identity(const genesis *g, const public_key *identity);

const char *formation_name(formation_kind formation);
/* False if no formation has that name. */
bool formation_named(bytes name, formation_kind *out);
/* Checks a node's names and addresses. The problem starts with the name of the field. */
bool genesis_node_check(const genesis_node *n, problem *why);
