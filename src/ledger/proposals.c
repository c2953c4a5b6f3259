#include "ledger/proposals.h"

#include "base/memory.h"
#include "ledger/fields.h"
#include "ledger/layout.h"
#include "ledger/shard.h"

enum {
    STEPS_PER_PROPOSAL = 100,
    PUBLIC_FIELDS = 5,
    LOWER_CASE_BIT = 0x20,
};

static bytes record_key(uint8_t out[SMALL_KEY_BYTES], const uint8_t *id)
{
    return layout_key(out, SPACE_PROPOSAL, bytes_of(id, PROPOSAL_ID_BYTES));
}

static bytes public_key_of(uint8_t out[MAX_DATA_KEY_BYTES], const uint8_t *id)
{
    char name[sizeof SYSTEM_PROPOSAL_PREFIX + 2 * PROPOSAL_ID_BYTES] = SYSTEM_PROPOSAL_PREFIX;
    hex_encode(bytes_of(id, PROPOSAL_ID_BYTES), name + strlen(SYSTEM_PROPOSAL_PREFIX));
    return layout_data_key(out, bytes_of_text(SYSTEM_CONTRACT), bytes_of_text(name));
}

/* Returns the call, and leaves `out` without it. */
static bytes decode_record(bytes record, proposal *out)
{
    decoder d = decoder_of(record);
    decode_tuple(&d, 3);
    out->expires_ms = decode_uint(&d);
    out->approval_count = (uint32_t)decode_array(&d, MAX_ADMINS);
    for (uint32_t i = 0; i < out->approval_count; i++) out->approvals[i] = decode_public_key(&d);
    return decode_bytes(&d);
}

bool proposals_find_id(ledger *l, const uint8_t id[PROPOSAL_ID_BYTES], proposal *out)
{
    memcpy(out->id, id, PROPOSAL_ID_BYTES);
    uint8_t key[SMALL_KEY_BYTES];
    bytes record;
    if (!state_get(l->state, record_key(key, id), &record)) return false;
    buffer_set(&out->call, decode_record(record, out));
    return true;
}

void proposals_find_call(ledger *l, bytes encoded_call, proposal *out)
{
    digest hashed = hash_of(encoded_call);
    if (proposals_find_id(l, hashed.data, out)) return;
    buffer_set(&out->call, encoded_call);
    out->expires_ms = l->now_ms + l->genesis->settings.retention_ms;
}

static bool has_approved(const proposal *p, const public_key *admin)
{
    return public_key_is_among(admin, p->approvals, p->approval_count);
}

bool proposal_approve(proposal *p, const public_key *admin)
{
    if (has_approved(p, admin) || p->approval_count == MAX_ADMINS) return false;
    p->approvals[p->approval_count++] = *admin;
    return true;
}

bool proposal_withdraw(proposal *p, const public_key *admin)
{
    uint32_t before = p->approval_count;
    p->approval_count = 0;
    for (uint32_t i = 0; i < before; i++)
        if (!public_key_equal(&p->approvals[i], admin))
            p->approvals[p->approval_count++] = p->approvals[i];
    return p->approval_count < before;
}

/* A deployment shows the hash of its source, which is too large for a value. */
static void encode_arguments(buffer *out, const call *c)
{
    encode_array(out, c->argument_count);
    if (!bytes_equal(c->function, bytes_of_text(SYSTEM_DEPLOY))) {
        buffer_append(out, c->arguments);
        return;
    }
    decoder arguments = decoder_of(c->arguments);
    encode_text(out, decode_text(&arguments));
    digest source_hash = hash_of(decode_token(&arguments).string);
    encode_hex(out, digest_bytes(&source_hash));
}

static void publish(ledger *l, const proposal *p)
{
    decoder d = decoder_of(buffer_bytes(&p->call));
    call c = call_decode(&d);
    buffer *out = &l->scratch;
    out->size = 0;
    encode_map(out, PUBLIC_FIELDS);
    encode_hex(encode_field(out, "id"), bytes_of(p->id, sizeof p->id));
    encode_text(encode_field(out, "function"), c.function);
    encode_array(encode_field(out, "approvals"), p->approval_count);
    for (uint32_t i = 0; i < p->approval_count; i++)
        encode_hex(out, public_key_bytes(&p->approvals[i]));
    encode_arguments(encode_field(out, "arguments"), &c);
    encode_uint(encode_field(out, "expires_ms"), p->expires_ms);
    uint8_t key[MAX_DATA_KEY_BYTES];
    write_log_apply(&l->writes, public_key_of(key, p->id), buffer_bytes(out));
}

