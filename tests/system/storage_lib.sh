# shellcheck shell=bash
# What the tests of healing and of a full disk share: one shard that prunes all that it may, and
# whose last node is the one to be harmed.

# shellcheck source=tests/system/commands_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/commands_lib.sh"

readonly SEGMENT_BYTES=65536
printf -v PADDING '%*s' 15000 ''
rounds=0

cat >shelf.lua <<'LUA'
return {
  stock = {
    params = { "name: string", "count: integer", "padding: string" },
    run = function(name, count)
      for i = 1, count do ledger.put(name .. i, string.rep(name, 1000 // #name)) end
    end,
  },
  copy = {
    params = { "from: string", "to: string" },
    run = function(from, to) ledger.put(to, ledger.get(from)) end,
  },
}
LUA

edit_json() {
    jq "$2" "$1" >edited.json
    mv edited.json "$1"
}

# small_network_up PROTOCOL COMMITTEE: sets VICTIM to the last node's index, FOLDER to its folder, and
# STORE to that of its replica.
small_network_up() {
    local node
    reserve_ports
    NETWORK_DIR=$TEST_DIR/$1
    export SHERD_PROFILE=$NETWORK_DIR/profile.json
    network_restart --shards 1 --committee "$2" --protocol "$1" --port "$PORT_BASE"
    network_down
    edit_json "$NETWORK_DIR/genesis.json" '.settings.checkpoint_blocks = 4'
    network_reset
    for node in "$NETWORK_DIR"/node*; do
        edit_json "$node/node.json" ".log_segment_bytes = $SEGMENT_BYTES | .log_keep_bytes = 1"
    done
    VICTIM=$(($2 - 1))
    FOLDER=$NETWORK_DIR/node$VICTIM
    # shellcheck disable=SC2034 # for the tests that source this
    STORE=$FOLDER/shard-0
    network_restart
    expect_status 0 "$SHERD" deploy shelf.lua
}

# stock BLOCKS [RECORDS]: each block adds 15 kB to the log, and that many kB to the state.
stock() {
    local i
    for ((i = 0; i < $1; i++)); do
        rounds=$((rounds + 1))
        expect_status 0 "$SHERD" call shelf stock "round$rounds-" "${2:-1}" "$PADDING" --timeout 60
    done
}

# node_field INDEX FILTER
node_field() {
    curl --silent --max-time 5 "$(node_url "$1")/v1/node" | jq "$2"
}

# node_says INDEX FILTER
node_says() {
    [[ $(node_field "$1" "$2") == true ]]
}

is_stopped() {
    [[ $(node_pid "$1") == null ]]
}

# Kills it, and keeps in node.log only what it says from here on.
kill_node() {
    local log=$NETWORK_DIR/node$1/node.log
    kill -9 "$(node_pid "$1")"
    wait_until is_stopped "$1"
    if grep -E "$FAULT_PATTERN" "$log"; then fail "$log holds the report above"; fi
    : >"$log"
}

has_said() {
    grep --quiet -E "$1" "$FOLDER/node.log"
}

expect_said() {
    has_said "$1" || fail "node$VICTIM did not say '$1'"
}

# The victim votes, and has the state that the others have certified.
is_healed() {
    local checkpoint
    checkpoint=$(node_field 0 .checkpoint)
    node_says "$VICTIM" ".voting and .has_whole_log and .transfer == null and (.disk_full | not) and
        .checkpoint.certified and .checkpoint == $checkpoint"
}

# With another member gone, no block is decided without the victim. Ends the network.
expect_victim_to_carry_the_shard() {
    kill_node 1
    stock 1
    expect_status 0 "$SHERD" get shelf round1-1 --timeout 60
    expect_contains "$STDOUT" round1-round1-
    network_down
    expect_status 0 "$SHERD" audit "$NETWORK_DIR/node0" "$FOLDER"
}
