# What all plots share. Each reads the CSV files of the folder that it runs in.
set encoding utf8
set terminal pngcairo size 1100, 560 font "sans,10" noenhanced
set datafile separator comma
set datafile columnheaders
set style fill solid 0.85 noborder
set border 3
set tics nomirror
set grid linecolor rgb "#d0d0d0"
set key outside right top reverse Left
set for [i = 1:12] linetype i linewidth 2 linecolor rgb word( \
    "#0072b2 #e69f00 #009e73 #d55e00 #cc79a7 #56b4e9 #f0e442 #332288 #882255 #99cc66 #444444 #bbbbbb", i)
set linetype cycle 12

# A column's value in the lines of one run, and nothing in the others.
of(name, value) = strcol("name") eq name ? value : NaN
