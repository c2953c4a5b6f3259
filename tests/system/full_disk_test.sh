#!/usr/bin/env bash
# A node waits at a full disk, and goes on when there is room. A transfer that is killed half way
# does not fetch again what it had. The disk is a tmpfs in a mount namespace of the test's own.
if [[ ${1:-} != inside ]] && unshare --map-root-user --mount true 2>/dev/null; then
    exec unshare --map-root-user --mount bash "${BASH_SOURCE[0]}" inside
fi
# shellcheck source=tests/system/storage_lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/storage_lib.sh"

readonly DISK=$TEST_DIR/disk STATE_KB=4000
mkdir "$DISK"
if [[ ${1:-} != inside ]] || ! mount -t tmpfs -o size=64m sherd "$DISK"; then
    skip "this user cannot mount a tmpfs in a namespace"
fi
trap 'status=$?; set +e; umount --lazy "$DISK"; (exit $status); clean_up' EXIT

# leave_room KILOBYTES
leave_room() {
    rm -f "$DISK/ballast" "$DISK/room"
    head -c $(($1 * 1000)) /dev/zero >"$DISK/room"
    head -c 64M /dev/zero >"$DISK/ballast" 2>/dev/null || true
    rm "$DISK/room"
}

start_victim() {
    "$SHERD" node --config "$FOLDER/node.json" 2>>"$FOLDER/node.log" &
    disown
}

small_network_up ahl+ 3
kill_node "$VICTIM"
mv "$STORE/log" "$STORE/state" "$DISK"
ln --symbolic "$DISK/log" "$DISK/state" "$STORE"
network_restart

process=$(node_pid "$VICTIM")
leave_room 0
stock 16 $((STATE_KB / 16))
stock 12
wait_until node_says "$VICTIM" .disk_full
expect_said "make room on the disk"
rm "$DISK/ballast"
wait_until is_healed
expect_equal "$(node_pid "$VICTIM")" "$process" "the node's process"

kill_node "$VICTIM"
rm "$DISK"/log/* "$DISK"/state/*
leave_room $STATE_KB
start_victim
wait_until node_says "$VICTIM" '.disk_full and .transfer.bytes > 0'
kill_node "$VICTIM"
rm "$DISK/ballast"
network_restart
wait_until is_healed
fetched=$(sed -n -E 's/.* with ([0-9]+) bytes fetched/\1/p' "$FOLDER/node.log" | head -n 1)
((fetched > 0 && fetched < STATE_KB * 900)) || fail "it fetched $fetched bytes after the kill"
expect_victim_to_carry_the_shard
