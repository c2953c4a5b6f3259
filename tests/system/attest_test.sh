#!/usr/bin/env bash
# `sherd attest verify` on a quote from real hardware. tests/attest has each way to be wrong.
# shellcheck source=tests/system/commands_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/commands_lib.sh"

readonly QUOTE=$SHERD_TEST_DATA/sgx/quote.bin COLLATERAL=$SHERD_TEST_DATA/sgx/collateral.json
readonly MRENCLAVE=33d8736db756ed4997e04ba358d27833188f1932ff7b1d156904d3f560452fbb
[[ -f $QUOTE ]] || skip "there is no $QUOTE"
verify=(attest verify --collateral "$COLLATERAL" --at 2025-07-01T00:00:00Z)

expect_status 0 "$SHERD" "${verify[@]}" "$QUOTE" --json --mrenclave $MRENCLAVE
expect_json ".valid and .mrenclave == \"$MRENCLAVE\" and (.debug | not) and
    .tcb_status == \"ConfigurationAndSWHardeningNeeded\" and .advisories == [\"INTEL-SA-00289\", \"INTEL-SA-00615\"]"
expect_status 0 "$SHERD" "${verify[@]}" "$QUOTE"
expect_contains "$STDOUT" "$MRENCLAVE"

expect_status 1 "$SHERD" "${verify[@]}" "$QUOTE" --json --accept UpToDate,SWHardeningNeeded
expect_json '(.valid | not) and .code == "forbidden" and .tcb_status == "ConfigurationAndSWHardeningNeeded"'
expect_error 1 "other code" "${verify[@]}" "$QUOTE" --mrenclave "${MRENCLAVE/33/44}"
expect_error 1 "expired" "${verify[@]}" "$QUOTE" --at 2025-07-20
cat "$QUOTE" >altered
printf X | dd of=altered bs=1 seek=368 conv=notrunc status=none
expect_status 1 "$SHERD" "${verify[@]}" altered --json
expect_json '(.valid | not) and .mrenclave == null and .tcb_status == null'

expect_error 2 "--collateral" attest verify "$QUOTE"
expect_error 2 "--at takes" "${verify[@]}" "$QUOTE" --at 07/01/2025
expect_error 2 '"Revoked"' "${verify[@]}" "$QUOTE" --accept UpToDate,Revoked
jq 'del(.pck_crl)' "$COLLATERAL" >partial.json
expect_error 2 'partial.json: the collateral needs "pck_crl"' "${verify[@]}" "$QUOTE" --collateral partial.json
