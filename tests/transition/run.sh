#!/usr/bin/env bash
# run.sh load [SHARDSxCOMMITTEE...]  three reshuffles and an added shard, under `bench payments`
# run.sh join [ACCOUNTS...]          moves a node into a large shard, and kills another on its way
# docs/benchmarks.md gives the method, and the variables that change it.
# shellcheck source=tests/system/operations_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../system/operations_lib.sh"

readonly WAIT_SECONDS=900
readonly BASELINE_SECONDS=${BASELINE_SECONDS:-20}
read -ra BENCH_FLAGS <<<"${BENCH_FLAGS:-}"

now_ms() {
    echo $((${EPOCHREALTIME/./} / 1000))
}

# timed NAME COMMAND...: adds its span to spans.json.
timed() {
    local from
    from=$(now_ms)
    expect_status 0 "${@:2}"
    jq -nc --arg name "$1" --argjson from "$from" --argjson to "$(now_ms)" '{$name, $from, $to}' >>spans.json
}

has_begun() {
    kill -0 "$1" 2>/dev/null || fail "bench ended early: $(<bench.log)"
    grep --quiet measuring bench.log
}

# A step counts for a span if its middle lies within it.
# shellcheck disable=SC2016 # the $ is jq's
readonly SUMMARY='
    . as $bench | .timeline as $t |
    def steps($span): [$t.committed | to_entries[] |
        select($t.start_ms + (.key + 0.5) * $t.step_ms | $span.from <= . and . < $span.to).value];
    def rate: if length == 0 then 0 else add * 1000 / length / $t.step_ms end;
    (steps($spans[0]) | rate) as $before |
    def row($name): {$name, seconds: (length * $t.step_ms / 1000), rate: rate, ratio: (rate / $before)};
    {
        rows: [($spans[] as $span | steps($span) | row($span.name)),
            ([$spans[] | select(.name | test("reshuffle|shard")) | steps(.)[]] | row("all transitions"))],
        failed: (.aborted + .conflict_aborts), books_balance, longest_gap_ms, longest_shard_gap_ms
    }'

report_load() {
    jq --slurpfile spans spans.json "$SUMMARY" bench.json >summary.json
    printf '%-16s %8s %10s %10s\n' "" seconds "a second" "of before"
    jq -r '.rows[] | [.name, .seconds, .rate, 100 * .ratio] | @tsv' summary.json |
        awk -F '\t' '{ printf "%-16s %8.1f %10.0f %9.0f%%\n", $1, $2, $3, $4 }'
    jq -r '"failed transactions: \(.failed); money conserved: \(.books_balance)",
        "longest gap between commits: \(.longest_gap_ms) ms; at one home shard: \(.longest_shard_gap_ms) ms"' summary.json
    "$SHERD" status --passive --json | jq -r '"handovers of each shard: \([.shards[].handover])"'
    jq -e '.failed == 0 and .books_balance' summary.json >/dev/null || fail "a transaction failed"
    jq -e '.rows[-1].ratio >= 0.85 and .longest_gap_ms <= 1000' summary.json >/dev/null ||
        echo "MISSED: at least 85% of the throughput before, and no gap above one second"
}

# load SHARDS COMMITTEE
load() {
    local bench round
    echo "== $1 shards of $2"
    network_up_edited "$1" "$2" ".settings.seat_wait_ms = $((WAIT_SECONDS * 1000))"
    : >spans.json
    : >bench.log
    "$SHERD" bench payments --warm-up 3 "${BENCH_FLAGS[@]}" --seconds $((5 * WAIT_SECONDS)) \
        --timeout 120 --timeline --json >bench.json 2>bench.log &
    bench=$!
    wait_until $WAIT_SECONDS has_begun $bench
    timed before sleep "$BASELINE_SECONDS"
    for round in 1 2 3; do timed "reshuffle $round" "$SHERD" admin reshuffle --timeout $WAIT_SECONDS; done
    expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR" --nodes "$2" --timeout $WAIT_SECONDS
    timed "added shard" "$SHERD" admin shard add --timeout $WAIT_SECONDS
    timed after sleep $((BASELINE_SECONDS / 2 + 1))
    kill -USR1 $bench 2>/dev/null || true
    wait $bench || fail "bench failed: $(<bench.log)"
    report_load
    network_down
}

