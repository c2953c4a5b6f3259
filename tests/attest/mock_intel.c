#include "attest/mock_intel.h"

#include <openssl/core_names.h>
#include <openssl/ecdsa.h>
#include <openssl/param_build.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "attest/sgx/extension.h"
#include "base/text.h"
#include "format/json.h"
#include "support/test.h"

enum {
    DAY_S = 24 * 3600,
    REPORT_BYTES = 384,
};

#define DATES "\"issueDate\":\"2025-06-19T00:00:00Z\",\"nextUpdate\":\"2025-07-19T00:00:00Z\","
#define FOUR(svn) "{\"svn\":" svn "},{\"svn\":" svn "},{\"svn\":" svn "},{\"svn\":" svn "}"
#define LEVEL(svn, pce)                                                                            \
    "{\"tcb\":{\"sgxtcbcomponents\":[" FOUR("1") "," FOUR("1") "," FOUR("1") "," FOUR(             \
        svn) "],\"pcesvn\":" pce "},"

static const char TCB_INFO[] =
    "{\"id\":\"SGX\",\"version\":3," DATES
    "\"fmspc\":\"0102030405AB\",\"pceId\":\"0000\",\"tcbType\":0,\"tcbLevels\":[" LEVEL(
        "5",
        "5") "\"tcbStatus\":\"UpToDate\"}," LEVEL("2",
                                                  "2") "\"tcbStatus\":\"ConfigurationNeeded\","
                                                       "\"advisoryIDs\":[\"SA-2\",\"SA-1\"]}]}";

static const char IDENTITY[] =
    "{\"id\":\"QE\",\"version\":2," DATES
    "\"miscselect\":\"00000001\",\"miscselectMask\":\"FFFFFFFF\",\"isvprodid\":1,"
    "\"attributes\":\"11000000000000000000000000000000\","
    "\"attributesMask\":\"FBFFFFFFFFFFFFFF0000000000000000\","
    "\"mrsigner\":\"AA00000000000000000000000000000000000000000000000000000000000000\","
    "\"tcbLevels\":[{\"tcb\":{\"isvsvn\":8},\"tcbStatus\":\"UpToDate\"},"
    "{\"tcb\":{\"isvsvn\":3},\"tcbStatus\":\"OutOfDate\",\"advisoryIDs\":[\"SA-3\",\"SA-1\"]}]}";

typedef struct {
    EVP_PKEY *key;
    X509 *certificate;
} holder;

static void append_der(buffer *out, uint8_t tag, bytes contents)
{
    buffer_append_byte(out, tag);
    size_t width = contents.size < 128 ? 0 : contents.size < 256 ? 1 : 2;
    buffer_append_byte(out, (uint8_t)(width ? 128 + width : contents.size));
    buffer_append_big_endian(out, width, contents.size);
    buffer_append(out, contents);
}

/* `arcs` follow the extension's own identifier. */
static void append_field(buffer *out, bytes arcs, uint8_t tag, bytes value)
{
    buffer oid = {0};
    buffer pair = {0};
    set_from_hex(&oid, "2a864886f84d010d01");
    buffer_append(&oid, arcs);
    append_der(&pair, V_ASN1_OBJECT, buffer_bytes(&oid));
    append_der(&pair, tag, value);
    append_der(out, 0x30, buffer_bytes(&pair));
    buffer_free(&oid);
    buffer_free(&pair);
}

static void add_sgx_extension(X509 *certificate)
{
    buffer tcb = {0};
    buffer fields = {0};
    buffer whole = {0};
    for (int number = 1; number <= SGX_TCB_COMPONENTS + 1; number++)
        append_field(&tcb, bytes_of((uint8_t[]){2, (uint8_t)number}, 2), V_ASN1_INTEGER,
                     bytes_of("\5", 1));
    append_field(&fields, bytes_of("\2", 1), 0x30, buffer_bytes(&tcb));
    append_field(&fields, bytes_of("\3", 1), V_ASN1_OCTET_STRING, bytes_of("\0\0", 2));
    append_field(&fields, bytes_of("\4", 1), V_ASN1_OCTET_STRING, bytes_of("\1\2\3\4\5\xab", 6));
    append_der(&whole, 0x30, buffer_bytes(&fields));

    ASN1_OCTET_STRING *value = ASN1_OCTET_STRING_new();
    ASN1_OCTET_STRING_set(value, whole.data, (int)whole.size);
    ASN1_OBJECT *oid = OBJ_txt2obj(SGX_EXTENSION_OID, 1);
    X509_EXTENSION *extension = X509_EXTENSION_create_by_OBJ(NULL, oid, 0, value);
    X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    ASN1_OBJECT_free(oid);
    ASN1_OCTET_STRING_free(value);
    buffer_free(&tcb);
    buffer_free(&fields);
    buffer_free(&whole);
}

