# The central limit theorem: the mean of n skewed draws nears the normal curve.
study: central_limit
seed: 1810
experiments:
  mean_of_n:
    model: propagate
    params:
      inputs: {draws: {kind: exponential, mean: 1}}
      outputs: {average: mean(draws)}
      quantiles: []
    sweep: {sizes.draws: [1, 2, 5, 30]}
    reference: {average: 1, average_sd: 1 / sqrt(draws)}
figures:
  experiments:
    mean_of_n: {normal_curve: average}
