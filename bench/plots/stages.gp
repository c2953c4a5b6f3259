set title "Where a node's CPU goes"
set ylabel "µs for one payment"
set yrange [0:*]
set style data histograms
set style histogram columnstacked
set boxwidth 0.6
set key invert noreverse
columns = system("head -n 1 stages.csv | grep -o '\",\"' | wc -l") + 1
plot for [i = 2:columns] "< sed '/^\"all,/,$d' stages.csv" using i:key(1) title columnheader(i)