typedef struct {
    const char *name;
    long serial;
    const holder *issuer; /* NULL for itself */
    bool is_ca;
    bool has_extension;
    bool has_expired;
    bool has_own_curve;
} terms;

/* A stranger's point, on a curve that has it for a generator, so that its private key is 1. */
static EVP_PKEY *borrow_point(void)
{
    EVP_PKEY *stranger = EVP_EC_gen("P-256");
    uint8_t *point;
    size_t size = EVP_PKEY_get1_encoded_public_key(stranger, &point);
    EC_GROUP *curve = EC_GROUP_new_by_curve_name(NID_X9_62_prime256v1);
    BIGNUM *numbers[] = {BN_new(), BN_new(), BN_new()};
    EC_GROUP_get_curve(curve, numbers[0], numbers[1], numbers[2], NULL);
    OSSL_PARAM_BLD *list = OSSL_PARAM_BLD_new();
    OSSL_PARAM_BLD_push_utf8_string(list, OSSL_PKEY_PARAM_EC_FIELD_TYPE, SN_X9_62_prime_field, 0);
    OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_EC_P, numbers[0]);
    OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_EC_A, numbers[1]);
    OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_EC_B, numbers[2]);
    OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_EC_ORDER, EC_GROUP_get0_order(curve));
    OSSL_PARAM_BLD_push_octet_string(list, OSSL_PKEY_PARAM_EC_GENERATOR, point, size);
    OSSL_PARAM_BLD_push_octet_string(list, OSSL_PKEY_PARAM_PUB_KEY, point, size);
    OSSL_PARAM_BLD_push_BN(list, OSSL_PKEY_PARAM_PRIV_KEY, BN_value_one());
    OSSL_PARAM *fields = OSSL_PARAM_BLD_to_param(list);

    EVP_PKEY *borrowed = NULL;
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "EC", NULL);
    EVP_PKEY_fromdata_init(context);
    assert_int_equal(EVP_PKEY_fromdata(context, &borrowed, EVP_PKEY_KEYPAIR, fields), 1);
    EVP_PKEY_CTX_free(context);
    OSSL_PARAM_free(fields);
    OSSL_PARAM_BLD_free(list);
    for (size_t i = 0; i < 3; i++) BN_free(numbers[i]);
    EC_GROUP_free(curve);
    OPENSSL_free(point);
    EVP_PKEY_free(stranger);
    return borrowed;
}

static holder certify(terms t)
{
    holder h = {t.has_own_curve ? borrow_point() : EVP_EC_gen("P-256"), X509_new()};
    const holder *issuer = t.issuer ? t.issuer : &h;
    X509_set_version(h.certificate, X509_VERSION_3);
    ASN1_INTEGER_set(X509_get_serialNumber(h.certificate), t.serial);
    X509_NAME_add_entry_by_txt(X509_get_subject_name(h.certificate), "CN", MBSTRING_ASC,
                               (const uint8_t *)t.name, -1, -1, 0);
    X509_set_issuer_name(h.certificate, X509_get_subject_name(issuer->certificate));
    ASN1_TIME_set(X509_getm_notBefore(h.certificate), MOCK_NOW_S - 100 * DAY_S);
    ASN1_TIME_set(X509_getm_notAfter(h.certificate),
                  MOCK_NOW_S + (t.has_expired ? -1 : 100 * DAY_S));
    X509_set_pubkey(h.certificate, h.key);
    BASIC_CONSTRAINTS constraints = {.ca = t.is_ca ? 0xff : 0};
    X509_add1_ext_i2d(h.certificate, NID_basic_constraints, &constraints, 1, 0);
    if (t.has_extension) add_sgx_extension(h.certificate);
    assert_true(X509_sign(h.certificate, issuer->key, EVP_sha256()) > 0);
    return h;
}

