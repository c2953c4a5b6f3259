# shellcheck shell=bash
# One run of `sherd bench` on a fresh network, watched from outside over its measured time.
# Each run becomes a line of JSON in $RUNS.

readonly NETWORK=$WORK/network SAMPLE_SECONDS=0.1 ENOUGH_CHECKPOINTS=3

# record NAME: files the JSON object on standard input.
record() {
    jq --compact-output --arg name "$1" --argjson round "$ROUND" '{$name, $round} + .' >>"$RUNS"
}

# record_failure NAME TEXT: the other rows go on, and the report names it.
record_failure() {
    echo "$1 failed: $2" >&2
    jq --null-input --arg failure "$2" '{$failure}' | record "$1"
}

# figure NAME FILTER: of this round's last run of that name. Fails if there is none, or it failed.
figure() {
    jq --slurp --exit-status --raw-output --arg name "$1" --argjson round "$ROUND" \
        "map(select(.name == \$name and .round == \$round)) | last | select(. and (.failure | not)) | $2" \
        "$RUNS" | grep .
}

# Also lets the disk settle, so that no run pays for the writes of the one before.
stop_network() {
    if [[ -f $NETWORK/genesis.json ]]; then "$SHERD" dev down --dir "$NETWORK" >/dev/null 2>&1; fi
    rm -rf "$NETWORK"
    sync --file-system "$OUT"
}

# Sets PIDS to all nodes and enclaves, and WATCHED to "NODE ENCLAVE" for each node of shard 0.
find_processes() {
    local pid shard enclave
    PIDS=() WATCHED=()
    while read -r pid shard; do
        enclave=$(pgrep --parent "$pid") || true
        PIDS+=("$pid" ${enclave:+"$enclave"})
        if ((shard == 0)); then WATCHED+=("$pid $enclave"); fi
    done < <("$SHERD" dev status --dir "$NETWORK" --json | jq -r '.nodes[] | "\(.pid) \(.shard)"')
}

# read_ticks PID...: sets TICKS to the CPU time so far of those, of the machine's idling, and in all.
read_ticks() {
    local pid stat field used=0 all=0
    for pid in "$@"; do
        read -r stat <"/proc/$pid/stat" || return
        read -ra field <<<"${stat##*) }"
        used=$((used + field[11] + field[12]))
    done
    read -ra field </proc/stat
    for stat in "${field[@]:1:8}"; do all=$((all + stat)); done
    TICKS="[$used, $((field[4] + field[5])), $all]"
}

# Raises PEAK_KIB. Mapped files are left out: the kernel can drop those.
sample_memory() {
    local node pid kib status
    for node in "${WATCHED[@]}"; do
        kib=0
        for pid in $node; do
            read -rd '' status <"/proc/$pid/status" || true
            if [[ $status =~ RssAnon:[[:space:]]+([0-9]+) ]]; then kib=$((kib + BASH_REMATCH[1])); fi
        done
        PEAK_KIB=$((kib > PEAK_KIB ? kib : PEAK_KIB))
    done
}

