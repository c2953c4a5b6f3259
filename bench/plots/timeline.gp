set title "Payments committed on 1 shard of 3, by half seconds"
set xlabel "seconds"
set ylabel "a second"
set yrange [0:*]
runs = system("cut -d , -f 1 timeline.csv | tr -d '\"' | grep -xE 'batched|million|half' | uniq")
label(run) = run eq "batched" ? "peak" : run eq "million" ? "1,000,000 accounts" : "half of the peak"
plot for [run in runs] "timeline.csv" \
    using (floor(2 * column("second")) / 2.0):(of(run, column("per_second"))) smooth unique \
    with lines title label(run)
