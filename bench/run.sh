#!/usr/bin/env bash
# What `make bench` runs: each row of the table on fresh local networks, and then the report.
# docs/benchmarks.md gives the method, and the variables that change it.
set -euo pipefail
export LC_ALL=C.UTF-8 no_proxy='*'

HERE=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
BUILD=$(realpath "$HERE/../build")
SHERD=$(realpath "${SHERD:-$BUILD/sherd}")
OUT=$(realpath -m "${BENCH_OUT:-$BUILD/bench}")
readonly HERE BUILD SHERD OUT
readonly WORK=$OUT/work RUNS=$OUT/runs.jsonl
readonly RUN_SECONDS=${BENCH_SECONDS:-10} ROUNDS=${BENCH_ROUNDS:-1} PORT=${BENCH_PORT:-7600}
readonly ALL_ROWS="single etcd batched peer crossing shards idle zipf shared accounts tail workloads stages"
read -ra ROWS <<<"${BENCH_ROWS:-$ALL_ROWS}"

# shellcheck source=bench/measure.sh
source "$HERE/measure.sh"
# shellcheck source=bench/etcd.sh
source "$HERE/etcd.sh"
# shellcheck source=bench/rows.sh
source "$HERE/rows.sh"

fail() {
    echo "bench: $*" >&2
    exit 2
}

check_settings() {
    local number row
    for number in "$RUN_SECONDS" "$ROUNDS" "$PORT"; do
        [[ $number =~ ^[1-9][0-9]*$ ]] ||
            fail "BENCH_SECONDS, BENCH_ROUNDS and BENCH_PORT take a whole number above 0, not \"$number\""
    done
    for row in "${ROWS[@]}"; do
        [[ " $ALL_ROWS " == *" $row "* ]] || fail "there is no row \"$row\"; BENCH_ROWS takes any of: $ALL_ROWS"
    done
}

clean_up() {
    local job
    for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
    wait
    stop_network
    rm -rf "$WORK"
}

check_settings
mkdir -p "$WORK"
exec {lock}>"$OUT/lock"
flock --nonblock "$lock" || fail "another benchmark is writing to $OUT"
trap clean_up EXIT
trap 'exit 143' TERM INT
stop_network # of a run that was killed
: >"$RUNS"

for ((ROUND = 1; ROUND <= ROUNDS; ROUND++)); do
    # Nodes outlive a run that is killed, so they must not inherit the lock.
    for row in "${ROWS[@]}"; do "row_$row" {lock}>&-; done
done
"$HERE/report.sh" "$OUT"
echo "It took $SECONDS seconds. The tables, CSV and plots are in $OUT." >&2
jq --slurp --exit-status 'all(.failure == null)' "$RUNS" >/dev/null
