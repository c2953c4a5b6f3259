# shellcheck shell=bash
# Three etcd nodes on loopback, with default settings, which sync the log before each answer.

readonly ETCD_IN_FLIGHT=(256 1024 4096 8192) ETCD_BATCHES_IN_FLIGHT=32

# Sets ETCD. Installing Debian's package would start a service, so it is only unpacked.
find_etcd() {
    local unpacked=$BUILD/etcd-server
    ETCD=$(command -v etcd) && return
    ETCD=$unpacked/usr/bin/etcd
    [[ ! -x $ETCD ]] || return 0
    (cd "$WORK" && apt-get -qq download etcd-server && dpkg-deb --extract etcd-server_*.deb "$unpacked")
}

# Node i serves clients on PORT + 2i, and its peers on the next port. Sets ETCD_PIDS.
start_etcd() {
    local i client peer cluster=''
    ETCD_PIDS=()
    mkdir -p "$NETWORK"
    for i in 0 1 2; do cluster+="${cluster:+,}node$i=http://127.0.0.1:$((PORT + 2 * i + 1))"; done
    for i in 0 1 2; do
        client=http://127.0.0.1:$((PORT + 2 * i)) peer=http://127.0.0.1:$((PORT + 2 * i + 1))
        "$ETCD" --name "node$i" --data-dir "$NETWORK/node$i" --initial-cluster "$cluster" \
            --listen-client-urls "$client" --advertise-client-urls "$client" \
            --listen-peer-urls "$peer" --initial-advertise-peer-urls "$peer" \
            --logger zap --log-level error >"$NETWORK/node$i.log" 2>&1 &
        ETCD_PIDS+=($!)
    done
}

stop_etcd() {
    kill -KILL "${ETCD_PIDS[@]}" 2>/dev/null || true
    wait "${ETCD_PIDS[@]}" 2>/dev/null || true
    stop_network
}

# Waits for a leader, which is the fastest node to send to.
etcd_leader_port() {
    local candidate deadline=$((SECONDS + 30))
    while ((SECONDS < deadline)) && kill -0 "${ETCD_PIDS[0]}" 2>/dev/null; do
        for candidate in "$PORT" $((PORT + 2)) $((PORT + 4)); do
            [[ $(curl --silent --max-time 2 "http://127.0.0.1:$candidate/metrics") == *$'\netcd_server_is_leader 1'* ]] ||
                continue
            echo "$candidate"
            return
        done
        sleep 0.1
    done
    return 1
}

# load_etcd PORT IN_FLIGHT PUTS_PER_REQUEST: prints the load's JSON, with what etcd used meanwhile.
load_etcd() {
    local before said
    read_ticks "${ETCD_PIDS[@]}" && before=$TICKS &&
        said=$("$BUILD/sherd-etcd-load" "$@" $(((RUN_SECONDS + 1) / 2))) &&
        read_ticks "${ETCD_PIDS[@]}" || return
    jq --arg version "$("$ETCD" --version | awk 'NR == 1 { print $NF }')" --argjson before "$before" \
        --argjson after "$TICKS" --argjson cores "$(getconf _NPROCESSORS_ONLN)" \
        '{peer: "etcd \($version)", cores_used: ($cores * ($after[0] - $before[0]) / ($after[2] - $before[2]))} + .' \
        <<<"$said"
}

# measure_etcd NAME IN_FLIGHT PUTS_PER_REQUEST: on a fresh cluster, like every other run.
measure_etcd() {
    local leader said
    start_etcd
    if ! leader=$(etcd_leader_port); then
        record_failure "$1" "no leader: $(tail -n 1 "$NETWORK/node0.log")"
    elif said=$(load_etcd "$leader" "$2" "$3" 2>&1); then
        record "$1" <<<"$said"
        figure "$1" '"\(.name): \(.per_second | round) puts a second, \(.in_flight) in flight"' >&2
    else
        record_failure "$1" "$said"
    fi
    stop_etcd
}

row_etcd() {
    local in_flight
    if ! find_etcd; then
        record_failure etcd "cannot fetch etcd-server; run apt-get update, or put etcd on the PATH"
        return
    fi
    measure_etcd etcd-batched $ETCD_BATCHES_IN_FLIGHT 100
    for in_flight in "${ETCD_IN_FLIGHT[@]}"; do measure_etcd etcd "$in_flight" 1; done
}
