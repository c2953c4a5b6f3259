/* What clients ask, and the judgement of each answer. Each of these starts to send at once. */
#pragma once

#include "sim/clients.h"

void requests_deploy(world *w);

/* An envelope, a read, a scan, or an earlier envelope sent again or asked about. */
void requests_send_any(world *w);

/* A read, for which this member must order a block. */
void requests_send_to(machine *m, uint32_t shard);

/* Sends again some of the envelopes so far, all of which have been answered. */
void requests_resend_some(world *w);

/* Asks each shard until it has nothing left to do. */
void requests_await_calm(world *w);

/* Does that, and reads every account, list and slot. */
void requests_audit(world *w);

/* For a workload. Signs `transactions`, which it releases, for any home and as any client. */
void requests_send_work(world *w, errand *e, buffer *transactions);
/* The same, for this home and signer. */
void requests_send_signed(world *w, errand *e, uint32_t home, buffer *transactions,
                          const key_pair *signer);
/* Sets the head of `q`. */
void requests_send_query(world *w, errand e, uint32_t home, query q);
/* Whether the answer is of this kind. Any other is a violation. */
bool requests_expect(world *w, const errand *e, const answer *a, answer_kind kind);
/* Whether the answer says so, and some clock that a leader could use agrees. */
bool requests_has_expired(world *w, const errand *e, const answer *a);