# Counts in CHECKPOINTS each change of the first node's last checkpoint. It uses no curl, since
# starting a program for each sample would take CPU from the nodes.
sample_checkpoint() {
    local socket answer height=0
    exec {socket}<>"/dev/tcp/127.0.0.1/$PORT" || return 0
    printf 'GET /v1/node HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n' >&"$socket"
    read -rN 65536 -t 2 -u "$socket" answer || true
    exec {socket}>&-
    [[ $answer == *'"checkpoint":'* ]] || return 0
    if [[ $answer =~ \"checkpoint\":\{\"height\":([0-9]+) ]]; then height=${BASH_REMATCH[1]}; fi
    CHECKPOINTS=$((${CHECKPOINTS:-0} + (height != ${LAST_CHECKPOINT:-$height})))
    LAST_CHECKPOINT=$height
}

start_profile() {
    local IFS=,
    perf record --event cpu-clock --freq 499 --call-graph dwarf,16384 --no-buildid --no-buildid-cache \
        --pid "${PIDS[*]}" --output "$WORK/perf.data" >"$WORK/perf.log" 2>&1 &
    PROFILER=$!
}

stop_profile() {
    [[ $PROFILER ]] || return 0
    kill "$PROFILER" 2>/dev/null || true
    wait "$PROFILER" || true
    PROFILER=''
}

# watch_run PID: reads the standard error of `sherd bench --timeline` to its end, and sets
# TICKS_BEFORE, TICKS, PEAK_KIB, CHECKPOINTS and SAID. With PROFILE, perf records the measured
# time. With LEAST_SECONDS, that time ends once it is so long and holds enough checkpoints.
watch_run() {
    local line part='' status measuring=0 began
    TICKS_BEFORE='' TICKS='' PEAK_KIB=0 CHECKPOINTS='' LAST_CHECKPOINT='' SAID='' PROFILER=''
    while :; do
        status=0
        read -rt $SAMPLE_SECONDS line || status=$?
        ((status != 1)) || break
        part+=$line
        if ((status == 0)); then
            case $part in
            measuring)
                read_ticks "${PIDS[@]}" && TICKS_BEFORE=$TICKS
                measuring=1 began=$SECONDS
                if [[ ${PROFILE-} ]]; then start_profile; fi
                ;;
            measured)
                read_ticks "${PIDS[@]}" || TICKS=''
                measuring=0
                stop_profile
                ;;
            *) SAID+="$part " ;;
            esac
            part=''
        fi
        ((measuring)) || continue
        sample_memory
        sample_checkpoint
        [[ ${LEAST_SECONDS-} ]] || continue
        if ((SECONDS - began > LEAST_SECONDS && ${CHECKPOINTS:-0} >= ENOUGH_CHECKPOINTS)); then
            kill -USR1 "$1" 2>/dev/null || true
        fi
    done
    stop_profile
}

# shellcheck disable=SC2016 # the $ is jq's
readonly ADD_OBSERVATIONS='
    (($after[0] - $before[0]) / $ticks_per_second) as $cpu_seconds |
    ([.committed, 1] | max) as $committed | . + {
        $protocol, $flags, $checkpoints,
        cpu_us: ($cpu_seconds * 1e6 / $committed),
        cpu_us_per_node: ($cpu_seconds * 1e6 / $committed / .replicas),
        client_cpu_us: (.client_cpu_seconds * 1e6 / $committed),
        cores_used: (($cpu_seconds + .client_cpu_seconds) / .seconds),
        idle_share: (($after[1] - $before[1]) / ($after[2] - $before[2])),
        private_mb: ($peak_kib * 1024 / 1e6)
    }'

# measure NAME SHARDS WORKLOAD [FLAG...], under PROTOCOL if that is set.
measure() {
    local name=$1 protocol=${PROTOCOL:-ahl+} said bench status=0
    if ! said=$("$SHERD" dev up --dir "$NETWORK" --shards "$2" --protocol "$protocol" --port "$PORT" \
        --detach --timeout 60 2>&1); then
        record_failure "$name" "$said"
        stop_network
        return
    fi
    find_processes
    [[ -p $WORK/said ]] || mkfifo "$WORK/said"
    "$SHERD" bench "$3" --warm-up 2 --seconds "$RUN_SECONDS" "${@:4}" --profile "$NETWORK/profile.json" \
        --timeout 120 --timeline --json >"$WORK/result.json" 2>"$WORK/said" &
    bench=$!
    watch_run $bench <"$WORK/said"
    wait $bench || status=$?
    stop_network

    if ((status != 0)) || [[ ! $TICKS_BEFORE || ! $TICKS ]]; then
        record_failure "$name" "${SAID:-a node stopped}"
        return
    fi
    jq --arg protocol "$protocol" --arg flags "${*:3}" --argjson before "$TICKS_BEFORE" \
        --argjson after "$TICKS" --argjson ticks_per_second "$(getconf CLK_TCK)" \
        --argjson peak_kib "$PEAK_KIB" --argjson checkpoints "${CHECKPOINTS:-null}" \
        "$ADD_OBSERVATIONS" "$WORK/result.json" | record "$name"
    figure "$name" '"\(.name): \(.committed_per_second | round) a second, p50 \(.latency_ms.p50) ms"' >&2
}

# For a run that several rows compare with.
measure_once() {
    figure "$1" .name >/dev/null || measure "$@"
}
