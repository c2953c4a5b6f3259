/* This shard's committee, and its steps toward the target that the directory has set.
 *
 *     a plan ─▶ the next members say READY ─▶ handover ─▶ SEAL ─▶ report ─▶ the next step
 *
 * A member with a new result key makes a step of its own, with the same members. If the next
 * members have no quorum by the deadline, a leaver that says READY *stands in* for a silent member
 * that was to leave later. */
#pragma once

#include "ledger/ledger.h"
#include "ledger/muster.h"

typedef struct {
    charter charter;
    committee previous;
    unsealed_handover unsealed;
    uint64_t plan;        /* that `next` follows from */
    muster next;          /* the members themselves, once they are the target */
    bool is_moving;       /* they are not */
    bool takes_stand_ins; /* they have missed the deadline */
    bool is_rekeying;     /* a member has asked for a step */
    member_list rekeyed;  /* those that have done so under this plan, for a seat that had a key */
    bool owes_report;
} seating;

void seats_start(ledger *l, const charter *first);
void seats_close(seating *s);

/* Whether a handover waits for nodes to be ready. */
bool seats_has_step(const ledger *l);
uint64_t seats_due_ms(const ledger *l);

bool seats_want_ready(const ledger *l, const bulletin *b);
void seats_on_ready(ledger *l, const bulletin *b);
bool seats_want_seal(const ledger *l, const bulletin *b);
void seats_on_seal(ledger *l, const bulletin *b);

/* Has this block's header name `successor`. Nothing may be unsealed. */
void seats_install(ledger *l, const committee *successor);
/* Follows the roster, reports to the directory, and hands over if it is time. */
void seats_end_block(ledger *l);

void seats_save(const seating *s, buffer *out);
void seats_load(ledger *l, decoder *d);
