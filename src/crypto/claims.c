#include "crypto/claims.h"

typedef struct {
    public_key key;
    signature claimed;
    uint64_t message_size; /* the message follows */
} claim_head;

/* Reads the claim at `*offset` and steps past it. */
static bytes next_claim(const buffer *list, size_t *offset, claim_head *head)
{
    memcpy(head, list->data + *offset, sizeof *head);
    bytes message = bytes_of(list->data + *offset + sizeof *head, head->message_size);
    *offset += sizeof *head + message.size;
    return message;
}

/* Later passes add claims in the same order but may leave some out, so search onward. */
static bool find_proven(claims *c, const claim_head *wanted, bytes message)
{
    for (size_t offset = c->cursor; offset < c->proven.size;) {
        claim_head head;
        bytes held = next_claim(&c->proven, &offset, &head);
        if (memcmp(&head, wanted, sizeof head) == 0 && bytes_equal(held, message)) {
            c->cursor = offset;
            return true;
        }
    }
    return false;
}

static bool find_proven_anywhere(claims *c, const claim_head *wanted, bytes message)
{
    if (find_proven(c, wanted, message)) return true;
    c->cursor = 0;
    return find_proven(c, wanted, message);
}

void claims_add(claims *c, const public_key *key, bytes message, const signature *claimed)
{
    claim_head head = {*key, *claimed, message.size};
    if (find_proven_anywhere(c, &head, message)) return;
    buffer_append(&c->unproven, bytes_of(&head, sizeof head));
    buffer_append(&c->unproven, message);
    c->unproven_count++;
}

bool claims_proven(const claims *c)
{
    return c->unproven.size == 0;
}

bool claims_some_hold(const claims *c, size_t first, size_t end)
{
    if (first >= c->unproven_count) return true;
    for (size_t number = 0, offset = 0; number < end && offset < c->unproven.size; number++) {
        claim_head head;
        bytes message = next_claim(&c->unproven, &offset, &head);
        if (number >= first && !signature_holds(&head.key, message, &head.claimed)) return false;
    }
    return true;
}

void claims_accept(claims *c)
{
    if (c->proven.size == 0) {
        buffer emptied = c->proven;
        c->proven = c->unproven;
        c->unproven = emptied;
    } else {
        buffer_append(&c->proven, buffer_bytes(&c->unproven));
        c->unproven.size = 0;
    }
    c->unproven_count = 0;
}

bool claims_verify(claims *c)
{
    if (!claims_some_hold(c, 0, SIZE_MAX)) return false;
    claims_accept(c);
    return true;
}

void claims_rewind(claims *c)
{
    c->unproven.size = 0;
    c->unproven_count = 0;
    c->cursor = 0;
}

void claims_free(claims *c)
{
    buffer_free(&c->proven);
    buffer_free(&c->unproven);
    c->unproven_count = 0;
    c->cursor = 0;
}
