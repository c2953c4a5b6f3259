#!/usr/bin/env bash
# `sherd audit` on the folders of real nodes: it changes nothing, needs no key, and catches damage,
# a changed value and a fork. tests/audit has the forgeries that need repaired checksums.
# shellcheck source=tests/system/operations_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/operations_lib.sh"

fingerprint() {
    find "$1" -type f -printf '%p %T@ ' -exec sha256sum {} \; | sort
}

# hand_over NODE COPY: what an auditor is given.
hand_over() {
    mkdir -p "$2/shard-0"
    cp -r "$NETWORK_DIR/$1/shard-0/log" "$NETWORK_DIR/$1/shard-0/state" "$2/shard-0"
    cp "$NETWORK_DIR/$1/atlas" "$2"
}

# overwrite FILE OFFSET TEXT
overwrite() {
    printf %s "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# expect_audit STATUS FILTER FOLDER...
expect_audit() {
    expect_status "$1" "$SHERD" audit --json --genesis "$NETWORK_DIR/genesis.json" "${@:3}"
    expect_json "$2"
}

network_up_edited 2 3 '.settings.checkpoint_blocks = 4'
mkdir temporary
export TMPDIR=$TEST_DIR/temporary
payer=$(key_on_shard 0 2 payer)
expect_status 0 "$SHERD" deploy "$BANK"
for _ in {1..6}; do expect_status 0 "$SHERD" call bank pay "$payer" "$(key_on_shard 1 2 payee)" 1; done
wait_until shards_are_at_rest
expect_error 1 "a node is running in" audit "$NETWORK_DIR/node0"
network_down

before=$(fingerprint "$NETWORK_DIR")
expect_status 0 "$SHERD" audit "$NETWORK_DIR"/node*
expect_contains "$STDOUT" "ok: every check passed"
expect_audit 0 '.ok and .complete and .difference == null and (.folders | length) == 6 and
    all(.shards[]; .executed == .height and .stored_states == 3 and .sender_headers_matched > 0)' "$NETWORK_DIR"/node*
expect_equal "$(fingerprint "$NETWORK_DIR")" "$before" "the folders"

hand_over node0 copy
expect_error 2 "pass --genesis" audit copy
expect_error 2 "has no shard-N/" audit "$NETWORK_DIR"
expect_audit 0 '.ok and (.complete | not) and .folders[0].node == "node0"' copy
expect_audit 1 '.ok == false and .difference == null' copy --complete
jq '.name = "other"' "$NETWORK_DIR/genesis.json" >other.json
expect_error 2 "no node of this network" audit copy --genesis other.json

hand_over node0 damaged
overwrite damaged/shard-0/log/0000000001.log 3000 DAMAGE
expect_audit 1 '.ok == false and .difference.check == "log" and .difference.file == "damaged/shard-0/log/0000000001.log"' damaged

hand_over node0 altered
grep --text --byte-offset --only-matching "insufficient funds" altered/shard-0/state/data.mdb | cut -d: -f1 >offsets
while read -r offset; do overwrite altered/shard-0/state/data.mdb "$offset" X; done <offsets
expect_audit 1 '.ok == false and .difference.check == "state" and .difference.shard == 0' altered

hand_over node0 cut
truncate --size 9000 cut/shard-0/state/data.mdb
expect_audit 1 '.ok == false and .difference.check == "state"' cut

# The whole network is put back from a copy, and takes another course.
cp -a "$NETWORK_DIR" backup
for course in one other; do
    network_restart
    expect_status 0 "$SHERD" call bank open "$(key_on_shard 0 2 $course)" 1
    network_down
    hand_over node0 $course
    expect_audit 0 '.ok and .shards[0].recoveries == 2' $course copy
    rm -r "$NETWORK_DIR"
    cp -a backup "$NETWORK_DIR"
done
expect_audit 1 '.ok == false and .difference.check == "fork" and .difference.shard == 0' one other

# After a reshuffle nodes keep other shards, from states that they fetched.
network_restart
expect_status 0 "$SHERD" admin reshuffle
expect_status 0 "$SHERD" call bank pay "$payer" "$(key_on_shard 1 2 payee)" 1
network_down
expect_audit 0 '.ok and all(.shards[]; .bulletins > 0 or .handovers == 0) and .shards[0].stored_states >= 3' "$NETWORK_DIR"/node*
overwrite "$NETWORK_DIR/node4/atlas" 300 DAMAGE
expect_audit 1 '.ok == false and .difference.check == "handover" and (.difference.file | endswith("node4/atlas"))' "$NETWORK_DIR"/node*
expect_equal "$(ls -A temporary)" "" "temporary files"
