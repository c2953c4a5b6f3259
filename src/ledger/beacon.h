/* A round of the beacon, at the directory.
 *
 *     ROLL   each node registers one incarnation       f + 1 members close the roll as it stands
 *     DRAW   each of those draws on the challenge      f + 1 members close it; the lowest wins
 *
 * The challenge follows from the block that closes the roll, and a registration voids the closes
 * before it. So nobody knows the challenge while there is a choice of incarnations. */
#pragma once

#include "ledger/epoch_record.h"
#include "ledger/ledger.h"

typedef struct {
    bool is_registered;
    bool has_drawn;
    public_key incarnation;
} roll_entry;

/* Zeroed between rounds. A change of nodes starts a new one, so `roll` has all of the roster's. */
typedef struct {
    roll_entry *roll; /* by node */
    uint32_t node_count;
    uint32_t active_count;
    uint32_t roll_count;
    member_list closers; /* of the phase */
    uint32_t draw_count;
    epoch_draw lowest[MAX_EPOCH_DRAWS]; /* ascending */
    bool has_turned;                    /* the block in progress began this phase */
} beacon_round;

/* Abandons any round that is under way. */
void beacon_start_round(ledger *l);
/* Does that only if one is, after a change to who may draw or be dealt. */
void beacon_restart_round(ledger *l);
void beacon_free(beacon_round *round);

bool beacon_wants(const ledger *l, const bulletin *b);
void beacon_on_bulletin(ledger *l, const bulletin *b);
/* For a handover: the faulty members of two committees may be more than f. */
void beacon_forget_closers(beacon_round *round);
void beacon_end_block(beacon_round *round);

void beacon_save(const beacon_round *round, buffer *out);
void beacon_load(beacon_round *round, decoder *d, uint32_t node_count);