/* A serial of 0 revokes nothing. */
static json_t *revoke(const holder *issuer, long serial)
{
    X509_CRL *crl = X509_CRL_new();
    X509_CRL_set_issuer_name(crl, X509_get_subject_name(issuer->certificate));
    ASN1_TIME *when = ASN1_TIME_set(NULL, MOCK_NOW_S + 50 * DAY_S);
    X509_CRL_set1_nextUpdate(crl, when);
    X509_CRL_set1_lastUpdate(crl, ASN1_TIME_set(when, MOCK_NOW_S - 50 * DAY_S));
    X509_REVOKED *entry = X509_REVOKED_new();
    ASN1_INTEGER *number = ASN1_INTEGER_new();
    ASN1_INTEGER_set(number, serial);
    X509_REVOKED_set_serialNumber(entry, number);
    X509_REVOKED_set_revocationDate(entry, when);
    X509_CRL_add0_revoked(crl, entry);
    assert_true(X509_CRL_sign(crl, issuer->key, EVP_sha256()) > 0);
    uint8_t *der = NULL;
    int size = i2d_X509_CRL(crl, &der);
    json_t *digits = json_of_hex(bytes_of(der, (size_t)size));
    OPENSSL_free(der);
    ASN1_INTEGER_free(number);
    ASN1_TIME_free(when);
    X509_CRL_free(crl);
    return digits;
}

/* `holders` ends with NULL. */
static void append_chain(buffer *out, const holder *const *holders)
{
    BIO *pem = BIO_new(BIO_s_mem());
    for (; *holders; holders++) PEM_write_bio_X509(pem, (*holders)->certificate);
    char *text;
    long size = BIO_get_mem_data(pem, &text);
    buffer_append(out, bytes_of(text, (size_t)size));
    BIO_free(pem);
}

static void sign(EVP_PKEY *key, bytes message, uint8_t out[64])
{
    uint8_t der[80];
    size_t size = sizeof der;
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    EVP_DigestSignInit(context, NULL, EVP_sha256(), NULL, key);
    assert_int_equal(EVP_DigestSign(context, der, &size, message.data, message.size), 1);
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &(const uint8_t *){der}, (long)size);
    BN_bn2binpad(ECDSA_SIG_get0_r(pair), out, 32);
    BN_bn2binpad(ECDSA_SIG_get0_s(pair), out + 32, 32);
    ECDSA_SIG_free(pair);
    EVP_MD_CTX_free(context);
}

static p256_key point_of(EVP_PKEY *key)
{
    uint8_t *encoded;
    p256_key point;
    assert_int_equal(EVP_PKEY_get1_encoded_public_key(key, &encoded), 1 + sizeof point.data);
    memcpy(point.data, encoded + 1, sizeof point.data);
    OPENSSL_free(encoded);
    return point;
}

static void append_little_endian(buffer *out, size_t width, size_t value)
{
    for (; width > 0; width--, value >>= 8) buffer_append_byte(out, (uint8_t)value);
}

static void make_quote(buffer *out, mock_flaw flaw, const holder *const *chain)
{
    EVP_PKEY *attestation = EVP_EC_gen("P-256");
    p256_key point = point_of(attestation);
    bytes auth_data = bytes_of_text("auth");
    uint8_t quoting[REPORT_BYTES] = {
        [16] = 1, [48] = 0x15, [56] = 0xe7, [128] = 0xaa, [256] = 1, [258] = 8};
    digest vouched = hash_of_two(bytes_of(point.data, sizeof point.data), auth_data);
    if (flaw != FLAW_KEY_NOT_VOUCHED_FOR) memcpy(quoting + 320, vouched.data, DIGEST_BYTES);
    uint8_t report[REPORT_BYTES] = {[48] = flaw == FLAW_DEBUG_ENCLAVE ? 7 : 5, [64] = 0x11};
    buffer pem = {0};
    append_chain(&pem, chain);

    set_from_hex(out, "030002000000000008000500939a7233f79c4ca9940a0db3957f0607"
                      "0000000000000000000000000000000000000000");
    buffer_append(out, bytes_of(report, sizeof report));
    uint8_t signed_as[64];
    sign(attestation, buffer_bytes(out), signed_as);
    append_little_endian(out, 4, 3 * 64 + REPORT_BYTES + 8 + auth_data.size + pem.size);
    buffer_append(out, bytes_of(signed_as, sizeof signed_as));
    buffer_append(out, bytes_of(point.data, sizeof point.data));
    buffer_append(out, bytes_of(quoting, sizeof quoting));
    sign(chain[0]->key, bytes_of(quoting, sizeof quoting), buffer_extend(out, 64));
    append_little_endian(out, 2, auth_data.size);
    buffer_append(out, auth_data);
    append_little_endian(out, 2, 5);
    append_little_endian(out, 4, pem.size);
    buffer_append(out, buffer_bytes(&pem));
    buffer_free(&pem);
    EVP_PKEY_free(attestation);
}

