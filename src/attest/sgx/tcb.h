/* Intel's judgement of a platform's patch level (its TCB), from two signed JSON documents: the TCB
 * info of version 3 for that kind of platform, and the quoting enclave's identity of version 2. */
#pragma once

#include <jansson.h>

#include "attest/sgx/pki.h"
#include "attest/sgx/quote.h"

typedef enum {
    TCB_UP_TO_DATE,
    TCB_SW_HARDENING_NEEDED,
    TCB_CONFIGURATION_NEEDED,
    TCB_CONFIGURATION_AND_SW_HARDENING_NEEDED,
    TCB_OUT_OF_DATE,
    TCB_OUT_OF_DATE_CONFIGURATION_NEEDED,
    TCB_REVOKED,
    TCB_STATUS_COUNT,
} tcb_status;

/* As Intel writes them. The way back gives TCB_STATUS_COUNT for any other text. */
const char *tcb_status_name(tcb_status status);
tcb_status tcb_status_named(bytes name);

enum {
    MAX_ADVISORIES = 64,
    ADVISORY_BYTES = 32,
};

typedef struct {
    tcb_status status;
    uint32_t advisory_count;
    char advisories[MAX_ADVISORIES][ADVISORY_BYTES]; /* in order, each once */
} tcb_judgement;

/* The caller has checked both documents' signatures. */
bool tcb_judge(const json_t *tcb_info, const json_t *quoting_identity, int64_t now_s,
               const sgx_platform *platform, const sgx_report *quoting, tcb_judgement *out,
               problem *why);
