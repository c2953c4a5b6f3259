# shellcheck shell=bash
# What every system test shares. Source it first:
#
#     # shellcheck source=tests/system/lib.sh
#     source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"
#     network_up 2 3
#     expect_status 2 "$SHERD" get bank
#     expect_contains "$STDERR" KEY
#
# The test then runs under `set -euo pipefail` in TEST_DIR, a new folder. However it ends, its
# networks and background jobs are stopped and the folder is removed (set SHERD_TEST_KEEP=1 to keep
# it). It fails if any node's log holds a sanitizer report or an internal error.

set -euo pipefail

SOURCE_DIR=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
SHERD=$(realpath "${SHERD:-$SOURCE_DIR/build/sherd}")
SHERD_TEST_DATA=$(realpath -m "${SHERD_TEST_DATA:-$SOURCE_DIR/../shared/data}")
TEST_DIR=$(mktemp -d "${TMPDIR:-/tmp}/sherd-test.XXXXXX")
export SOURCE_DIR SHERD SHERD_TEST_DATA TEST_DIR
unset SHERD_PROFILE
cd "$TEST_DIR"

# A sanitizer's exit status must not pass for one that a test expects.
export ASAN_OPTIONS="exitcode=99:${ASAN_OPTIONS:-}"
export UBSAN_OPTIONS="exitcode=99:print_stacktrace=1:${UBSAN_OPTIONS:-}"
export no_proxy='*'

readonly PORTS_PER_BLOCK=100
readonly FAULT_PATTERN='Sanitizer|runtime error:|internal error'
networks_made=0

fail() {
    echo "FAIL: $*" >&2
    local depth=0 frame
    while frame=$(caller $depth); do
        echo "    at line $frame" >&2
        depth=$((depth + 1))
    done
    exit 1
}

skip() {
    echo "SKIP: $*" >&2
    exit 77
}

# expect_equal ACTUAL EXPECTED [WHAT]
expect_equal() {
    [[ $1 == "$2" ]] || fail "${3:-value}: got '$1', expected '$2'"
}

# expect_contains TEXT PART [WHAT]
expect_contains() {
    [[ $1 == *"$2"* ]] || fail "${3:-text}: '$1' does not contain '$2'"
}

# expect_status CODE COMMAND...: leaves what it printed in STDOUT, STDERR and (both) OUTPUT.
expect_status() {
    local expected=$1 status=0 capture=$TEST_DIR/.capture.$BASHPID
    shift
    "$@" >"$capture.out" 2>"$capture.err" || status=$?
    STDOUT=$(tr -d '\0' <"$capture.out")
    STDERR=$(tr -d '\0' <"$capture.err")
    OUTPUT=$STDOUT${STDOUT:+${STDERR:+$'\n'}}$STDERR
    ((status == expected)) || fail "'$*' exited with $status, expected $expected:"$'\n'"$OUTPUT"
}

# wait_until [SECONDS] COMMAND...: runs it until it succeeds, for 60 seconds by default.
wait_until() {
    local limit=60
    if [[ $1 =~ ^[0-9]+$ ]]; then
        limit=$1
        shift
    fi
    local deadline=$((SECONDS + limit))
    until "$@"; do
        ((SECONDS <= deadline)) || fail "'$*' did not succeed within $limit seconds"
        sleep 0.05
    done
}

# Whether anything listens on a port of the block that starts at $1.
block_is_in_use() {
    local first last
    printf -v first ':%04X' "$1"
    printf -v last ':%04X' $(($1 + PORTS_PER_BLOCK - 1))
    { cat /proc/net/tcp /proc/net/tcp6 2>/dev/null || true; } | awk -v first="$first" -v last="$last" '
        { port = substr($2, length($2) - 4) }
        $4 == "0A" && port >= first && port <= last { found = 1 }
        END { exit !found }'
}

