#!/bin/sh
# A stand-in for a thermal solver. It reads its deck, and diverges if the rod gets too hot.
awk '$1 == "POWER" { power = $2 } $1 == "COOLING" { cooling = $2 }
     END { peak = 300 + power - cooling
           if (peak > 425) { print "no convergence"; exit 1 }
           printf "peak,%.6f\nsurface,%.6f\n", peak, peak - 0.3 * power }' rod.inp
