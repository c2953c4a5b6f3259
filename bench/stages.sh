#!/usr/bin/env bash
# stages.sh PERF_DATA SHERD: sorts the nodes' samples into stages, and prints the counts as JSON.
#
# A sample belongs to its thread's stage, if that has one, and else to the innermost frame that
# matches a rule. The kernel, libc, Lua and src/base match none, so they count for their callers.
set -euo pipefail

# Each line is a stage, and a pattern for a thread's name or for a frame's source file or library.
# The first that matches a frame counts. The report keeps this order.
export RULES='
signatures                       | src/crypto/(sign|claims|memo)|^sherd-verify$
hashing and Merkle proofs        | src/crypto/
encoding and decoding            | src/format/
contracts in Lua                 | src/contract/
ledger: locks, streams, outcomes | src/ledger/
block log and its syncs          | src/store/(log|segment)|src/server/file_disk|^sherd-log$
reading and writing state        | src/store/|src/server/lmdb_table
checkpoints                      | ^sherd-state$
enclave, and calls to it         | src/enclave/|src/server/enclave_process|^sherd-enclave$
ordering and certifying          | src/consensus/|src/node/
HTTP, TLS and the event loop     | src/server/|libevent|libssl
other                            | ^$
'

frames=$(mktemp)
trap 'rm -f "$frames" "$frames.sources"' EXIT
perf script --input "$1" --fields comm,ip,dso --no-inline >"$frames" 2>/dev/null

# Each address in the program, and then its source files, innermost first if code was inlined.
awk -v program="($2)" '/^\t/ && substr($0, index($0, "(")) == program && !seen[$1]++ { print $1 }' "$frames" |
    addr2line --addresses --inlines --exe "$2" >"$frames.sources"

awk -v program="($2)" '
    function stage_of(text,    i) {
        for (i = 1; i <= stage_count; i++) if (text ~ pattern[i]) return i
        return 0
    }

    function end_sample() {
        if (!depth) return
        count[stage ? stage : stage_count]++
        total++
        depth = 0
    }

    BEGIN {
        line_count = split(ENVIRON["RULES"], line, "\n")
        for (i = 1; i <= line_count; i++) {
            if (!match(line[i], / +\| /)) continue
            name[++stage_count] = substr(line[i], 1, RSTART - 1)
            pattern[stage_count] = substr(line[i], RSTART + RLENGTH)
        }
    }

    FILENAME == ARGV[1] {
        if (sub(/^0x0*/, "")) address = $0
        else if (!stage_at[address]) stage_at[address] = stage_of($0)
        next
    }

    /^[^\t]/ { end_sample(); stage = stage_of($1); next }

    /^\t/ {
        file = substr($0, index($0, "("))
        if (!depth++ && file ~ /^\(\[kernel/) in_kernel++
        if (!stage) stage = file == program ? stage_at[$1] : stage_of(file)
    }

    END {
        end_sample()
        if (!total) exit 1
        printf "{\"samples\": %d, \"in_kernel\": %d, \"stages\": {", total, in_kernel
        for (i = 1; i <= stage_count; i++) printf "%s\"%s\": %d", (i > 1 ? ", " : ""), name[i], count[i]
        print "}}"
    }
' "$frames.sources" "$frames"
