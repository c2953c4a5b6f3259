# From the runs of `make bench` to its tables. A table is an array of objects with the same keys.

def fixed($places):
    (. * pow(10; $places) | round | tostring) as $digits |
    ([range($places + 1 - ($digits | length)) | "0"] + [$digits] | add) as $padded |
    if $places == 0 then $digits else $padded[:-$places] + "." + $padded[-$places:] end;
def grouped: if length > 3 then (.[:-3] | grouped) + "," + .[-3:] else . end;
def number: if . >= 99.95 then fixed(0) | grouped elif . >= 9.995 then fixed(1) else fixed(2) end;
def percent: 100 * . | if . < 9.95 then fixed(1) else fixed(0) end + "%";
def in_unit($unit): if $unit == "%" then percent else "\(number) \($unit)" end;
def bound_in_unit($unit): if . == null then "" elif $unit == "%" then percent else "\(.) \($unit)" end;

def succeeded: map(select(.failure == null));
def named($name): .[] | select(.name == $name);
def ratio($over; $under): if $under > 0 then $over / $under else infinite end;

# Each of these takes one round's runs, and gives a row, or nothing if a run is missing. `void` says
# why a figure cannot count. A row with `at_most` is better when lower.

def against_limit($name; $measure; $unit; $floor; $goal):
    named($name) | {$measure, $unit, $floor, $goal, value: .signature_limit_ratio,
        from: "\(.committed_per_second | number) a second; the limit is \(.signature_limit | number)"};

def against_peer(peer; $floor; $goal):
    named("batched") as $own | peer |
    {measure: "100 a signature, against \(.peer)", unit: "×", $floor, $goal,
        value: ratio($own.committed_per_second; .per_second),
        from: "\($own.committed_per_second | number) and \(.per_second | number) a second"};

