set title "Latency, in bands that double"
set xlabel "under this many ms"
set ylabel "% of payments"
set logscale xy
set format "%g"
runs = system("cut -d , -f 1 latency.csv | tr -d '\"' | grep -xE 'idle|idle-across|half' | uniq")
label(run) = run eq "idle" ? "idle" : run eq "half" ? "half of the peak" : "idle, across shards"
plot for [run in runs] "latency.csv" using (of(run, column("below_ms"))):(100 * column("share")) \
    with linespoints pointtype 7 title label(run)
