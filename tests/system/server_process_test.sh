#!/usr/bin/env bash
# The node's process: its configuration, its lock, its peer port and its enclave.
# shellcheck source=tests/system/server_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/server_lib.sh"

expect_payment() {
    expect_status 0 "$SHERD" call bank pay a b 1
}

# What the peer port sends back over TLS, in hexadecimal.
peer_port_says() {
    printf '\x00\x00\x00\x01\x00' |
        timeout 20 openssl s_client -quiet -connect "127.0.0.1:$((PORT_BASE + 1))" "$@" \
            2>tls.err | to_hex || true
}

only_a_member_hears_from_the_peer_port() {
    head -c 100000 /dev/urandom 2>/dev/null >"/dev/tcp/127.0.0.1/$((PORT_BASE + 1))" || true
    local member=$NETWORK_DIR/node1/identity.pem
    openssl genpkey -algorithm ed25519 -out stranger.pem
    openssl req -x509 -key stranger.pem -subj /CN=node1 -out stranger.crt
    # A member is known by its key alone, so its certificate may name anyone, and may have expired.
    openssl x509 -new -key "$member" -subj /CN=anything -days -1 -out member.crt

    expect_equal "$(peer_port_says -key stranger.pem -cert stranger.crt)" ''
    expect_contains "$(<tls.err)" 'bad certificate'
    expect_equal "$(peer_port_says)" ''
    expect_contains "$(<tls.err)" 'certificate required'
    expect_equal "$(peer_port_says -tls1_2 -key "$member" -cert member.crt)" ''
    expect_contains "$(<tls.err)" 'protocol version'
    expect_contains "$(peer_port_says -key "$member" -cert member.crt)" \
        "8401$(cbor_text hello)$(cbor_bytes "$NETWORK_ID")"
    expect_contains "$(<"$NETWORK_DIR/node0/node.log")" 'refused a peer connection'
    expect_payment
}

two_processes_never_share_a_folder() {
    expect_status 1 "$SHERD" node --config "$NETWORK_DIR/node0/node.json"
    expect_contains "$STDERR" "as process $(node_pid 0)"
}

# expect_refused_config JQ_FILTER PART_OF_MESSAGE
expect_refused_config() {
    jq "$1" "$NETWORK_DIR/node0/node.json" >"$NETWORK_DIR/node0/wrong.json"
    expect_status 2 "$SHERD" node --config "$NETWORK_DIR/node0/wrong.json"
    expect_contains "$STDERR" "$2"
}

a_wrong_configuration_is_explained() {
    expect_status 2 "$SHERD" node
    expect_contains "$STDERR" --config
    expect_refused_config '.http_lisen = "127.0.0.1:1"' http_lisen
    expect_refused_config '.http_listen = "7400"' HOST:PORT
    expect_refused_config '.format = 2' format
    expect_refused_config '.identity = "../admin.pem"' 'no node in genesis'
    expect_refused_config '.enclave_socket = "socket"' either
}

children_of() {
    awk -v parent="$1" '$4 == parent { print $1 }' <(cat /proc/[0-9]*/stat 2>/dev/null)
}

# has_started INDEX TIMES
has_started() {
    (($(grep -c 'serves clients' "$NETWORK_DIR/node$1/node.log") >= $2))
}

a_node_that_loses_its_enclave_comes_back_by_itself() {
    local pid
    pid=$(node_pid 0)
    kill -KILL "$(children_of "$pid")"
    wait_until has_started 0 2
    wait_until node_votes 0
    expect_equal "$(node_pid 0)" "$pid"
    expect_contains "$(<"$NETWORK_DIR/node0/node.log")" 'lost the enclave'
    expect_payment
}

start_listening_enclave() {
    "${SHERD%/*}/sherd-enclave" --attestation-key attestation.pem --listen enclave.socket &
    ENCLAVE=$!
    wait_until test -S enclave.socket
}

stop_listening_enclave() {
    local serving
    serving=$(children_of "$ENCLAVE")
    kill "$ENCLAVE"
    wait "$ENCLAVE" || true
    [[ -z $serving ]] || kill "$serving" 2>/dev/null || true
    rm -f enclave.socket
}

is_stopped() {
    [[ $(node_pid "$1") == null ]]
}

a_node_uses_an_enclave_that_another_program_runs() {
    local folder=$NETWORK_DIR/node2 pid
    kill "$(node_pid 2)"
    wait_until is_stopped 2
    mv "$folder/attestation.pem" .
    jq --arg socket "$TEST_DIR/enclave.socket" 'del(.attestation_key) | .enclave_socket = $socket' \
        "$folder/node.json" >"$folder/apart.json"
    expect_status 3 "$SHERD" node --config "$folder/apart.json"
    expect_contains "$STDERR" 'sherd-enclave --listen'

    start_listening_enclave
    "$SHERD" node --config "$folder/apart.json" 2>>"$folder/node.log" &
    pid=$!
    wait_until node_votes 2
    stop_listening_enclave
    wait_until grep -q 'cannot reach the enclave' "$folder/node.log"
    start_listening_enclave
    wait_until node_votes 2
    expect_payment
    kill "$pid"
    wait "$pid" || fail "SIGTERM gave status $?"
}

a_node_whose_disk_fails_says_why_and_exits() {
    expect_status 1 timeout 60 bash -c 'set -o pipefail; (ulimit -f 1 && exec "$@") 2>&1 | cat' - \
        "$SHERD" node --config "$NETWORK_DIR/node2/apart.json"
    expect_contains "$STDOUT" 'the node cannot run'
    expect_contains "$STDOUT" 'File too large'
    stop_listening_enclave
}

network_up 1 3
use_node 0
expect_status 0 "$SHERD" deploy "$SOURCE_DIR/examples/bank.lua"

only_a_member_hears_from_the_peer_port
two_processes_never_share_a_folder
a_wrong_configuration_is_explained
a_node_that_loses_its_enclave_comes_back_by_itself
a_node_uses_an_enclave_that_another_program_runs
a_node_whose_disk_fails_says_why_and_exits
expect_equal "$("$SHERD" get bank b --json | jq .value)" 300
