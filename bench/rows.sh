# shellcheck shell=bash
# The runs behind each row. Runs that are compared follow each other, since a machine's speed drifts.
# bench/table.jq knows them by their names.

readonly BLOCK_SIZE_TRIES=4

row_single() {
    measure single 1 payments --batch 1
}

row_batched() {
    measure batched 1 payments
}

# BENCH_PEER is a command whose last line is a rate a second, and then a name.
row_peer() {
    [[ ${BENCH_PEER-} ]] || return 0
    local said
    if said=$(bash -c "$BENCH_PEER" | tail -n 1) && [[ $said =~ ^([0-9]+(\.[0-9]+)?)\ +(.+)$ ]]; then
        jq --null-input --argjson per_second "${BASH_REMATCH[1]}" --arg peer "${BASH_REMATCH[3]}" \
            '{$peer, $per_second}' | record peer
        echo "peer: $said" >&2
    else
        record_failure peer "BENCH_PEER must succeed, and end with a line of RATE NAME, not \"$said\""
    fi
}

row_crossing() {
    measure inside 2 payments --cross-shard 0
    measure across 2 payments --cross-shard 1
}

# Blocks follow the load, so the load on 2 shards is adjusted until they are as large as on 8.
row_shards() {
    local wanted in_flight try
    # Answers take seconds here, and at first they come in waves.
    measure across-8 8 payments --cross-shard 1 --warm-up 5
    wanted=$(figure across-8 '.transactions_per_block | select(. > 0)') || return 0
    in_flight=$(figure across-8 '.in_flight / 4 | ceil')
    for ((try = 0; try < BLOCK_SIZE_TRIES; try++)); do
        measure across-2 2 payments --cross-shard 1 --in-flight "$in_flight"
        in_flight=$(figure across-2 "($wanted / ([.transactions_per_block, 1] | max)) as \$short |
            select(\$short - 1 | fabs > 0.07) | [.in_flight * \$short | round, 1] | max") || break
    done
}

time_syncs() {
    local said
    if said=$("$BUILD/sherd-sync-time" "$WORK/synced" 2>&1); then
        record sync <<<"$said"
    else
        record_failure sync "$said"
    fi
}

# The fastest syncs count, so that a disk that is busy for a moment does not lower the bar.
row_idle() {
    local flags=(--batch 1 --in-flight 1 --warm-up 0.5 --seconds $(((RUN_SECONDS + 1) / 2)))
    time_syncs
    measure idle 1 payments "${flags[@]}"
    time_syncs
    measure idle-across 2 payments "${flags[@]}" --cross-shard 1
    time_syncs
}

row_zipf() {
    measure zipf 3 payments --zipf 0.99
    measure_once uniform 3 payments
}

row_shared() {
    measure_once uniform 3 payments
    measure shared 3 payments --shared-key
}

# A million accounts cost most at checkpoints, so these runs are long enough for several.
row_accounts() {
    measure million 1 payments --accounts 1000000 --seconds $((3 * RUN_SECONDS))
    measure_once peak 1 payments --seconds $((3 * RUN_SECONDS))
}

row_tail() {
    local rate
    measure_once peak 1 payments
    rate=$(figure peak '.committed_per_second / 2 | ceil') || return 0
    LEAST_SECONDS=$((3 * RUN_SECONDS)) measure half 1 payments --rate "$rate" --seconds $((8 * RUN_SECONDS))
}

row_workloads() {
    measure smallbank 1 smallbank
    measure kv 1 kv
    PROTOCOL=pbft measure pbft 1 payments
}

# profile NAME SHARDS WORKLOAD [FLAG...]
profile() {
    local samples
    rm -f "$WORK/perf.data"
    PROFILE=1 measure "$@"
    figure "$1" .name >/dev/null || return 0
    if samples=$("$HERE/stages.sh" "$WORK/perf.data" "$SHERD"); then
        record "$1-samples" <<<"$samples"
    else
        record_failure "$1-samples" "perf gave no samples: $(<"$WORK/perf.log")"
    fi
}

row_stages() {
    if ! perf record --event cpu-clock --no-buildid-cache --output "$WORK/perf.data" true >/dev/null 2>&1; then
        echo "stages: skipped, since perf may not record here; see kernel.perf_event_paranoid" >&2
        return
    fi
    profile stages-single 1 payments --batch 1
    profile stages-batched 1 payments
    profile stages-across 2 payments --cross-shard 1
}
