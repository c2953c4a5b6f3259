#include "attest/sgx/pki.h"

#include <openssl/core_names.h>
#include <openssl/ecdsa.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509.h>

#include "attest/sgx/extension.h"
#include "base/memory.h"

enum {
    SCALAR_BYTES = 32,
    PLATFORM_CHAIN = 3,
    SIGNER_CHAIN = 2,
};

const p256_key INTEL_SGX_ROOT_KEY = {
    "\x0b\xa9\xc4\xc0\xc0\xc8\x61\x93\xa3\xfe\x23\xd6\xb0\x2c\xda\x10"
    "\xa8\xbb\xd4\xe8\x8e\x48\xb4\x45\x85\x61\xa3\x6e\x70\x55\x25\xf5"
    "\x67\x91\x8e\x2e\xdc\x88\xe4\x0d\x86\x0b\xd0\xcc\x4e\xe2\x6a\xac"
    "\xc9\x88\xe5\x05\xa9\x53\x55\x8c\x45\x3f\x6b\x09\x04\xae\x73\x94"};

/* NULL if the point is not on the curve. */
static EVP_PKEY *import_key(const p256_key *key)
{
    uint8_t point[1 + sizeof key->data] = {POINT_CONVERSION_UNCOMPRESSED};
    memcpy(point + 1, key->data, sizeof key->data);
    char curve[] = SN_X9_62_prime256v1;
    OSSL_PARAM fields[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, curve, 0),
        OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY, point, sizeof point),
        OSSL_PARAM_construct_end()};
    EVP_PKEY *imported = NULL;
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
    INVARIANT(context && EVP_PKEY_fromdata_init(context) == 1);
    EVP_PKEY_fromdata(context, &imported, EVP_PKEY_PUBLIC_KEY, fields);
    EVP_PKEY_CTX_free(context);
    return imported;
}

bool p256_verify(const p256_key *key, bytes message, bytes signature)
{
    if (signature.size != 2 * SCALAR_BYTES) return false;
    ECDSA_SIG *pair = ECDSA_SIG_new();
    INVARIANT(pair);
    ECDSA_SIG_set0(pair, BN_bin2bn(signature.data, SCALAR_BYTES, NULL),
                   BN_bin2bn(signature.data + SCALAR_BYTES, SCALAR_BYTES, NULL));
    uint8_t *der = NULL;
    int der_size = i2d_ECDSA_SIG(pair, &der);
    EVP_PKEY *imported = import_key(key);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool holds = imported && der_size > 0 && context &&
                 EVP_DigestVerifyInit(context, NULL, EVP_sha256(), NULL, imported) == 1 &&
                 EVP_DigestVerify(context, der, (size_t)der_size, message.data, message.size) == 1;
    EVP_MD_CTX_free(context);
    EVP_PKEY_free(imported);
    OPENSSL_free(der);
    ECDSA_SIG_free(pair);
    ERR_clear_error();
    return holds;
}

/* A point of another curve gives a key under which nothing verifies. A root could pair Intel's
 * point with a curve of its own, but OpenSSL refuses those in a chain. */
static bool read_key(const X509 *certificate, p256_key *out)
{
    const ASN1_BIT_STRING *bits = X509_get0_pubkey_bitstr(certificate);
    const uint8_t *point = bits ? ASN1_STRING_get0_data(bits) : NULL;
    if (!point || ASN1_STRING_length(bits) != 1 + sizeof out->data ||
        point[0] != POINT_CONVERSION_UNCOMPRESSED)
        return false;
    memcpy(out->data, point + 1, sizeof out->data);
    return true;
}

/* OpenSSL would otherwise ask the terminal for the password of a block that claims to need one. */
static int give_no_password(char *out, int size, int is_writing, void *context)
{
    (void)out, (void)size, (void)is_writing, (void)context;
    return -1;
}

static STACK_OF(X509) * read_chain(bytes pem)
{
    STACK_OF(X509) *chain = sk_X509_new_null();
    INVARIANT(chain);
    BIO *text = pem.size > 0 ? BIO_new_mem_buf(pem.data, (int)pem.size) : NULL;
    for (X509 *next; text && sk_X509_num(chain) <= PLATFORM_CHAIN &&
                     (next = PEM_read_bio_X509(text, NULL, give_no_password, NULL));)
        sk_X509_push(chain, next);
    BIO_free(text);
    return chain;
}

/* One that cannot be read is left out, and then found missing. */
static void add_crl(STACK_OF(X509_CRL) * crls, bytes der)
{
    X509_CRL *crl = der.size > 0 ? d2i_X509_CRL(NULL, &der.data, (long)der.size) : NULL;
    if (crl) sk_X509_CRL_push(crls, crl);
}

