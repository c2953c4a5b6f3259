/* Small services that every part of consensus uses. */
#include "consensus/engine.h"

#include <stdarg.h>
#include <stdio.h>

enum {
    SERVED_BYTES_PER_PERIOD = 4 * MIB,
    SERVING_COST_BYTES = 64 * KIB
};

buffer *message_start(consensus *c, message_type type)
{
    c->outgoing.size = 0;
    encode_uint(&c->outgoing, type);
    term_encode(&c->outgoing, c->term);
    return &c->outgoing;
}

void send_to_member(consensus *c, uint32_t member, bytes encoded)
{
    if (member != c->self) c->host.send(c->host.context, node_of(c, member), encoded);
}

void message_send(consensus *c, uint32_t member)
{
    send_to_member(c, member, buffer_bytes(&c->outgoing));
}

void message_send_node(consensus *c, uint32_t node)
{
    c->host.send(c->host.context, node, buffer_bytes(&c->outgoing));
}

contact_state *contact_of(consensus *c, uint32_t node)
{
    return SPARSE_AT(&c->contacts, node, contact_state);
}

bool may_serve(consensus *c, uint32_t node)
{
    return allowance_is_left(&contact_of(c, node)->served, c->now.steady_ms,
                             SERVED_BYTES_PER_PERIOD);
}

void message_serve(consensus *c, uint32_t node)
{
    contact_of(c, node)->served.spent += c->outgoing.size + SERVING_COST_BYTES;
    message_send_node(c, node);
}

void broadcast(consensus *c, bytes encoded)
{
    for (uint32_t member = 0; member < c->size; member++) send_to_member(c, member, encoded);
}

void message_broadcast(consensus *c)
{
    broadcast(c, buffer_bytes(&c->outgoing));
}

message message_open(bytes encoded)
{
    message m = {.whole = encoded, .fields = decoder_of(encoded)};
    m.type = (message_type)decode_below(&m.fields, MESSAGE_TYPE_COUNT);
    m.term = term_decode(&m.fields);
    return m;
}

verdict verdict_of_order(int order)
{
    return order > 0 ? VERDICT_EARLY : VERDICT_DONE;
}

bool is_proven(const message *m)
{
    return claims_proven(m->needed);
}

uint64_t write_urgently(consensus *c, entry_type type, bytes record)
{
    return c->awaited_position = c->host.write(c->host.context, (uint8_t)type, record);
}

bool is_durable(const consensus *c, uint64_t position)
{
    return c->host.is_durable(c->host.context, position);
}

void tell(consensus *c, const char *format, ...)
{
    char line[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    c->host.report(c->host.context, line);
}

uint32_t leader_of(const consensus *c, uint64_t view)
{
    return (uint32_t)((c->first_leader + view % c->size) % c->size);
}

uint32_t node_of(const consensus *c, uint32_t member)
{
    return c->generation.committee->members[member].node;
}

bool is_voter(const consensus *c)
{
    return c->self != NO_SEAT && c->failure.code == PROBLEM_NONE &&
           c->promised <= c->term.attempt && public_key_equal(&c->keys[c->self], &c->incarnation);
}

bool is_unformed(const consensus *c)
{
    return c->attested && c->term.generation == 0 && c->term.attempt == 0;
}

const char *name_of(const consensus *c, uint32_t member)
{
    return c->host.name(c->host.context, node_of(c, member));
}

signature sign_scratch(const consensus *c)
{
    return signature_make(c->identity, buffer_bytes(&c->scratch));
}

void claim_scratch(const consensus *c, uint32_t member, const signature *claimed, claims *needed)
{
    claims_add(needed, &generation_member(&c->generation, member)->identity,
               buffer_bytes(&c->scratch), claimed);
}

void gather_findings(const consensus *c, bool this_term_only, findings *out)
{
    decoder proof = decoder_of(buffer_bytes(&c->low_mark_proof));
    *out = (findings){.floor = mark_decode(&proof)};
    for (size_t i = 0; i < WINDOW_SLOTS; i++) {
        const slot *s = window_find(&c->window, c->low_mark + 1 + i);
        if (!s || s->prepared.size == 0) continue;
        decoder d = decoder_of(buffer_bytes(&s->prepared));
        certificate prepared = certificate_decode(&d);
        if (!this_term_only || term_compare(prepared.term, c->term) == 0)
            out->prepared[i] = prepared;
    }
}