# fetched_bytes URL: what the node has of the state that it is fetching; 0 if it fetches none.
fetched_bytes() {
    if [[ $(curl --silent --max-time 2 "$1/v1/node") =~ \"bytes\":\ ?([0-9]+) ]]; then
        echo "${BASH_REMATCH[1]}"
    else
        echo 0
    fi
}

# The bytes of the transfers that the joiner has finished. One that was killed is not among them.
logged_bytes() {
    awk '/ bytes fetched/ { sum += $(NF - 2) } END { print sum + 0 }' "$NETWORK_DIR/$JOINER/node.log"
}

# Adds a spare, and sets JOINER, JOINER_PID and JOINER_URL.
add_joiner() {
    expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR" --nodes 1 --json --timeout $WAIT_SECONDS
    JOINER=$(jq -r '.nodes[0]' <<<"$STDOUT")
    read -r JOINER_PID JOINER_URL < <(network_status |
        jq -r --arg name "$JOINER" '.nodes[] | select(.name == $name) | "\(.pid) \(.url)"')
}

# Mapped files are left out: the kernel can drop those.
anonymous_kib() {
    local field kib
    while read -r field kib _; do
        if [[ $field == RssAnon: ]]; then echo "$kib"; fi
    done <"/proc/$1/status"
}

# Until the move ends. Sets PEAK_KIB.
watch_move() {
    local kib
    PEAK_KIB=0
    while kill -0 "$MOVER" 2>/dev/null; do
        kib=$(anonymous_kib "$JOINER_PID")
        PEAK_KIB=$((kib > PEAK_KIB ? kib : PEAK_KIB))
        sleep 0.05
    done
    wait "$MOVER" || fail "the move failed: $(<move.log)"
}

start_move() {
    "$SHERD" admin node move "$JOINER" 0 --timeout $WAIT_SECONDS >move.log 2>&1 &
    MOVER=$!
}

has_fetched() {
    kill -0 "$MOVER" 2>/dev/null || fail "the move ended before the kill; take more accounts"
    KILLED_AT=$(fetched_bytes "$JOINER_URL")
    ((KILLED_AT >= $1))
}

mib() {
    awk -v bytes="$1" 'BEGIN { printf "%.1f MiB", bytes / 1048576 }'
}

# join ACCOUNTS
join() {
    local from whole
    echo "== a shard of $1 accounts"
    network_up_edited 1 3 ".settings.seat_wait_ms = $((WAIT_SECONDS * 1000))" --formation fixed
    expect_status 0 "$SHERD" bench payments --accounts "$1" --seconds 0.1 --warm-up 0 --timeout 120

    add_joiner
    from=$(now_ms)
    start_move
    watch_move
    whole=$(logged_bytes)
    echo "moved in $(($(now_ms) - from)) ms; fetched $(mib "$whole");" \
        "peak anonymous memory $(mib $((PEAK_KIB * 1024)))"

    add_joiner
    start_move
    wait_until $WAIT_SECONDS has_fetched $((whole / 2 + 1))
    kill -9 "$JOINER_PID"
    tail --pid="$JOINER_PID" --sleep-interval=0.05 -f /dev/null
    from=$(now_ms)
    "$SHERD" node --config "$NETWORK_DIR/$JOINER/node.json" 2>>"$NETWORK_DIR/$JOINER/node.log" &
    JOINER_PID=$!
    watch_move
    echo "killed at $(mib "$KILLED_AT"); then fetched $(mib "$(logged_bytes)")," \
        "and was seated $(($(now_ms) - from)) ms after its restart"
    expect_status 0 "$SHERD" status --json --timeout 30
    expect_json '.shards[0] | .certified and (.members | length) == 5 and .down == []'
    network_down
    rm -r "$NETWORK_DIR"/node*/shard-*
}

mode=${1:-}
shift || true
case $mode in
load)
    (($# > 0)) || set -- 2x5 3x3
    for shape; do load "${shape%x*}" "${shape#*x}"; done
    ;;
join)
    (($# > 0)) || set -- 250000 500000 1000000
    for accounts; do join "$accounts"; done
    ;;
*) fail "usage: run.sh load [SHARDSxCOMMITTEE...], or run.sh join [ACCOUNTS...]" ;;
esac