# Sets PORT_BASE to the first of 100 free ports, below the range that the kernel hands out. A file
# lock, held until the test ends, keeps other tests off them.
reserve_ports() {
    local start=$RANDOM step lock
    for ((step = 0; step < 100; step++)); do
        PORT_BASE=$((10000 + (start + step) % 100 * PORTS_PER_BLOCK))
        { exec {lock}>>"/tmp/sherd-test-ports-$PORT_BASE.lock"; } 2>/dev/null || continue
        if flock --nonblock "$lock" && ! block_is_in_use "$PORT_BASE"; then return 0; fi
        exec {lock}>&-
    done
    fail "no block of free ports between 10000 and 19999"
}

# network_up SHARDS COMMITTEE [FLAG...]: starts a new network, and sets NETWORK_DIR, SHERD_PROFILE and
# PORT_BASE. An earlier network keeps running.
network_up() {
    reserve_ports
    networks_made=$((networks_made + 1))
    NETWORK_DIR=$TEST_DIR/network$networks_made
    export SHERD_PROFILE=$NETWORK_DIR/profile.json
    network_restart --shards "$1" --committee "$2" --port "$PORT_BASE" "${@:3}"
}

# Takes a stopped network back to before its first start, so that its genesis may be edited.
network_reset() {
    local store
    rm -f "$NETWORK_DIR"/node*/atlas "$NETWORK_DIR"/*.atlas
    for store in "$NETWORK_DIR"/node*/shard-*; do
        rm -r "$store/log" "$store/state"
        touch "$store/first-start"
    done
}

# Starts whichever nodes are not running, and returns once all of them vote.
network_restart() {
    local said
    said=$("$SHERD" dev up --dir "$NETWORK_DIR" --detach --timeout 90 "$@" 2>&1) ||
        fail "dev up failed: $said"
}

network_down() {
    local said
    said=$("$SHERD" dev down --dir "$NETWORK_DIR" 2>&1) || fail "dev down failed: $said"
}

network_status() {
    "$SHERD" dev status --dir "$NETWORK_DIR" --json
}

print_leader_pid() {
    network_status | jq -e --argjson shard "$1" \
        'first(.nodes[] | select(.shard == $shard and .leader) | .pid | numbers)'
}

# leader_pid SHARD: waits for the shard to have a leader.
leader_pid() {
    wait_until print_leader_pid "$1"
}

# The running nodes, one a line.
node_pids() {
    network_status | jq '.nodes[].pid | numbers'
}

# node_pid INDEX: "null" if it is stopped.
node_pid() {
    network_status | jq ".nodes[$1].pid"
}

# node_url INDEX
node_url() {
    jq -er ".endpoints[$1]" "$NETWORK_DIR/profile.json"
}

clean_up() {
    local status=$? genesis log job
    trap - EXIT
    set +e
    for job in $(jobs -p); do kill "$job" 2>/dev/null; done
    while IFS= read -r genesis; do
        [[ -d ${genesis%/*}/node0 ]] || continue
        "$SHERD" dev down --dir "${genesis%/*}" >"$TEST_DIR/.down" 2>&1 && continue
        cat "$TEST_DIR/.down" >&2
        status=1
    done < <(find "$TEST_DIR" -name genesis.json)

    if grep -r --include=node.log -E -A 40 "$FAULT_PATTERN" "$TEST_DIR" >&2; then
        echo "FAIL: a node's log holds the report above" >&2
        status=1
    fi
    if ((status != 0 && status != 77)); then
        while IFS= read -r log; do
            echo "--- the end of $log"
            tail -n 15 "$log"
        done < <(find "$TEST_DIR" -name node.log | sort) >&2
    fi
    cd /
    if [[ ${SHERD_TEST_KEEP:-} ]]; then echo "kept $TEST_DIR" >&2; else rm -rf "$TEST_DIR"; fi
    exit "$status"
}

set -E
trap '((BASH_SUBSHELL > 0)) || [[ $- != *e* ]] || echo "FAIL: line $LINENO: $BASH_COMMAND" >&2' ERR
trap clean_up EXIT
trap 'exit 143' TERM INT
