# A simulation study that compares two methods on the same data: bias, coverage and power.
study: simulation_study
seed: 1908
experiments:
  two_groups:
    model: models/methods.py:two_groups
    vectorized: false                # the function makes one replicate, and analyses it both ways
    on_failure: skip                 # replicates that raise are counted in `failed`
    cases: data/design.csv
    sweep: {delta: [0, 0.5]}
    histories_per_batch: 200
    summaries:
      est: {truth: delta, std_error: se, df: dof}
    contrasts:
      coverage_gain: est_coverage(method="welch") - est_coverage(method="pooled")
    show: [est_coverage, est_power]
    reference: {est_bias: 0, est_sd: sqrt((0.5 + spread^2) / size)}
