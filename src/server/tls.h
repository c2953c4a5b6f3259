/* Mutual TLS 1.3 between nodes, from memory to memory. A certificate only carries a node's
 * identity key: the handshake proves that the peer holds it, and the roster says who that is.
 * Dates, names and issuers play no part, so nothing expires. */
#pragma once

#include "format/roster.h"

typedef struct tls_identity tls_identity;
typedef struct tls_session tls_session;

#define ANY_PEER UINT32_MAX

/* Borrows `known`, which may grow. */
tls_identity *tls_identity_create(const roster *known, const key_pair *identity, problem *why);
void tls_identity_destroy(tls_identity *identity);

/* Dials `peer`, or with ANY_PEER accepts any other node in the roster. Whatever must be sent is
 * appended to `wire`, which is borrowed, now and by the calls below. */
tls_session *tls_session_create(tls_identity *identity, uint32_t peer, buffer *wire);
void tls_session_destroy(tls_session *s);

/* Takes all that was received, and appends what it decrypts to `plain`. False ends the session. */
bool tls_session_receive(tls_session *s, bytes received, buffer *plain, problem *why);

/* ANY_PEER until the handshake is over. */
uint32_t tls_session_peer(const tls_session *s);

/* Only once the handshake is over. False ends the session. */
bool tls_session_send(tls_session *s, bytes plain);
