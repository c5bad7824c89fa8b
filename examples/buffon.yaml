# Buffon's needle, as long as the lines are far apart.
# It crosses one with probability 2 / pi, and the error of pi is 2.37 / sqrt(n).
study: buffon
seed: 1777
experiments:
  needle:
    model: integral
    params:
      f: (distance < sin(angle)) / pi
      over: {angle: [0, pi], distance: [0, 1]}   # from the needle's lower end to the line above
    histories_per_batch: 1e4
    keep: 2000
    derived: {pi_estimate: 2 / integral}
    reference: {pi_estimate: pi}
figures:
  experiments:
    needle: {labels: {integral: share that cross, pi_estimate: estimate of π}}
