#!/usr/bin/env bash
# Committees are reshuffled and a shard is added, under load, and users notice neither.
# shellcheck source=tests/system/commands_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/commands_lib.sh"

readonly ACCOUNTS=300

# As a user would who has only genesis: no cache, and no endpoints.
as_newcomer() {
    rm -f newcomer.json.atlas
    "$SHERD" "$@" --profile newcomer.json
}

# signed_beforehand FILE: a payment of 1.00 from early to late, at shard 0. The library brings its
# own folder and traps, so it gets its own shell.
signed_beforehand() {
    NETWORK_ID=$("$SHERD" status --passive --json | jq -r .network) bash -c '
        source "$SOURCE_DIR/tests/system/server_lib.sh"
        write_envelope "$1" "$2" 0 "$(payment early late 1.00)"' _ "$PWD/$1" "$NETWORK_DIR/client.pem"
}

post() {
    curl --silent --fail --max-time 60 --data-binary "@$1" "$(node_url 0)/v1/envelopes?timeout_ms=60000"
}

folders_match_seats() {
    local seats folders
    seats=$("$SHERD" status --passive --json | jq -r '.shards[] | "\(.members[])/shard-\(.shard)"' | sort)
    folders=$(cd "$NETWORK_DIR" && printf '%s\n' node*/shard-* | sort)
    [[ $seats == "$folders" ]]
}

expect_whole_scan() {
    as_newcomer scan bank --json >scanned
    cmp --quiet scanned expected || fail "a scan differs: $(diff scanned expected | head)"
}

network_up 2 3
jq -n --arg genesis "$NETWORK_DIR/genesis.json" --arg key "$NETWORK_DIR/client.pem" \
    '{format: 1, $genesis, $key}' >newcomer.json
expect_status 0 "$SHERD" deploy "$BANK"
{ echo name && seq -f 'account%g' "$ACCOUNTS"; } >accounts.csv
expect_status 0 "$SHERD" import accounts.csv bank open '{name}' 10
expect_status 0 "$SHERD" call bank pay alice bob 1 --receipt old.receipt
signed_beforehand sent.cbor
signed_beforehand unsent.cbor
post sent.cbor >first.json
expect_error 2 "no epoch 1" epoch

"$SHERD" bench payments --accounts 400 --batch 10 --rate 300 --seconds 280 --warm-up 0 \
    --timeout 120 --timeline --json >bench.json 2>bench.log &
bench=$!
wait_until grep --quiet measuring bench.log

# One deal in twenty leaves the committees as they were.
epoch=0
for _ in 1 2 3 4 5 6 7 8; do
    expect_status 0 "$SHERD" admin reshuffle --json --timeout 120
    epoch=$((epoch + 1))
    expect_json ".done and .epoch == $epoch and (.transition | not)"
    expect_status 0 "$SHERD" status --json
    if jq -e '.shards[0].handover > 0' <<<"$STDOUT" >/dev/null; then break; fi
done
expect_json ".epoch == $epoch and .progress == null and .waits_for == [] and .shards[0].handover > 0"
members=$(jq -c '[.shards[].members | sort]' <<<"$STDOUT")
expect_status 0 as_newcomer epoch --json --receipt epoch.receipt
expect_json ".valid and .seed == .draws[0].value and [.shards[].members | sort] == $members"

expect_status 0 as_newcomer call bank pay alice bob 1 --receipt new.receipt
expect_status 0 "$SHERD" verify old.receipt --genesis "$NETWORK_DIR/genesis.json" --json
expect_json '.valid and .handovers == []'
for receipt in new.receipt epoch.receipt; do
    expect_status 0 "$SHERD" verify $receipt --genesis "$NETWORK_DIR/genesis.json" --json
    expect_json '.valid and .handover > 0 and (.handovers | length) == .handover'
done
wait_until folders_match_seats

expect_error 1 "nodes" admin shard add
"$SHERD" scan bank --json >expected
expect_equal "$(wc -l <expected)" $((ACCOUNTS + 4)) "the number of keys"
expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR" --nodes 3 --timeout 90
"$SHERD" admin shard add --timeout 120 >grown.log 2>&1 &
growth=$!
while kill -0 $growth 2>/dev/null; do
    expect_whole_scan
    sleep 0.1
done
wait $growth || fail "admin shard add: $(<grown.log)"
expect_whole_scan

kill -USR1 $bench
wait $bench || fail "bench: $(<bench.log)"
STDOUT=$(<bench.json)
expect_json '.books_balance and .committed > 0 and .aborted == 0 and .conflict_aborts == 0'
expect_json '.seconds < 280 and (.timeline.committed | add) == .committed'

expect_status 0 as_newcomer status --json
expect_json '(.transition | not) and .spares == [] and [.shards[] | select(.certified).members | length] == [3, 3, 3]'
moved=0
while ((++moved < ACCOUNTS)); do
    expect_status 0 as_newcomer get bank "account$moved" --json --receipt moved.receipt
    if [[ $(jq .shard <<<"$STDOUT") == 2 ]]; then break; fi
done
expect_json '.shard == 2 and .value == 1000'
expect_status 0 "$SHERD" verify moved.receipt --genesis "$NETWORK_DIR/genesis.json"
expect_contains "$STDOUT" "shard 2, handover 0"
expect_status 0 "$SHERD" call bank transfer "account$moved" alice 1 --json
expect_json '.shards | index(2)'
expect_status 0 as_newcomer tx "$(jq -r .id <<<"$STDOUT")" --json
expect_json '.status == "committed"'

expect_equal "$(post sent.cbor | jq -c .transactions)" "$(jq -c .transactions first.json)"
post unsent.cbor >/dev/null
post unsent.cbor >/dev/null
expect_value bank late 200
wait_until folders_match_seats