static bool report_fault(X509_STORE_CTX *context, problem *why)
{
    int fault = X509_STORE_CTX_get_error(context);
    bool is_untimely = fault == X509_V_ERR_CRL_HAS_EXPIRED || fault == X509_V_ERR_CRL_NOT_YET_VALID;
    return FAIL(why, PROBLEM_UNVERIFIED, "certificate %d: %s%s",
                X509_STORE_CTX_get_error_depth(context) + 1, X509_verify_cert_error_string(fault),
                is_untimely || fault == X509_V_ERR_UNABLE_TO_GET_CRL
                    ? "; fetch the collateral for this platform and time"
                    : "");
}

/* Takes the chain's last certificate on trust. */
static bool check_links(const pki_trust *trust, STACK_OF(X509) * chain, problem *why)
{
    STACK_OF(X509_CRL) *crls = sk_X509_CRL_new_null();
    X509_STORE *anchors = X509_STORE_new();
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    INVARIANT(crls && anchors && context);
    add_crl(crls, trust->root_crl);
    add_crl(crls, trust->pck_crl);
    int length = sk_X509_num(chain);
    bool holds = X509_STORE_add_cert(anchors, sk_X509_value(chain, length - 1)) == 1 &&
                 X509_STORE_CTX_init(context, anchors, sk_X509_value(chain, 0), chain) == 1;
    if (holds) {
        X509_STORE_CTX_set0_crls(context, crls);
        X509_STORE_CTX_set_time(context, 0, (time_t)trust->now_s);
        X509_STORE_CTX_set_flags(context, X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL |
                                              X509_V_FLAG_CHECK_SS_SIGNATURE);
    }
    holds = (holds && X509_verify_cert(context) == 1) || report_fault(context, why);
    if (holds && sk_X509_num(X509_STORE_CTX_get0_chain(context)) != length)
        holds = FAIL(why, PROBLEM_UNVERIFIED, "a certificate is not signed by the next");
    X509_STORE_CTX_free(context);
    X509_STORE_free(anchors);
    sk_X509_CRL_pop_free(crls, X509_CRL_free);
    return holds;
}

static bool is_named(const X509 *certificate, const char *name)
{
    char found[64];
    int size = X509_NAME_get_text_by_NID(X509_get_subject_name(certificate), NID_commonName, found,
                                         sizeof found);
    return size > 0 && bytes_equal(bytes_of(found, (size_t)size), bytes_of_text(name));
}

/* The name and the length keep one of Intel's keys from doing another's job. */
static bool check_chain(const pki_trust *trust, STACK_OF(X509) * chain, int length,
                        const char *leaf_name, p256_key *leaf_key, problem *why)
{
    if (sk_X509_num(chain) != length)
        return FAIL(why, PROBLEM_INVALID, "it is not %d certificates in PEM", length);
    p256_key root;
    if (!read_key(sk_X509_value(chain, length - 1), &root) ||
        memcmp(root.data, trust->root->data, sizeof root.data) != 0)
        return FAIL(why, PROBLEM_UNVERIFIED, "its root is not Intel's SGX root");
    const X509 *leaf = sk_X509_value(chain, 0);
    return check_links(trust, chain, why) &&
           ((is_named(leaf, leaf_name) && read_key(leaf, leaf_key)) ||
            FAIL(why, PROBLEM_UNVERIFIED, "its first certificate is not an \"%s\"", leaf_name));
}

static void free_chain(STACK_OF(X509) * chain)
{
    sk_X509_pop_free(chain, X509_free);
    ERR_clear_error();
}

bool pki_check_platform(const pki_trust *trust, bytes chain, sgx_platform *out, problem *why)
{
    STACK_OF(X509) *read = read_chain(chain);
    bool holds =
        check_chain(trust, read, PLATFORM_CHAIN, "Intel SGX PCK Certificate", &out->key, why) &&
        (extension_read_platform(sk_X509_value(read, 0), out) ||
         FAIL(why, PROBLEM_INVALID, "its first certificate does not describe an SGX platform"));
    free_chain(read);
    return holds;
}

bool pki_check_signer(const pki_trust *trust, bytes chain, p256_key *out, problem *why)
{
    STACK_OF(X509) *read = read_chain(chain);
    bool holds = check_chain(trust, read, SIGNER_CHAIN, "Intel SGX TCB Signing", out, why);
    free_chain(read);
    return holds;
}
