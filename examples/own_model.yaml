# Your own function with array tallies, a derived tally and common random numbers.
study: own_model
seed: 1905
experiments:
  diffusion:
    model: models/diffusion.py:simulate
    sweep: {steps: [4, 16]}
    histories_per_batch: 1e4
    derived: {rms: sqrt(end)}                # its error comes from a jackknife over batches
    reference: {end: steps, spread: step}    # formulas may use swept names and a tally's axes

  half_lives:
    model: models/decay.py:simulate
    params: {wait: 5}
    sweep: {half_life: [4.98, 4.99, 5, 5.01, 5.02]}
    common_random_numbers: true              # the curve is smooth, though the bars overlap
    histories_per_batch: 1e4
    reference: {survives: 0.5^(wait / half_life)}

figures:
  experiments:
    half_lives:
      title: Survival after five seconds
      labels: {half_life: half-life (s), survives: surviving fraction}
