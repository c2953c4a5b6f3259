#!/usr/bin/env bash
# Two of three admins change contracts, clients, admins and nodes, with no file passed between them.
# shellcheck source=tests/system/operations_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/operations_lib.sh"

# propose ARGUMENT...: as the first admin. Sets PROPOSAL.
propose() {
    expect_status 0 "$SHERD" "$@" --json
    expect_json '(.done | not) and .approvals == 1 and .needed == 2'
    PROPOSAL=$(jq -r .proposal <<<"$STDOUT")
}

# enact ARGUMENT...: the second admin approves, and waits for what follows.
enact() {
    propose "$@"
    expect_status 0 "$SHERD" admin approve "$PROPOSAL" --key "$SECOND" --json --timeout 90
    expect_json '.done and (.transition | not)'
}

# status_says FILTER
status_says() {
    "$SHERD" status --passive --json | jq -e "$1" >/dev/null
}

is_stopped() {
    [[ $(node_pid "$1") == null ]]
}

network_up_edited 1 3 '.settings.seat_wait_ms = 1000' --formation fixed --admins 3
readonly SECOND=$NETWORK_DIR/admin2.pem THIRD=$NETWORK_DIR/admin3.pem

# A contract needs two admins, and an approval that is taken back no longer counts.
propose deploy "$BANK"
expect_json '.version == null'
expect_error 2 "no contract bank" get bank alice
expect_status 0 "$SHERD" admin approve
expect_contains "$STDOUT" "$PROPOSAL  1 of 2  deploy(\"bank\""
expect_error 1 "admin" admin approve "$PROPOSAL" --key "$NETWORK_DIR/client.pem"
expect_status 0 "$SHERD" admin approve "$PROPOSAL" --withdraw
expect_status 0 "$SHERD" deploy "$BANK" --key "$SECOND"
expect_contains "$STDOUT" "1 of the 2 approvals"
expect_status 0 "$SHERD" admin approve "$PROPOSAL" --key "$THIRD" --json
expect_contains "$STDERR" 'Approving deploy("bank"'
expect_json '.done and .version == 1'
expect_error 2 "no proposal" admin approve "$PROPOSAL"
expect_status 0 "$SHERD" admin approve --json
expect_json '.proposals == []'

# The same command from a second admin is an approval, however the key is spelled.
alice=$("$SHERD" keygen alice.pem)
expect_error 2 "exists" keygen alice.pem
expect_equal "$(stat -c %a alice.pem)" 600 "the key's mode"
printf 'name\nalice\n' >accounts.csv
expect_error 1 "not enrolled" call bank pay alice bob 1 --key alice.pem
expect_error 2 "64 hexadecimal digits" admin member add alice.pem
expect_error 2 "add|remove" admin member enrol "$alice"
propose admin member add "$alice"
expect_status 0 "$SHERD" admin member add "${alice^^}" --key "$THIRD" --json
expect_json '.done'
expect_status 0 "$SHERD" import accounts.csv bank open '{name}' 10 --key alice.pem
enact admin member remove "$alice"
expect_error 1 "not enrolled" call bank pay alice bob 1 --key alice.pem
expect_error 1 "not enrolled" import accounts.csv bank pay '{name}' bob 1 --key alice.pem

fourth=$("$SHERD" keygen fourth.pem)
enact admin member add --admin "$fourth"
wait_until status_says '.admins | length == 4'
expect_status 0 "$SHERD" admin member remove --admin "$fourth" --key fourth.pem --json
expect_json '.needed == 3'
for key in "$SECOND" "$THIRD"; do
    expect_status 0 "$SHERD" admin member remove --admin "$fourth" --key "$key"
done
expect_error 1 "not enrolled" admin reshuffle --key fourth.pem

# A mistyped measurement would shut out every enclave that restarts.
running=$("$SHERD" status --passive --json | jq -er '.shards[0].enclaves.node0')
expect_error 1 "no live quorum" admin measurement add "$fourth"
propose admin measurement add "$fourth" --force
expect_error 1 "no live quorum" admin approve "$PROPOSAL" --key "$SECOND"
enact admin measurement add "$running"
wait_until status_says ".measurements == [\"$running\"]"
expect_status 0 "$SHERD" admin approve "$(jq -r '.proposals[0].id' <("$SHERD" admin approve --json))" --key "$SECOND"
expect_error 1 "no live quorum" admin measurement remove "$running"
enact admin measurement remove "$fourth"

# With node2 down, neither of the others may go.
kill -9 "$(node_pid 2)"
wait_until is_stopped 2
expect_error 1 "no live quorum" admin node remove node1
expect_error 2 "no node node9" admin node remove node9

# A node that never shows up holds an epoch only while no quorum is ready without it.
expect_error 2 "--identity" admin node add ghost --organisation node0
enact admin node add ghost --organisation node0 --identity "$("$SHERD" keygen ghost1.pem)" \
    --attestation "$("$SHERD" keygen ghost2.pem)" --peer-address "127.0.0.1:$((PORT_BASE + 99))" \
    --url "http://127.0.0.1:$((PORT_BASE + 98))"
wait_until status_says '.spares == ["ghost"]'
propose admin reshuffle
expect_status 0 "$SHERD" admin reshuffle --key "$SECOND" --no-wait --json
expect_json '.done and .transition'
wait_until status_says '.transition and .progress.seats_to_change == 1 and
    (.shards[0].unready | sort) == ["ghost", "node2"]'
expect_status 0 "$SHERD" status --passive
expect_contains "$STDOUT" "shard 0: 1 seat still to change; waits for: node2 ghost"
network_restart
wait_until status_says '.epoch == 1 and (.transition | not) and (.shards[0].members | length) == 4'
status_says '.warnings[0] | contains("node0 holds 2 of the 4 seats")' || fail "no warning"
expect_status 0 "$SHERD" epoch 1 --json
expect_json '.valid and .seed == null'

# New keys take over the seat that it left blank, and then another node can go.
expect_status 0 "$SHERD" dev grow --dir "$NETWORK_DIR" --nodes 1 --no-add
enact admin node rekey ghost --entry "$(echo "$NETWORK_DIR"/node*/entry.json | awk '{ print $NF }')"
wait_until status_says '.shards[0].down == [] and .warnings == []'
enact admin node remove node0
wait_until status_says '(.shards[0].members | sort) == ["ghost", "node1", "node2"]'
expect_status 0 "$SHERD" call bank transfer alice bob 1 --timeout 60
expect_value bank alice 900
