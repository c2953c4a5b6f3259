set title "Each figure against its floor and its goal: right of the line, it is met"
set xlabel "times better than the bound"
set logscale x 2
set format x "%g"
set autoscale xfix
set offsets graph 0.05, graph 0.05, 0, 0
set yrange [system("wc -l < rows.csv") - 1.5:-0.5]
set arrow from 1, graph 0 to 1, graph 1 nohead linewidth 2
plot "rows.csv" using "against_floor":0:yticlabels(1) with points pointtype 7 pointsize 1.5 title "floor", \
    "" using "against_goal":0:yticlabels(1) with points pointtype 9 pointsize 1.5 title "goal"
