# Pseudo-experiments: an excess, an experiment's reach, and whether a fit can be believed.
study: toys
seed: 1986
defaults: {model: toys, histories_per_batch: 2e4}
experiments:
  excess:
    params: {kind: counting, background: 8.4, observed: 15}
    sweep: {background_uncertainty: [0, 1, 2]}

  reach:
    params: {kind: counting, background: 8.4, background_uncertainty: 0.4, signal: 5, discovery: 5}
    sweep: {exposure: [1, 2, 4, 8, 16, 32]}

  peak_fit:
    params:
      kind: fit
      distribution:
        kind: mixture
        components:
          - {name: signal, weight: 0.2, kind: normal, mean: 3, sigma: 0.2}
          - {name: background, weight: 0.8, kind: exponential, mean: 2}
      free: [signal.weight, signal.mean, background.mean]
      events: 300
    histories_per_batch: 250
figures: {experiments: {reach: {tallies: [expected_significance]}, peak_fit: {tallies: [signal_weight_bias]}}}