def against_etcd:
    [named("etcd")] as $runs | select($runs != []) |
    against_peer($runs | max_by(.per_second); 3; null) +
        {void: (if $runs[-1].per_second > 1.1 * ($runs[:-1] | map(.per_second) | max // 0)
            then "etcd was not saturated" else null end)};

def cpu_ratio($a; $b; $measure; $floor; $goal):
    {$measure, unit: "×", at_most: true, $floor, $goal, value: ratio($a.cpu_us; $b.cpu_us),
        from: ("\($a.cpu_us | number) and \($b.cpu_us | number) µs in all nodes, in blocks of " +
            "\($a.transactions_per_block | number) and \($b.transactions_per_block | number)")};

def rate_ratio($over; $under; $measure; $floor; $goal):
    named($over) as $a | named($under) as $b |
    {$measure, unit: "%", $floor, $goal, value: ratio($a.committed_per_second; $b.committed_per_second),
        from: ("\($a.committed_per_second | number) and \($b.committed_per_second | number) a second; " +
            "\($a.conflict_aborts) conflict aborts"),
        void: (if $a.conflict_aborts > 0 then "conflict aborts" else null end)};

def more_shards:
    named("across-8") as $eight |
    def mismatch: ratio(.transactions_per_block; $eight.transactions_per_block) - 1 | fabs;
    [named("across-2")] | min_by(mismatch) | values |
    cpu_ratio($eight; .; "CPU for a cross-shard payment on 8 shards, against 2, at equal block sizes"; 1.3; 1.1) +
        {void: (if mismatch > 0.15 then "unequal blocks" else null end)};

def idle_latency:
    ([named("sync")] | select(. != []) |
        {append_ms: (map(.append_ms) | min), overwrite_ms: (map(.overwrite_ms) | min)}) as $sync |
    named("idle").latency_ms.p50 as $ms |
    {measure: "median latency on an idle shard", unit: "syncs", at_most: true, floor: 5, goal: 3,
        value: ratio($ms; $sync.append_ms),
        from: ("\($ms | number) ms; a sync takes \($sync.append_ms | fixed(3)) ms " +
            "(an overwrite \($sync.overwrite_ms | fixed(3)) ms: \(ratio($ms; $sync.overwrite_ms) | number) of those)")};

def idle_latency_across:
    named("idle").latency_ms.p50 as $inside | named("idle-across").latency_ms.p50 |
    {measure: "the same across shards, against inside one", unit: "×", at_most: true, floor: 4, goal: 3,
        value: ratio(.; $inside), from: "\(number) and \($inside | number) ms"};

def memory:
    named("million") |
    {measure: "a node's private memory under load, with 1,000,000 accounts", unit: "MB", at_most: true,
        floor: 256, goal: 128, value: .private_mb, from: "the largest of \(.replicas), with its enclave"};

def tail_latency:
    named("half") |
    {measure: "p99 at half of peak load, against the median", unit: "×", at_most: true, floor: 5, goal: 3,
        value: ratio(.latency_ms.p99; .latency_ms.p50),
        from: ("\(.latency_ms.p99 | number) and \(.latency_ms.p50 | number) ms at \(.rate | number) a second; " +
            "checkpoints in its \(.seconds | round) s: \(.checkpoints)"),
        void: (if (.checkpoints // 0) == 0 then "no checkpoint"
            elif .committed_per_second < 0.95 * .rate then "fell behind" else null end)};

def round_rows:
    against_limit("single"; "1 shard of 3, one signature for each transaction, against the signature limit"; "%"; 0.6; 0.9),
    against_limit("batched"; "1 shard of 3, 100 transactions a signature, against the limit"; "×"; 3.5; 7),
    against_etcd,
    against_peer(named("peer"); null; 1),
    cpu_ratio(named("across"); named("inside"); "CPU for a payment across 2 shards, against one inside a shard"; 3; 2),
    more_shards,
    idle_latency,
    idle_latency_across,
    rate_ratio("zipf"; "uniform"; "Zipf 0.99 on 3 shards, against uniform"; 0.25; 0.8),
    rate_ratio("shared"; "uniform"; "every payment also reads one shared key, on 3 shards, against none"; 0.7; 0.95),
    rate_ratio("million"; "peak"; "1,000,000 accounts, against 100,000"; 0.6; 0.85),
    memory,
    tail_latency;

# 1 at the bound, and more when it is passed.
def margin($bound): if .at_most then ratio($bound; .value) else ratio(.value; $bound) end;

def verdict:
    if .void then "**void**: \(.void)"
    elif .goal and margin(.goal) >= 1 then "goal met"
    elif .floor == null then "goal missed"
    elif margin(.floor) >= 1 then "floor met"
    else "**floor missed**" end;

# Of several rounds, each row is that of its median round: the worse one, of an even number.
def rows:
    [succeeded | group_by(.round)[] | round_rows] as $all |
    reduce $all[].measure as $measure ([]; if index([$measure]) then . else . + [$measure] end) |
    map(. as $measure | $all | map(select(.measure == $measure)) |
        (map(.value) | if length > 1 then [min, max] else null end) as $range |
        sort_by(if .void then 0 else margin(1) end) | .[(length - 1) / 2 | floor] | . + {$range, verdict: verdict});

def rows_table:
    rows | map(.unit as $unit | {
        measure,
        figure: ((.value | in_unit($unit)) +
            (.range | if . then " (\(map(if $unit == "%" then percent else number end) | join(" to ")))" else "" end)),
        floor: (.floor | bound_in_unit($unit)), goal: (.goal | bound_in_unit($unit)), verdict, from
    });

def rows_data:
    rows | map({measure, value, unit: (if .unit == "%" then "share" else .unit end),
        better: (if .at_most then "lower" else "higher" end), floor, goal, verdict: (.verdict | gsub("\\*"; "")),
        against_floor: (if .floor then margin(.floor) else null end),
        against_goal: (if .goal then margin(.goal) else null end), from});

def own_runs: succeeded | map(select(.workload));

def runs_table:
    own_runs | map(select(.round == 1 and (.name | startswith("stages") | not)) | {
        network: "\(.shards) × \(.replicas), `\(.protocol)`",
        "`sherd bench`": "`\(.flags | gsub(" --(seconds|warm-up) [0-9.]+"; ""))`",
        "a second": (.committed_per_second | number),
        "p50, ms": (.latency_ms.p50 | number), "p99, ms": (.latency_ms.p99 | number),
        "a block": (.transactions_per_block | number), "µs a node": (.cpu_us_per_node | number),
        "client's µs": (.client_cpu_us | number), "cores used": (.cores_used | number),
        MB: (.private_mb | fixed(0)), checkpoints
    });

def runs_data:
    own_runs | map({name, round, protocol, shards, replicas, flags, seconds, in_flight, committed_per_second,
        aborted, conflict_aborts, cross_shard_share, p50_ms: .latency_ms.p50, p99_ms: .latency_ms.p99,
        transactions_per_block, cpu_us, cpu_us_per_node, client_cpu_us, cores_used, idle_share,
        private_mb, checkpoints,
        cores, verify_us, signature_limit});

def peers_data:
    succeeded | map(select(.peer) | {name, round, peer, puts_per_request, in_flight, per_second, failed,
        cores_used, client_cores: (if .seconds then .client_cpu_seconds / .seconds else null end)});

def peers_table:
    peers_data | map(select(.round == 1) | {
        peer, "puts a request": .puts_per_request, "requests in flight": .in_flight,
        "a second": (.per_second | number), "failed requests": .failed,
        "cores used": (.cores_used | if . then number else null end),
        "and by the load generator": (.client_cores | if . then number else null end)
    });

# A stage's microseconds are its share of the samples, times the CPU that a node spent in that run.
def stages_data:
    succeeded | map(select(.round == 1)) | . as $runs |
    {single: "1 a signature", batched: "100 a signature", across: "100 a signature, across 2 shards"} |
    [to_entries[] | .value as $title | "stages-\(.key)" as $name |
        ($runs | named($name)) as $run | $runs | named("\($name)-samples") | ($run.cpu_us_per_node / .samples) as $us |
        (.stages | map_values(. * $us)) + {"all, in one node": $run.cpu_us_per_node,
            "of that, in the kernel": (.in_kernel * $us), "the client": $run.client_cpu_us} |
        to_entries | map({stage: .key, ($title): .value})] |
    transpose | map(add);

def stages_table: stages_data | map(map_values(if type == "number" then fixed(2) else . end));

def timeline_data:
    own_runs | map(select(.round == 1) | .name as $name | .timeline | .step_ms as $step | .committed | to_entries[] |
        {$name, second: (.key * $step / 1000), per_second: (.value * 1000 / $step)});

def latency_data:
    own_runs | map(select(.round == 1) | .name as $name | .latency_histogram | (map(.count) | add) as $all | .[] |
        {$name, below_ms, share: (.count / $all)});

def csv: select(length > 0) | (.[0] | keys_unsorted), (.[] | [.[]]) | @csv;

def markdown($title):
    def line: "| " + (map(. // "" | tostring) | join(" | ")) + " |";
    select(length > 0) | "### \($title)", "",
        (.[0] | (keys_unsorted | line), "|" + (map("---|") | add)), (.[] | [.[]] | line), "";

def report:
    (rows_table | markdown("Against the targets")),
    (runs_table | markdown("Each run")),
    (peers_table | markdown("Peers")),
    (stages_table | markdown("Microseconds of CPU for one payment")),
    (map(select(.failure) | {run: .name, round, failure: (.failure | gsub("\\s+"; " "))}) | markdown("Failed")),
    (own_runs | select(length > 0) |
        "\(.[0].cores) cores. One Ed25519 verification took \(map(.verify_us) | "\(min | number) to \(max | number)") µs.");