static void put_field(json_t *collateral, const char *name, const char *suffix, json_t *value)
{
    char field[64];
    snprintf(field, sizeof field, "%s%s", name, suffix);
    json_object_set_new(collateral, field, value);
}

static void add_document(json_t *collateral, const char *name, const char *original, mock_plan plan,
                         const holder *const *chain)
{
    buffer text = {0};
    const char *at = plan.from ? strstr(original, plan.from) : NULL;
    if (at)
        buffer_printf(&text, "%.*s%s%s", (int)(at - original), original, plan.to,
                      at + strlen(plan.from));
    else
        buffer_set(&text, bytes_of_text(original));
    uint8_t signed_as[64];
    sign(chain[0]->key, buffer_bytes(&text), signed_as);
    put_field(collateral, name, "", json_string(buffer_text(&text)));
    put_field(collateral, name, "_signature", json_of_hex(bytes_of(signed_as, sizeof signed_as)));
    text.size = 0;
    append_chain(&text, chain);
    put_field(collateral, name, "_issuer_chain", json_string(buffer_text(&text)));
    buffer_free(&text);
}

mock_attestation mock_attest(mock_plan plan)
{
    mock_flaw flaw = plan.flaw;
    holder root = certify((terms){"Mock Root", 1, .is_ca = true,
                                  .has_own_curve = flaw == FLAW_ROOT_ON_ITS_OWN_CURVE});
    holder ca = certify((terms){"Mock CA", 2, &root, .is_ca = flaw != FLAW_CA_IS_NO_CA});
    holder signer = certify((terms){"Intel SGX TCB Signing", 3, .issuer = &root});
    holder pck = certify((terms){"Intel SGX PCK Certificate", 4, &ca,
                                 .has_extension = flaw != FLAW_PCK_HAS_NO_EXTENSION,
                                 .has_expired = flaw == FLAW_PCK_EXPIRED});
    mock_attestation a = {.root = point_of(root.key)};
    const holder *platform_chain[] = {&pck, &ca, &root, NULL};
    make_quote(&a.quote, flaw, platform_chain);

    long revoked_by_root = flaw == FLAW_CA_REVOKED ? 2 : flaw == FLAW_SIGNER_REVOKED ? 3 : 0;
    json_t *collateral = json_pack(
        "{s:o, s:o}", "root_ca_crl", revoke(&root, revoked_by_root), "pck_crl",
        revoke(flaw == FLAW_PCK_CRL_FROM_THE_ROOT ? &root : &ca, flaw == FLAW_PCK_REVOKED ? 4 : 0));
    const holder *signer_chain[] = {flaw == FLAW_CA_SIGNS_DOCUMENTS ? &ca : &signer, &root, NULL};
    const holder *const *chain = flaw == FLAW_PCK_SIGNS_DOCUMENTS ? platform_chain : signer_chain;
    add_document(collateral, "tcb_info", TCB_INFO, plan, chain);
    add_document(collateral, "qe_identity", IDENTITY, plan, chain);
    char *text = json_dumps(collateral, 0);
    buffer_set(&a.collateral, bytes_of_text(text));
    free(text);
    json_decref(collateral);

    const holder *all[] = {&root, &ca, &signer, &pck};
    for (size_t i = 0; i < 4; i++) {
        EVP_PKEY_free(all[i]->key);
        X509_free(all[i]->certificate);
    }
    return a;
}

void mock_attestation_free(mock_attestation *a)
{
    buffer_free(&a->quote);
    buffer_free(&a->collateral);
}
