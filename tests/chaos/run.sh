#!/usr/bin/env bash
# Runs sherd-chaos under both protocols. docs/chaos.md describes it.
#
#   run.sh faults|changes|loopback-faults SEED SECONDS [SHARDS [F]]    the seconds are for both together
#   run.sh timings
#
# PROTOCOLS in the environment chooses one.
# shellcheck source=tests/system/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/../system/lib.sh"

# trial NAME PROTOCOL SHARDS F SEED SECONDS
trial() {
    local folder=$TEST_DIR/$1-$2 committee=$((2 * $4 + 1))
    [[ $2 == ahl+ ]] || committee=$((3 * $4 + 1))
    # In the background, so that a signal to this script ends it at once.
    "${SHERD%/*}/tests/sherd-chaos" "$1" "$SHERD" "$folder" "$2" "$PORT_BASE" "$3" "$committee" \
        "$5" "$6" &
    if ! wait $! || grep -r --include=node.log -E "$FAULT_PATTERN|differs from the certified" "$folder"; then
        SHERD_TEST_KEEP=1
        fail "$1 under $2, with seed $5. The logs, data and history are in $folder"
    fi
    echo
}

reserve_ports
for protocol in ${PROTOCOLS:-ahl+ pbft}; do
    if [[ $1 == timings ]]; then
        trial failover "$protocol" 2 1 1 1
        trial throughput "$protocol" 1 1 1 6
    else
        [[ $3 =~ ^[1-9][0-9]*$ ]] || fail "SECONDS must be a whole number, not '$3'"
        trial "$1" "$protocol" "${4:-2}" "${5:-1}" "$2" $((($3 + 1) / 2))
    fi
done
