/*     hashed = 0x01 depth:2 path present:4 hash:32...     bit i of `present` is child i
 *     stored = hashed number:8...                          0 for a child that is a chunk */
#include "store/branch.h"

#include "store/entries.h"

enum {
    DEPTH_BYTES = 2,
    PRESENT_BYTES = 4,
    NUMBER_BYTES = 8,
};

void chunk_append(buffer *out, bytes key, bytes value)
{
    uint8_t *to = buffer_extend(out, KEY_SIZE_BYTES + key.size + VALUE_SIZE_BYTES + value.size);
    store_big_endian(to, KEY_SIZE_BYTES, key.size);
    to = mempcpy(to + KEY_SIZE_BYTES, key.data, key.size);
    store_big_endian(to, VALUE_SIZE_BYTES, value.size);
    if (value.size > 0) memcpy(to + VALUE_SIZE_BYTES, value.data, value.size);
}

static bool take_sized(bytes *rest, size_t width, bytes *out)
{
    if (rest->size < width) return false;
    *out = bytes_of(rest->data + width, load_big_endian(rest->data, width));
    if (out->size > rest->size - width) return false;
    *rest = bytes_after(*rest, width + out->size);
    return true;
}

bool chunk_next(bytes *rest, bytes *key, bytes *value)
{
    return take_sized(rest, KEY_SIZE_BYTES, key) && take_sized(rest, VALUE_SIZE_BYTES, value) &&
           key->size > 0 && key->size <= MAX_STATE_KEY_BYTES && key->data[0] != STATE_LOCAL;
}

static bytes number_key(uint8_t key[NUMBER_BYTES], uint64_t number)
{
    store_big_endian(key, NUMBER_BYTES, number);
    return bytes_of(key, NUMBER_BYTES);
}

static bool has_child(const branch *b, unsigned child)
{
    return b->children[child].kind != SUBTREE_EMPTY;
}

void branch_encode(buffer *out, const branch *b)
{
    uint32_t present = 0;
    for (unsigned i = 0; i < BRANCH_CHILDREN; i++) present |= (uint32_t)has_child(b, i) << i;
    buffer_append_byte(out, BRANCH_TAG);
    buffer_append_big_endian(out, DEPTH_BYTES, b->path.depth);
    buffer_append(out, path_bytes(&b->path));
    buffer_append_big_endian(out, PRESENT_BYTES, present);
    for (unsigned i = 0; i < BRANCH_CHILDREN; i++)
        if (has_child(b, i)) buffer_append(out, digest_bytes(&b->children[i].hash));
}

subtree branch_store(table_view *v, uint64_t number, const branch *b, buffer *scratch)
{
    scratch->size = 0;
    branch_encode(scratch, b);
    subtree stored = {SUBTREE_BRANCH, hash_of(buffer_bytes(scratch)), number};
    for (unsigned i = 0; i < BRANCH_CHILDREN; i++)
        if (has_child(b, i)) buffer_append_big_endian(scratch, NUMBER_BYTES, b->children[i].number);
    uint8_t key[NUMBER_BYTES];
    v->put(v, SPACE_TREE, number_key(key, number), buffer_bytes(scratch));
    return stored;
}

/* Returns the size of the hashed part, or 0 if it is malformed. */
static size_t decode_hashed(bytes encoded, branch *out)
{
    size_t offset = 1 + DEPTH_BYTES;
    if (encoded.size < offset || encoded.data[0] != BRANCH_TAG) return 0;
    out->path.depth = load_big_endian(encoded.data + 1, DEPTH_BYTES);
    size_t path_size = path_bytes(&out->path).size;
    if (path_size > MAX_STATE_KEY_BYTES || encoded.size < offset + path_size + PRESENT_BYTES)
        return 0;
    memcpy(out->path.data, encoded.data + offset, path_size);
    uint64_t present = load_big_endian(encoded.data + offset + path_size, PRESENT_BYTES);
    offset += path_size + PRESENT_BYTES;

    for (unsigned i = 0; i < BRANCH_CHILDREN; i++) {
        out->children[i] = (subtree){.kind = present >> i & 1 ? SUBTREE_CHUNK : SUBTREE_EMPTY};
        if (!has_child(out, i)) continue;
        if (encoded.size < offset + DIGEST_BYTES) return 0;
        memcpy(out->children[i].hash.data, encoded.data + offset, DIGEST_BYTES);
        offset += DIGEST_BYTES;
    }
    return offset;
}

bool branch_decode(bytes encoded, branch *out)
{
    return encoded.size > 0 && decode_hashed(encoded, out) == encoded.size;
}

static bool decode(bytes stored, const digest *expected, branch *out)
{
    size_t offset = decode_hashed(stored, out);
    digest actual = hash_of(bytes_of(stored.data, offset));
    if (offset == 0 || !digest_equal(&actual, expected)) return false;
    for (unsigned i = 0; i < BRANCH_CHILDREN; i++) {
        if (!has_child(out, i)) continue;
        if (stored.size < offset + NUMBER_BYTES) return false;
        out->children[i].number = load_big_endian(stored.data + offset, NUMBER_BYTES);
        if (out->children[i].number > 0) out->children[i].kind = SUBTREE_BRANCH;
        offset += NUMBER_BYTES;
    }
    return offset == stored.size;
}

bool branch_load(table_view *v, const subtree *wanted, branch *out)
{
    uint8_t key[NUMBER_BYTES];
    bytes stored;
    if (v->get(v, SPACE_TREE, number_key(key, wanted->number), &stored) &&
        decode(stored, &wanted->hash, out))
        return true;
    return state_damaged(&v->failure, "a branch of its Merkle tree does not match its hash");
}

void branch_erase(table_view *v, uint64_t number)
{
    uint8_t key[NUMBER_BYTES];
    v->erase(v, SPACE_TREE, number_key(key, number));
}