void proposals_store(ledger *l, const proposal *p)
{
    if (p->approval_count == 0) {
        proposals_close(l, p);
        return;
    }
    buffer *out = &l->scratch;
    out->size = 0;
    encode_array(out, 3);
    encode_uint(out, p->expires_ms);
    encode_array(out, p->approval_count);
    for (uint32_t i = 0; i < p->approval_count; i++) encode_public_key(out, &p->approvals[i]);
    encode_bytes(out, buffer_bytes(&p->call));
    uint8_t key[SMALL_KEY_BYTES];
    state_put(l->state, record_key(key, p->id), buffer_bytes(out));
    l->steps += out->size;
    l->bytes_since_checkpoint += out->size;
    publish(l, p);
    l->proposals_expire_ms = MIN_OF(l->proposals_expire_ms, p->expires_ms);
}

void proposals_close(ledger *l, const proposal *p)
{
    uint8_t key[MAX_DATA_KEY_BYTES];
    bytes record;
    if (!state_get(l->state, record_key(key, p->id), &record)) return;
    state_delete(l->state, record_key(key, p->id));
    write_log_apply(&l->writes, public_key_of(key, p->id), BYTES_EMPTY);
}

/* Looks for the proposals that an admin has approved, or else for the calls of a function, or else
 * for those that have expired. */
typedef struct {
    ledger *ledger;
    const public_key *admin;
    const char *function;
    bytes subject;
    buffer ids;              /* end to end */
    uint64_t next_expiry_ms; /* of the others */
} search;

static bool is_sought_call(const search *s, bytes encoded)
{
    decoder d = decoder_of(encoded);
    call c = call_decode(&d);
    if (!bytes_equal(c.function, bytes_of_text(s->function))) return false;
    decoder arguments = decoder_of(c.arguments);
    bytes first = decode_token(&arguments).string;
    if (s->subject.size == 0) return true;
    if (first.size != s->subject.size) return false;
    for (size_t i = 0; i < first.size; i++)
        if ((first.data[i] | LOWER_CASE_BIT) != (s->subject.data[i] | LOWER_CASE_BIT)) return false;
    return true;
}

static bool is_sought(const search *s, const proposal *p, bytes encoded_call)
{
    if (s->admin) return has_approved(p, s->admin);
    return s->function ? is_sought_call(s, encoded_call) : s->ledger->now_ms > p->expires_ms;
}

static bool consider_record(void *context, bytes key, bytes record)
{
    search *s = context;
    proposal p;
    bytes encoded_call = decode_record(record, &p);
    s->ledger->steps += STEPS_PER_PROPOSAL;
    if (key.size != 1 + PROPOSAL_ID_BYTES) return true;
    if (is_sought(s, &p, encoded_call))
        buffer_append(&s->ids, bytes_after(key, 1));
    else
        s->next_expiry_ms = MIN_OF(s->next_expiry_ms, p.expires_ms);
    return true;
}

static search search_for(ledger *l, search s)
{
    s.ledger = l;
    s.next_expiry_ms = NEVER;
    uint8_t key[SMALL_KEY_BYTES];
    bytes all = layout_key(key, SPACE_PROPOSAL, BYTES_EMPTY);
    state_scan(l->state, all, all, consider_record, &s);
    return s;
}

static void close_found(ledger *l, search found)
{
    for (size_t at = 0; at < found.ids.size; at += PROPOSAL_ID_BYTES) {
        proposal p = {0};
        memcpy(p.id, found.ids.data + at, PROPOSAL_ID_BYTES);
        proposals_close(l, &p);
    }
    l->proposals_expire_ms = found.next_expiry_ms;
    buffer_free(&found.ids);
}

void proposals_close_calls(ledger *l, const char *function, bytes subject)
{
    close_found(l, search_for(l, (search){.function = function, .subject = subject}));
}

uint32_t proposals_count_approved_by(ledger *l, const public_key *admin)
{
    search found = search_for(l, (search){.admin = admin});
    uint32_t count = (uint32_t)(found.ids.size / PROPOSAL_ID_BYTES);
    buffer_free(&found.ids);
    return count;
}

void proposals_withdraw_all(ledger *l, const public_key *admin)
{
    search found = search_for(l, (search){.admin = admin});
    for (size_t at = 0; at < found.ids.size; at += PROPOSAL_ID_BYTES) {
        proposal p = {0};
        if (proposals_find_id(l, found.ids.data + at, &p) && proposal_withdraw(&p, admin))
            proposals_store(l, &p);
        buffer_free(&p.call);
    }
    buffer_free(&found.ids);
}

void proposals_prune(ledger *l)
{
    if (l->now_ms > l->proposals_expire_ms) close_found(l, search_for(l, (search){0}));
}

void motion_save(const motion *m, buffer *out)
{
    encode_bytes(out, bytes_of(m->id, sizeof m->id));
    encode_uint(out, m->plan);
    encode_uint(out, m->epoch);
}

void motion_load(motion *m, decoder *d)
{
    decode_fixed(d, m->id, sizeof m->id);
    m->plan = decode_uint(d);
    m->epoch = decode_uint(d);
}
