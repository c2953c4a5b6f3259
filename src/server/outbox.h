/* What one class of traffic has for one peer, and the channel that is dialled to carry it.
 *
 *     idle ──a message──▶ looking up ──▶ dialling ──▶ open
 *       ▲                      │ failed      │ failed    │ lost
 *       └──── backing off ◀────┴─────────────┴───────────┘       what was queued is dropped */
#pragma once

#include "server/channel.h"
#include "server/peers.h"

typedef struct outbox outbox;

/* Borrows `setup` and `commons`. */
outbox *outbox_create(const peers_setup *setup, channel_commons *commons, uint32_t peer,
                      traffic_class traffic);
void outbox_destroy(outbox *o);

/* Copies the message, or drops it if the queue is full. */
void outbox_add(outbox *o, uint32_t shard, bytes message);
/* Sends what was added, or starts to dial. */
void outbox_flush(outbox *o);

/* The peer is known to be up: stops backing off. */
void outbox_hurry(outbox *o);
void outbox_trim(outbox *o);
