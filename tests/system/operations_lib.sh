# shellcheck shell=bash
# What the tests of `admin recover` and `audit` share.

# shellcheck source=tests/system/commands_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/commands_lib.sh"

# network_up_edited SHARDS COMMITTEE JQ-FILTER [FLAG...]: network_up, with a genesis that `dev up` has
# no flags for. That makes it another network, so the nodes start afresh.
network_up_edited() {
    network_up "$1" "$2" "${@:4}"
    network_down
    jq "$3" "$NETWORK_DIR/genesis.json" >edited.json
    mv edited.json "$NETWORK_DIR/genesis.json"
    network_reset
    network_restart
}
