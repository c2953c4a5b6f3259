#!/usr/bin/env bash
# Pruning bounds the log, and a node heals from its peers whatever became of its files.
# shellcheck source=tests/system/storage_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/storage_lib.sh"

# overwrite FILE OFFSET TEXT
overwrite() {
    printf %s "$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

newest_segment() {
    local segments=("$STORE"/log/*.log)
    echo "${segments[-1]}"
}

keeps_few_segments() {
    local segments=("$STORE"/log/*.log)
    ((${#segments[@]} <= 3)) && [[ ! -e $STORE/log/0000000001.log ]]
}

# expect_healing WHAT-IT-SAYS
expect_healing() {
    network_restart
    wait_until is_healed
    expect_said "$1"
}

falls_behind_the_pruned_log() {
    local height node
    kill_node "$VICTIM"
    height=$(node_field 0 .height)
    stock 20
    for ((node = 0; node < VICTIM; node++)); do
        wait_until node_says $node ".first_block > $height + 1"
    done
    expect_healing "fetching the state"
}

loses_its_disk() {
    kill_node "$VICTIM"
    rm -r "$STORE/log" "$STORE/state"
    expect_healing "the block log is empty"
    expect_said "fetching the state"
}

has_a_new_result_key() {
    local key
    key=$(openssl pkey -in "$STORE/result.pem" -pubout -outform DER | tail -c 32 | od -An -v -tx1 | tr -d ' \n')
    [[ $(curl --silent "$(node_url 0)/v1/directory") == *"$key"* ]]
}

loses_its_whole_folder() {
    kill_node "$VICTIM"
    rm -r "$STORE" "$FOLDER/atlas"
    network_restart
    wait_until has_a_new_result_key
    wait_until is_healed
}

has_a_damaged_log() {
    kill_node "$VICTIM"
    overwrite "$(newest_segment)" 60 DAMAGE
    expect_healing "setting the log aside"
    grep --quiet --recursive DAMAGE "$STORE/log/damaged-1" || fail "the damaged log was not kept"
}

loses_its_newest_segment() {
    stock 8
    wait_until is_healed
    kill_node "$VICTIM"
    rm "$(newest_segment)"
    expect_healing "setting the log aside"
}

has_an_unreadable_state() {
    kill_node "$VICTIM"
    overwrite "$STORE/state/data.mdb" 16 DAMAGE
    expect_healing "setting the state aside"
}

# Nothing shows this until a transaction reads it.
has_a_changed_value() {
    local offset
    kill_node "$VICTIM"
    grep --text --byte-offset --only-matching -E '(round1-){100}' "$STORE/state/data.mdb" |
        cut -d: -f1 >offsets
    while read -r offset; do overwrite "$STORE/state/data.mdb" $((offset + 350)) WRONG; done <offsets
    network_restart
    expect_status 0 "$SHERD" call shelf copy round1-1 copied --timeout 60
    wait_until has_said "setting the state aside"
    wait_until is_healed
    expect_status 0 "$SHERD" get shelf copied --timeout 60
    [[ $STDOUT == *round1-* && $STDOUT != *WRONG* ]] || fail "the copy is $STDOUT"
}

small_network_up ahl+ 3
stock 20
wait_until keeps_few_segments
falls_behind_the_pruned_log
has_a_damaged_log
loses_its_newest_segment
has_an_unreadable_state
has_a_changed_value
loses_its_disk
loses_its_whole_folder
expect_victim_to_carry_the_shard

# Under pbft a lost log is a lost voting key as well.
rounds=0
small_network_up pbft 4
stock 1
falls_behind_the_pruned_log
loses_its_disk
expect_victim_to_carry_the_shard
