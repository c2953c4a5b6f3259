#!/usr/bin/env bash
# report.sh DIR: from DIR/runs.jsonl, prints the tables, and writes them, CSV and plots beside it.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cd "${1:?usage: report.sh DIR}"

query() {
    jq --slurp --raw-output -L "$here" "include \"table\"; $1" runs.jsonl
}

# plot NAME DATA PATTERN: draws bench/plots/NAME.gp, if DATA has a line that matches.
plot() {
    rm -f "$1.png"
    grep --quiet --extended-regexp "$3" "$2.csv" || return 0
    gnuplot "$here/plots/style.gp" -e "set output '$1.png'" "$here/plots/$1.gp"
}

for data in rows runs peers stages timeline latency; do query "${data}_data | csv" >"$data.csv"; done
query report | tee report.md
plot rows rows .
plot stages stages .
plot etcd peers '^"etcd",'
plot timeline timeline '^"(batched|million|half)",'
plot latency latency '^"(idle|idle-across|half)",'
