/* The limits that more than one module relies on. All replicas must agree on them. */
#pragma once

enum {
    KIB = 1024,
    MIB = 1024 * KIB,

    SLOT_COUNT = 4096,
    MAX_SHARDS = 256,
    MAX_COMMITTEE = 128,
    MAX_NODES = 4096, /* over a network's life: a node's number is never used again */
    MAX_ENROLLED_KEYS = 4096,
    MAX_ADMINS = 64,
    MAX_MEASUREMENTS = 16,
    MAX_ROSTER_BYTES = 512 * KIB,

    MAX_NAME_BYTES = 64, /* of a node, contract, function, parameter or event */
    MAX_KEY_BYTES = 256,
    MAX_VALUE_BYTES = 64 * KIB,
    MAX_VALUE_DEPTH = 32,
    MAX_CONTRACT_BYTES = 256 * KIB,

    MAX_ENVELOPE_BYTES = 1 * MIB,
    MAX_ENVELOPE_TRANSACTIONS = 1024,
    MAX_TRANSACTION_CALLS = 32,
    MAX_CALL_ARGUMENTS = 32,
    MAX_TRANSACTION_KEYS = 256,
    MAX_TRANSACTION_WRITE_BYTES = 512 * KIB, /* keys and values together */
    /* A transaction's outcome gets the lesser of its own limit and an even share of this. */
    MAX_OUTCOME_BYTES = 128 * KIB,
    MAX_ENVELOPE_OUTCOME_BYTES = 2 * MIB,
    MAX_SCAN_KEYS = 1000,
    MAX_SCAN_PAGE_BYTES = 512 * KIB,

    MAX_PACKET_BYTES = 768 * KIB,
    MAX_STREAM_BATCH_BYTES = 1536 * KIB,
    MAX_BLOCK_BYTES = 2 * MIB,
    MAX_BLOCK_ITEMS = 8192,
    MAX_PROOF_BYTES = 3 * MIB,
    MAX_RECEIPT_BYTES = 256 * MIB, /* it holds every handover since genesis */
    MAX_PEER_MESSAGE_BYTES = 8 * MIB,

    /* The sequence numbers above the low mark on which an enclave votes. */
    WINDOW_SLOTS = 64,
};
