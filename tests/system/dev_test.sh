#!/usr/bin/env bash
# dev up, dev status, dev grow and dev down.
# shellcheck source=tests/system/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# expect_nodes JQ_FILTER COMPACT_JSON
expect_nodes() {
    expect_equal "$(network_status | jq -c ".nodes | $1")" "$2" "$1"
}

# expect_refusal PART_OF_MESSAGE ARGUMENT...
expect_refusal() {
    expect_status 2 "$SHERD" dev "${@:2}"
    expect_contains "$STDERR" "$1"
}

status_lists_every_node() {
    expect_nodes 'map([.name, .shard, .state])' \
        '[["node0",0,"voting"],["node1",0,"voting"],["node2",0,"voting"]]'
    expect_nodes '.[1] | [.dir, .url]' \
        "[\"$(realpath "$NETWORK_DIR")/node1\",\"http://127.0.0.1:$((PORT_BASE + 2))\"]"
    expect_contains "$(tr '\0' ' ' <"/proc/$(leader_pid 0)/cmdline")" "node --config"
    expect_status 0 "$SHERD" dev status --dir "$NETWORK_DIR"
    expect_contains "$STDOUT" "$(node_url 2)"
    expect_equal "$(find "$NETWORK_DIR" -name '*.pem' -perm /077)" '' 'keys that others can read'
}

wrong_flags_are_refused_and_leave_nothing() {
    expect_refusal "port $PORT_BASE " up --dir other --port "$PORT_BASE"
    expect_contains "$STDERR" --port
    expect_refusal 'pbft' up --dir other --protocol raft
    expect_refusal --port up --dir other --port 65530
    expect_refusal --shards up --dir other --shards 0
    expect_refusal --formation up --dir other --protocol pbft --formation random
    expect_refusal --epoch-seconds up --dir other --formation fixed --epoch-seconds 5
    expect_refusal --committee up --dir other --formation random --committee 1
    expect_refusal 'dev up' grow --dir other
    expect_refusal 'dev up' status --dir other
    expect_refusal 'dev up' down --dir other
    [[ ! -e other ]] || fail "a refusal left a folder behind"
    expect_refusal '--shards 1, not 2' up --dir "$NETWORK_DIR" --shards 2
    expect_refusal '--admins 1, not 3' up --dir "$NETWORK_DIR" --admins 3
    expect_refusal '--committee 3, not 5' up --dir "$NETWORK_DIR" --committee 5
    expect_refusal "--port $PORT_BASE" up --dir "$NETWORK_DIR" --port $((PORT_BASE + 50))
}

up_starts_only_the_nodes_that_are_not_running() {
    local before
    before=$(node_pids)
    network_restart
    expect_equal "$(node_pids)" "$before"
    kill -KILL "$(node_pid 2)"
    network_restart 7>held
    expect_equal "$(node_pids | head -n 2)" "$(head -n 2 <<<"$before")"
    expect_nodes 'map(.state == "stopped")' '[false,false,false]'
    expect_equal "$(find "/proc/$(node_pid 2)/fd" -lname '*/held')" '' "the caller's descriptors"
}

down_stops_even_a_paused_node_and_keeps_the_data() {
    expect_status 0 "$SHERD" deploy "$SOURCE_DIR/examples/bank.lua"
    kill -STOP "$(node_pid 1)"
    network_down
    expect_nodes 'map([.pid, .leader, .state]) | unique' '[[null,false,"stopped"]]'
    expect_contains "$(tail -n 1 "$NETWORK_DIR/node1/node.log")" 'Z info: stopped'
    expect_status 0 "$SHERD" dev down --dir "$NETWORK_DIR" --json
    expect_equal "$STDOUT" '{"stopped":0}'
}

a_node_that_dies_at_its_start_shows_its_log() {
    mv "$NETWORK_DIR/node1/attestation.pem" .
    expect_status 1 "$SHERD" dev up --dir "$NETWORK_DIR" --detach
    expect_contains "$STDERR" 'node1 exited'
    expect_contains "$STDERR" attestation.pem
    expect_equal "$(node_pids)" ''
    mv attestation.pem "$NETWORK_DIR/node1"
}

in_the_foreground_it_runs_until_interrupted() {
    "$SHERD" dev up --dir "$NETWORK_DIR" >foreground.out &
    local up=$!
    wait_until grep -q Ctrl-C foreground.out
    expect_status 0 "$SHERD" call bank pay a b 1
    kill -INT "$up"
    wait "$up" || fail "Ctrl-C gave status $?"
    expect_equal "$(node_pids)" ''
}

only_its_own_leftovers_are_replaced() {
    NETWORK_DIR=$TEST_DIR/"odd 'name'"
    local shape=(--shards 1 --committee 1 --port $((PORT_BASE + 20)))
    mkdir "$NETWORK_DIR"
    echo precious >"$NETWORK_DIR/admin.pem"
    expect_refusal admin.pem up --dir "$NETWORK_DIR" --detach "${shape[@]}"
    expect_equal "$(<"$NETWORK_DIR/admin.pem")" precious
    touch "$NETWORK_DIR/.unfinished"
    network_restart "${shape[@]}"
    expect_nodes 'map(.leader)' '[true]'
    [[ ! -e $NETWORK_DIR/.unfinished ]] || fail "the marker was left behind"
}

nodes_are_grown_and_then_kept_like_the_rest() {
    network_up 1 1 --admins 3 --formation fixed
    expect_contains "$(<"$NETWORK_DIR/node0/node.log")" "one organisation (node0) has 1 of shard 0's"
    expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR" --no-add
    expect_nodes 'map([.shard, .shards, .state])' '[[0,[0],"voting"],[null,[],"unlisted"]]'
    wait_until grep -q 'refused a peer connection from a stranger' "$NETWORK_DIR/node0/node.log"
    expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR" --nodes 2 --json
    expect_equal "$(jq -c .nodes <<<"$STDOUT")" '["node1","node2"]'
    expect_equal "$(node_url 2)" "http://127.0.0.1:$((PORT_BASE + 4))"
    network_down
    expect_equal "$(node_pids)" ''
    expect_status 3 "$SHERD" dev grow --dir "$NETWORK_DIR"
    network_restart
    expect_nodes 'map(.state)' '["voting","spare","spare"]'
}

network_up 1 3
status_lists_every_node
wrong_flags_are_refused_and_leave_nothing
up_starts_only_the_nodes_that_are_not_running
down_stops_even_a_paused_node_and_keeps_the_data
a_node_that_dies_at_its_start_shows_its_log
in_the_foreground_it_runs_until_interrupted
only_its_own_leftovers_are_replaced
nodes_are_grown_and_then_kept_like_the_rest
