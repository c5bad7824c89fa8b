# Your own function of random inputs: what matters, a control variate, and a rare failure.
study: reliability
seed: 1974
defaults:
  model: propagate
  params:
    inputs:
      load: {kind: gumbel, mean: 500, sd: 50}               # N
      modulus: {kind: lognormal, mean: 70000, sd: 7000}     # MPa
      strength: {kind: lognormal, mean: 150, sd: 18}        # MPa
      width: {kind: normal, mean: 30, sd: 0.5}              # mm
      depth: {kind: normal, mean: 45, sd: 0.8}              # mm
    constants: {length: 1000}
    units: {deflection: mm}
experiments:
  what_matters:
    params:
      outputs: {deflection: "models/beam.py:deflection"}
      sensitivity: [deflection]
      method: sobol
    histories_per_batch: 1024

  controlled:   # the mean of load / modulus is known, and it moves with the deflection
    params:
      outputs: {deflection: "models/beam.py:deflection", compliance: load / modulus}
      controls: {deflection: {output: compliance, mean: 500 * 1.01 / 70000}}
    sweep: {method: [plain, latin_hypercube]}
    histories_per_batch: 2000

  failure:
    params:
      outputs: {deflection: "models/beam.py:deflection", margin: "models/beam.py:margin"}
      rank_correlation: [[modulus, strength, 0.4]]
      event: {output: margin, below: 0}
      method: rare_event
    histories_per_batch: 2000
