#!/usr/bin/env bash
# Each workload runs, counts and balances its books. Nothing here depends on how fast.
# shellcheck source=tests/system/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# bench WORKLOAD FLAG...: a run too short for this machine to finish anything in is made longer.
bench() {
    local seconds
    for seconds in 0.5 4 30; do
        expect_status 0 "$SHERD" bench "$@" --seconds $seconds --warm-up 0 --json --timeout 120
        holds '.books_balance and .conflict_aborts == 0'
        if (($(jq '.committed' <<<"$STDOUT") >= 100)); then break; fi
    done
    holds '.committed_per_second > 0 and (.committed / .seconds - .committed_per_second | fabs) < 1'
    holds '.latency_ms | 0 < .p50 and .p50 <= .p99 and .p99 <= .max'
    holds '(.latency_histogram | map(.count) | add) >= .committed'
    holds '.client_cpu_seconds > 0 and .blocks > 0 and .transactions_per_block > 0'
    holds '(.cores * 1e6 / 3 / .verify_us / .signature_limit - 1 | fabs) < 0.01'
}

holds() {
    jq -e "$1" <<<"$STDOUT" >/dev/null || fail "not true: $1, of $STDOUT"
}

network_up 2 3
expect_status 2 "$SHERD" bench tpcc
expect_contains "$STDERR" "smallbank, payments or kv"
expect_status 2 "$SHERD" bench kv --cross-shard 1
expect_status 2 "$SHERD" bench smallbank --shared-key
expect_status 1 "$SHERD" bench kv --key "$NETWORK_DIR/client.pem"
expect_contains "$STDERR" admin

bench payments --accounts 1200 --batch 20 --in-flight 4
holds '.aborted == 0 and .cross_shard_share > 0.25 and .cross_shard_share < 0.75'

bench payments --accounts 200 --batch 20 --in-flight 4 --cross-shard 0 --timeline
holds '.cross_shard_share == 0'
expect_equal "$STDERR" $'measuring\nmeasured'

# The books count each fee, so they balance only if every payment read the rate.
bench payments --accounts 200 --batch 5 --in-flight 4 --cross-shard 1 --shared-key
holds '.shared_key and .cross_shard_share == 1'

# Among so few accounts, amalgamate soon leaves payers with no funds.
bench smallbank --accounts 20 --zipf 0.99 --batch 10 --in-flight 4
holds '.aborted > 0'

bench kv --accounts 200 --batch 10 --in-flight 4
bench payments --accounts 50 --batch 10 --rate 400 --key "$NETWORK_DIR/client.pem"
holds '.committed <= .rate * .seconds + .batch'

# Money that the benchmark did not send must show in its books.
"$SHERD" bench payments --accounts 2 --batch 1 --in-flight 1 --seconds 2 --json >report 2>said &
intruded=$!
while kill -0 $intruded 2>/dev/null; do
    expect_status 0 "$SHERD" call bench_smallbank depositChecking 0 1
done
status=0
wait $intruded || status=$?
expect_equal $status 1 "the status of a disturbed benchmark"
expect_equal "$(jq .books_balance report)" false
expect_contains "$(cat said)" "account 0 has"
