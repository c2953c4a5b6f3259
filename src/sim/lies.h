/* Liars at large. Each runs a real node, and changes, delays or drops what that node says and
 * hears. The scenario says which lies its liars tell. */
#pragma once

#include "sim/network.h"

/* Whether this machine is a liar that tells this lie at present. */
bool lies_told(const machine *m, lie kind);

/* In place of network_send. */
void lies_send(parcel sent, traffic_class traffic);

/* Whether the machine throws this message away unread. */
bool lies_censor(machine *m, bytes encoded);

/* Perhaps replaces the proof that the machine's node has for a client. */
void lies_reply(machine *m, buffer *encoded_proof);
