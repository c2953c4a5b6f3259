#!/usr/bin/env bash
# The verdicts of `make bench` follow from its runs, and a figure that cannot count gets none.
# shellcheck source=tests/system/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# verdicts RUNS: of the rows that these runs give. A run is in round 1 unless it says otherwise.
verdicts() {
    jq --null-input --raw-output -L "$SOURCE_DIR/bench" "include \"table\";
        [$1 | {round: 1, conflict_aborts: 0, signature_limit: 1, committed_per_second: 100} + .] |
        rows_data | map(.verdict) | join(\"; \")"
}

single() {
    echo "{name: \"single\", round: ${2:-1}, signature_limit_ratio: $1}"
}

expect_equal "$(verdicts "$(single 0.59)")" "floor missed"
expect_equal "$(verdicts "$(single 0.6)")" "floor met"
expect_equal "$(verdicts "$(single 0.9)")" "goal met"
expect_equal "$(verdicts "$(single 0.9 1), $(single 0.1 2), $(single 0.7 3)")" "floor met"
expect_equal "$(verdicts "$(single 0.9 1), $(single 0.1 2)")" "floor missed"
expect_equal "$(verdicts '{name: "single", failure: "stopped"}')" ""

# The fastest sync sets the bar.
expect_equal "$(verdicts '{name: "idle", latency_ms: {p50: 4}},
    {name: "sync", append_ms: (2, 1, 9), overwrite_ms: 1}')" "floor met"

expect_equal "$(verdicts '{name: "uniform"}, {name: "zipf", conflict_aborts: 0}')" "goal met"
expect_equal "$(verdicts '{name: "uniform"}, {name: "zipf", conflict_aborts: 1}')" "void: conflict aborts"
expect_equal "$(verdicts '{name: "across-8", cpu_us: 1, transactions_per_block: 100},
    {name: "across-2", cpu_us: 1, transactions_per_block: (50, 130)}')" "void: unequal blocks"
expect_equal "$(verdicts '{name: "half", rate: 100, seconds: 1, checkpoints: 0,
    latency_ms: {p50: 1, p99: 1}}')" "void: no checkpoint"
expect_equal "$(verdicts '{name: "batched", signature_limit_ratio: 7},
    {name: "etcd", peer: "etcd", per_second: (10, 20)}')" "goal met; void: etcd was not saturated"
