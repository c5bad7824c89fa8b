# Random inputs for a solver that reads a deck: how often does the rod overheat?
study: solver
seed: 1949
experiments:
  rod:
    model: propagate
    on_failure: event                # the solver diverges only when the rod is too hot
    params:
      inputs:
        power: {kind: normal, mean: 150, sigma: 8}
        cooling: {kind: normal, mean: 50, sigma: 6}
      outputs:                       # one run of the solver gives both outputs
        peak: {run: [sh, models/rod.sh], templates: [models/rod.inp]}
        surface: {run: [sh, models/rod.sh], templates: [models/rod.inp]}
      event: {output: peak, above: 410}
    histories_per_batch: 50
    show: [probability, peak]
    reference: {probability: erfc(1 / sqrt(2)) / 2}
