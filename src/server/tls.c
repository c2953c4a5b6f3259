#include "server/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>

#include "base/memory.h"

enum {
    RECORD_BYTES = 16 * KIB,
    MAX_CERTIFICATE_BYTES = 4 * KIB,
};

struct tls_identity {
    const roster *known;
    public_key own_key;
    SSL_CTX *context;
    BIO_METHOD *memory;
};

struct tls_session {
    SSL *ssl;
    uint32_t peer; /* the one wanted, and then the one whose key was shown */
    bool key_accepted;
    bool key_refused;
    bool established;
    bytes received; /* during tls_session_receive */
    buffer *wire;
};

static int memory_read(BIO *bio, char *out, size_t room, size_t *size)
{
    tls_session *s = BIO_get_data(bio);
    BIO_clear_retry_flags(bio);
    *size = MIN_OF(room, s->received.size);
    if (*size == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(out, s->received.data, *size);
    s->received = bytes_after(s->received, *size);
    return 1;
}

static int memory_write(BIO *bio, const char *data, size_t size, size_t *written)
{
    tls_session *s = BIO_get_data(bio);
    buffer_append(s->wire, bytes_of(data, size));
    *written = size;
    return 1;
}

static long memory_control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static int node_of_certificate(const tls_identity *identity, const X509 *certificate)
{
    const EVP_PKEY *shown = X509_get0_pubkey(certificate);
    public_key key;
    size_t size = sizeof key.data;
    if (!shown || !EVP_PKEY_is_a(shown, "ED25519") ||
        !EVP_PKEY_get_raw_public_key(shown, key.data, &size) ||
        public_key_equal(&key, &identity->own_key))
        return -1;
    for (uint32_t i = 0; i < identity->known->node_count; i++)
        if (public_key_equal(&key, &identity->known->nodes[i].identity)) return (int)i;
    return -1;
}

/* Stands in for the whole of OpenSSL's chain verification. */
static int check_certificate(X509_STORE_CTX *store, void *identity)
{
    SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    tls_session *s = SSL_get_app_data(ssl);
    int shown = node_of_certificate(identity, X509_STORE_CTX_get0_cert(store));
    if (shown < 0 || (s->peer != ANY_PEER && s->peer != (uint32_t)shown)) {
        s->key_refused = true;
        X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_REJECTED);
        return 0;
    }
    s->peer = (uint32_t)shown;
    s->key_accepted = true;
    return 1;
}

/* Its dates are RFC 5280's way of saying "for ever". */
static bool use_self_signed(SSL_CTX *context, const key_pair *keys)
{
    EVP_PKEY *key = EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, keys->secret, SEED_BYTES);
    X509 *certificate = X509_new();
    bool used = key && certificate && ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1) &&
                ASN1_TIME_set(X509_getm_notBefore(certificate), 0) &&
                ASN1_TIME_set_string_X509(X509_getm_notAfter(certificate), "99991231235959Z") &&
                X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                           (const unsigned char *)"sherd", -1, -1, 0) &&
                X509_set_issuer_name(certificate, X509_get_subject_name(certificate)) &&
                X509_set_pubkey(certificate, key) && X509_sign(certificate, key, NULL) > 0 &&
                SSL_CTX_use_certificate(context, certificate) == 1 &&
                SSL_CTX_use_PrivateKey(context, key) == 1;
    X509_free(certificate);
    EVP_PKEY_free(key);
    return used;
}

/* No session is ever resumed, so every connection shows and proves its key. */
static bool configure(tls_identity *identity, const key_pair *keys)
{
    SSL_CTX *context = identity->context;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    SSL_CTX_set_cert_verify_callback(context, check_certificate, identity);
    SSL_CTX_set_max_cert_list(context, MAX_CERTIFICATE_BYTES);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_mode(context, SSL_MODE_NO_AUTO_CHAIN);
    return SSL_CTX_set_num_tickets(context, 0) &&
           SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) &&
           SSL_CTX_set_ciphersuites(context,
                                    "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256") &&
           SSL_CTX_set1_groups_list(context, "X25519") &&
           SSL_CTX_set1_sigalgs_list(context, "ed25519") && use_self_signed(context, keys) &&
           BIO_meth_set_read_ex(identity->memory, memory_read) &&
           BIO_meth_set_write_ex(identity->memory, memory_write) &&
           BIO_meth_set_ctrl(identity->memory, memory_control);
}

/* Also empties OpenSSL's queue of errors, which the next call must find empty. */
static const char *take_error(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "the peer ended the session";
}

tls_identity *tls_identity_create(const roster *known, const key_pair *identity, problem *why)
{
    tls_identity *made = NEW(tls_identity);
    made->known = known;
    made->own_key = identity->public;
    made->context = SSL_CTX_new(TLS_method());
    made->memory = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "sherd");
    if (made->context && made->memory && configure(made, identity)) return made;
    problem_set(why, PROBLEM_SYSTEM, "cannot set up TLS 1.3 with Ed25519: %s; check openssl.cnf",
                take_error());
    tls_identity_destroy(made);
    return NULL;
}

void tls_identity_destroy(tls_identity *identity)
{
    if (!identity) return;
    SSL_CTX_free(identity->context);
    BIO_meth_free(identity->memory);
    free(identity);
}

tls_session *tls_session_create(tls_identity *identity, uint32_t peer, buffer *wire)
{
    tls_session *s = NEW(tls_session);
    *s = (tls_session){.ssl = SSL_new(identity->context), .peer = peer, .wire = wire};
    BIO *bio = BIO_new(identity->memory);
    INVARIANT(s->ssl && bio);
    BIO_set_data(bio, s);
    BIO_set_init(bio, 1);
    SSL_set_bio(s->ssl, bio, bio);
    SSL_set_app_data(s->ssl, s);
    if (peer == ANY_PEER) {
        SSL_set_accept_state(s->ssl);
    } else {
        SSL_set_connect_state(s->ssl);
        SSL_do_handshake(s->ssl);
    }
    return s;
}

void tls_session_destroy(tls_session *s)
{
    SSL_free(s->ssl);
    free(s);
}

bool tls_session_receive(tls_session *s, bytes received, buffer *plain, problem *why)
{
    s->received = received;
    size_t size = 0;
    ERR_clear_error();
    while (SSL_read_ex(s->ssl, buffer_reserve(plain, RECORD_BYTES), RECORD_BYTES, &size)) {
        plain->size += size;
        s->established = s->key_accepted;
    }
    s->received = BYTES_EMPTY;
    if (SSL_get_error(s->ssl, 0) == SSL_ERROR_WANT_READ) {
        s->established = s->established || (s->key_accepted && SSL_is_init_finished(s->ssl));
        return true;
    }
    const char *reason = take_error();
    if (s->key_refused)
        return FAIL(why, PROBLEM_FORBIDDEN, "its key is not one that the roster expects here");
    return FAIL(why, PROBLEM_INVALID, "TLS: %s", reason);
}

uint32_t tls_session_peer(const tls_session *s)
{
    return s->established ? s->peer : ANY_PEER;
}

bool tls_session_send(tls_session *s, bytes plain)
{
    INVARIANT(s->established);
    size_t written = 0;
    if (plain.size == 0 || SSL_write_ex(s->ssl, plain.data, plain.size, &written)) return true;
    ERR_clear_error();
    return false;
}
