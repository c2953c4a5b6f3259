#!/usr/bin/env bash
# Runs fuzzing targets, all of them unless some are named, a few at a time.
#
#   run.sh BUILD_DIR short   [TARGET...]   a fixed seed and number of runs
#   run.sh BUILD_DIR SECONDS [TARGET...]   that long for each, on a corpus that grows in BUILD_DIR
set -euo pipefail

build=$1
length=$2
shift 2
unset SHERD_FUZZ_TARGET
export UBSAN_OPTIONS=${UBSAN_OPTIONS:-print_stacktrace=1}
mkdir -p "$build/found"

# fuzz TARGET SHORT_RUNS
fuzz() {
    local log=$build/found/$1.log flags=(-timeout=60 -max_len=12288 "-artifact_prefix=$build/found/$1-")
    if [[ $length == short ]]; then
        flags+=(-seed=1 "-runs=$2")
    else
        mkdir -p "$build/corpus/$1"
        flags+=("-max_total_time=$length" "$build/corpus/$1")
    fi
    if SHERD_FUZZ_TARGET=$1 "$build/sherd-fuzz" "${flags[@]}" >"$log" 2>&1; then
        awk -v name="$1" '$2 == "DONE" { print name, $0 }' "$log"
    else
        grep -v '^#[0-9]' "$log" | tail -n 60 >&2
        echo "FAIL: $1. To repeat it: SHERD_FUZZ_TARGET=$1 $build/sherd-fuzz $build/found/$1-FILE" >&2
        return 1
    fi
}

export build length
export -f fuzz
"$build/sherd-fuzz" | awk -v wanted=" $* " 'wanted == "  " || index(wanted, " " $1 " ") { print; any = 1 } END { exit !any }' |
    xargs --no-run-if-empty --max-procs "${JOBS:-$(nproc)}" --max-args 2 bash -c 'fuzz "$@"' fuzz
