#include "attest/sgx/extension.h"

#include <openssl/x509.h>
#include <stdio.h>

enum {
    OID_TEXT_BYTES = 64
};

/* NULL unless `der` is a sequence. */
static ASN1_SEQUENCE_ANY *open_sequence(const ASN1_STRING *der)
{
    const uint8_t *start = der ? ASN1_STRING_get0_data(der) : NULL;
    return start ? d2i_ASN1_SEQUENCE_ANY(NULL, &start, ASN1_STRING_length(der)) : NULL;
}

/* NULL unless that item is there, and of this type, which must be one that is held as a string. */
static const ASN1_STRING *string_at(const ASN1_SEQUENCE_ANY *items, int index, int type)
{
    const ASN1_TYPE *item = sk_ASN1_TYPE_value(items, index);
    return item && item->type == type ? item->value.asn1_string : NULL;
}

static bool is_oid(const ASN1_OBJECT *oid, const char *suffix)
{
    char found[OID_TEXT_BYTES];
    char wanted[OID_TEXT_BYTES];
    snprintf(wanted, sizeof wanted, SGX_EXTENSION_OID "%s", suffix);
    return OBJ_obj2txt(found, sizeof found, oid, 1) > 0 && strcmp(found, wanted) == 0;
}

/* A copy of the value under this identifier, for the caller to free, or NULL. */
static ASN1_STRING *find_field(const ASN1_STRING *der, const char *suffix, int type)
{
    ASN1_SEQUENCE_ANY *fields = open_sequence(der);
    ASN1_STRING *found = NULL;
    for (int i = 0; i < sk_ASN1_TYPE_num(fields) && !found; i++) {
        ASN1_SEQUENCE_ANY *pair = open_sequence(string_at(fields, i, V_ASN1_SEQUENCE));
        const ASN1_TYPE *name = sk_ASN1_TYPE_value(pair, 0);
        if (name && name->type == V_ASN1_OBJECT && is_oid(name->value.object, suffix))
            found = ASN1_STRING_dup(string_at(pair, 1, type));
        sk_ASN1_TYPE_pop_free(pair, ASN1_TYPE_free);
    }
    sk_ASN1_TYPE_pop_free(fields, ASN1_TYPE_free);
    return found;
}

static bool read_octets(const ASN1_STRING *der, const char *suffix, uint8_t *out, size_t size)
{
    ASN1_STRING *found = find_field(der, suffix, V_ASN1_OCTET_STRING);
    bool fits = found && (size_t)ASN1_STRING_length(found) == size;
    if (fits) memcpy(out, ASN1_STRING_get0_data(found), size);
    ASN1_STRING_free(found);
    return fits;
}

static bool read_version(const ASN1_STRING *tcb, int number, int64_t *out)
{
    char suffix[16];
    snprintf(suffix, sizeof suffix, ".2.%d", number);
    ASN1_STRING *found = find_field(tcb, suffix, V_ASN1_INTEGER);
    bool fits = found && ASN1_INTEGER_get_int64(out, found) == 1;
    ASN1_STRING_free(found);
    return fits;
}

bool extension_read_platform(const X509 *certificate, sgx_platform *out)
{
    const ASN1_STRING *der = NULL;
    for (int i = 0; i < X509_get_ext_count(certificate); i++) {
        X509_EXTENSION *extension = X509_get_ext(certificate, i);
        if (is_oid(X509_EXTENSION_get_object(extension), ""))
            der = X509_EXTENSION_get_data(extension);
    }
    ASN1_STRING *tcb = find_field(der, ".2", V_ASN1_SEQUENCE);
    bool is_whole = read_octets(der, ".3", out->pce_id, sizeof out->pce_id) &&
                    read_octets(der, ".4", out->fmspc, sizeof out->fmspc) &&
                    read_version(tcb, SGX_TCB_COMPONENTS + 1, &out->pce_version);
    for (int i = 0; i < SGX_TCB_COMPONENTS && is_whole; i++)
        is_whole = read_version(tcb, i + 1, &out->components[i]);
    ASN1_STRING_free(tcb);
    return is_whole;
}
