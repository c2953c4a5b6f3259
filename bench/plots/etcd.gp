set title "etcd under more and more load"
set xlabel "puts in flight"
set ylabel "puts a second"
set logscale x 2
set yrange [0:*]
plot "peers.csv" using (of("etcd", column("in_flight"))):"per_second" smooth unique \
    with linespoints pointtype 7 notitle
