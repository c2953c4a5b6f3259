# One panel for each run. The lines after the stages hold sums.
stages = "< sed '/^\"all,/,$d' stages.csv"
panels = system("head -n 1 stages.csv | grep -o '\",\"' | wc -l") + 0
set xlabel "µs of a node's CPU for one payment"
set xrange [0:*]
set yrange [system(stages[3:] . " | wc -l") - 1.5:-0.5]
set multiplot layout 1, panels margins 0.23, 0.98, 0.1, 0.92 spacing 0.03
do for [i = 2:panels + 1] {
    set title system(sprintf("head -n 1 stages.csv | cut -d '\"' -f %d", 2 * i))
    plot stages using (0):0:(0):i:($0 - 0.35):($0 + 0.35):yticlabels(1) with boxxyerror notitle
    set ytics textcolor rgb "#ffffffff" # the first panel's labels serve all
}
unset multiplot
