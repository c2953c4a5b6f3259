#!/usr/bin/env bash
# At n = 3, one node lost for good and a restart of another stop the shard. Two of its three admins
# waive the lost one, and the shard goes on with every acknowledged payment.
# shellcheck source=tests/system/commands_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/commands_lib.sh"

is_stopped() {
    [[ $(node_pid "$1") == null ]]
}

kill_node() {
    kill -9 "$(node_pid "$1")"
    wait_until is_stopped "$1"
}

awaits_node2() {
    "$SHERD" status --passive --json | jq -e '.shards[0].awaited == ["node2"]' >/dev/null
}

# on_terminal TYPED ARGUMENT...
on_terminal() {
    script --quiet --return --command "$(printf '%q ' "$SHERD" "${@:2}")" /dev/null <<<"$1"
}

post_waiver() {
    curl --silent --data-binary "@$1" "$(node_url 0)/v1/waivers"
}

# postdated WAIVER: the same waiver from the second admin, whose clock is centuries ahead. The
# statement has a head of two bytes, and ends with the time in eight.
postdated() {
    local size
    size=$(od -An -j2 -N1 -tu1 "$1")
    { head -c $((size - 5)) "$1" | tail -c +4 && printf '\0\0\x10\0\0\0\0\0'; } >statement
    head -c 3 "$1"
    cat statement
    printf '\x81\x82\x58\x20'
    openssl pkey -in "$NETWORK_DIR/admin2.pem" -pubout -outform DER | tail -c 32
    printf '\x58\x40'
    openssl pkeyutl -sign -rawin -inkey "$NETWORK_DIR/admin2.pem" -in statement
}

network_up 1 3 --admins 3
expect_status 0 "$SHERD" deploy "$BANK" --key "$NETWORK_DIR/admin2.pem"
expect_status 0 "$SHERD" deploy "$BANK"
expect_status 0 "$SHERD" admin recover
expect_contains "$STDOUT" "nothing to recover"
expect_error 2 "no node node9" admin recover node9
expect_error 1 "not stopped" admin recover node2 --yes --force
expect_equal "$(curl --silent "$(node_url 0)/v1/node" | jq .has_whole_log)" true

expect_status 0 "$SHERD" call bank pay alice bob 1
kill_node 2
expect_status 0 "$SHERD" call bank pay alice bob 2
kill_node 1
"$SHERD" node --config "$NETWORK_DIR/node1/node.json" 2>>"$NETWORK_DIR/node1/node.log" &
wait_until awaits_node2
expect_status 0 "$SHERD" status --passive
expect_contains "$STDOUT" "recovery awaits: node2"
expect_contains "$STDOUT" "sherd admin recover"

# Each run waits 3 seconds for the stopped shard, so those that change nothing run side by side.
checks=()
check() {
    "$@" &
    checks+=($!)
}
explains() {
    expect_status 0 "$SHERD" admin recover
    expect_contains "$STDOUT" "shard 0 is stopped; it awaits: node2; down: node2"
}
check explains
check expect_error 1 "only an admin" admin recover node2 --yes --waiver refused --key "$NETWORK_DIR/client.pem"
check expect_error 1 "does not await node1" admin recover node1 --yes --waiver refused
check expect_error 1 "pass --yes" admin recover node2 --waiver refused
check expect_error 2 "2 of the 3 admins" admin recover node2 --yes
check expect_status 1 on_terminal yes admin recover node2 --waiver refused
check expect_status 0 "$SHERD" admin recover node1 --yes --force --waiver forced
expect_status 0 on_terminal node2 admin recover node2 --waiver waiver
expect_contains "$STDOUT" "WARNING"
expect_contains "$STDOUT" "1 of 2 signatures"
for job in "${checks[@]}"; do wait "$job"; done
[[ ! -e refused ]] || fail "a run that was refused left a signature"

expect_contains "$(post_waiver waiver)" "1 of the 2 admins' signatures"
expect_error 2 "waives node1" admin recover node2 --yes --waiver forced
postdated waiver >early
expect_error 1 "dated in the future" admin recover node2 --yes --waiver early
awaits_node2 || fail "one signature was enough"

expect_status 0 "$SHERD" admin recover node2 --yes --waiver waiver --key "$NETWORK_DIR/admin3.pem" \
    --json --timeout 60
expect_json '.status == "recovered" and .signatures == 2 and .node == "node2"'
expect_value bank bob 300
expect_status 0 "$SHERD" call bank pay alice bob 4
expect_value bank bob 700
expect_contains "$(post_waiver waiver)" "the waiver is for term"
