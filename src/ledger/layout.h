/* Where the ledger keeps things in the state. A key's first byte says what it is. */
#pragma once

#include "base/buffer.h"
#include "base/limits.h"
#include "format/codec.h"
#include "format/placement.h"
#include "format/system.h"

typedef enum {
    SPACE_EVIDENCE = 'B', /* node (2 bytes): of the incarnation that it last registered */
    SPACE_CONTRACT = 'C', /* name: [version, source hash, source, functions] */
    SPACE_DATA = 'D',     /* the name's length, the contract's name, its key: the value */
    SPACE_ENVELOPE = 'E', /* id: time of completion (8 bytes), the body of ANSWER_OUTCOMES */
    SPACE_HANDOVER = 'H', /* shard (2 bytes), number (8): the certified handover */
    SPACE_MEMBER = 'M',   /* a client's public key: the byte 1 */
    SPACE_NEXT = 'N',     /* the contract that is being deployed, as under SPACE_CONTRACT */
    SPACE_PACKET = 'P',   /* peer (2 bytes), number (8): the running hash before it, the packet */
    SPACE_ROSTER = 'R',   /* the roster, once it is not genesis's */
    SPACE_SLOTS = 'S',    /* the owner of each slot, one byte each */
    SPACE_PROPOSAL = 'V', /* id: [expires_ms, [+ admin], << call >>] */
    SPACE_WORK = 'W',     /* number (4 bytes): a piece of the snapshot of unfinished work */
} key_space;

enum {
    MAX_DATA_KEY_BYTES = 2 + MAX_NAME_BYTES + MAX_KEY_BYTES,
    SMALL_KEY_BYTES = 1 + MAX_NAME_BYTES,
};

/* Each of these writes a key into `out`, and returns a view of it. */

static inline bytes layout_key(uint8_t out[SMALL_KEY_BYTES], key_space space, bytes rest)
{
    out[0] = (uint8_t)space;
    if (rest.size > 0) memcpy(out + 1, rest.data, rest.size);
    return bytes_of(out, 1 + rest.size);
}

static inline size_t layout_data_key_size(bytes contract, bytes key)
{
    return 2 + contract.size + key.size;
}

/* A data key also names the key in the lock table, and between shards. */
static inline bytes layout_data_key(uint8_t *out, bytes contract, bytes key)
{
    out[0] = SPACE_DATA;
    out[1] = (uint8_t)contract.size;
    if (contract.size > 0) memcpy(out + 2, contract.data, contract.size);
    if (key.size > 0) memcpy(out + 2 + contract.size, key.data, key.size);
    return bytes_of(out, layout_data_key_size(contract, key));
}

static inline bool layout_is_data_key(bytes key)
{
    return key.size > 2 && key.size <= MAX_DATA_KEY_BYTES && key.data[0] == SPACE_DATA;
}

static inline bytes layout_decode_data_key(decoder *d)
{
    bytes key = decode_bytes(d);
    if (!layout_is_data_key(key)) decoder_fail(d, "a key that is no contract's");
    return key;
}

static inline bytes layout_decode_value(decoder *d)
{
    bytes value = decode_bytes(d);
    if (value.size > MAX_VALUE_BYTES) decoder_fail(d, "a value that is too large");
    return value;
}

static inline uint32_t layout_slot(bytes data_key)
{
    return slot_of_key(bytes_after(data_key, 2 + (size_t)data_key.data[1]));
}

/* The built-in contract's keys stay with the directory, whatever their slots. */
static inline bool layout_is_system_key(bytes data_key)
{
    bytes name = bytes_of_text(SYSTEM_CONTRACT);
    return data_key.data[1] == name.size && bytes_has_prefix(bytes_after(data_key, 2), name);
}
