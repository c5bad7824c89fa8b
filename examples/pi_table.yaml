# Pi as the mean of 4 / (1 + x^2), against the number of points N in a batch.
# The variance of one point stays at 2 pi + 4 - pi^2 = 0.4136, so that of a batch falls as 1 / N.
study: pi_table
seed: 1949
experiments:
  by_size:
    model: propagate
    params:
      inputs: {x: uniform}
      outputs: {estimate: 4 / (1 + x^2)}
      quantiles: []
    sweep:
      histories_per_batch: {from: 100, to: 1e6, count: 5, scale: log}
    derived:
      variance: estimate_sd^2
      variance_of_a_batch: estimate_sd^2 / histories_per_batch
    reference: {estimate: pi, variance: 2 * pi + 4 - pi^2}
    show: [estimate, variance, variance_of_a_batch]

  rain:   # points in a square, of which pi / 4 fall in the quarter circle
    model: integral
    params: {f: 4 * (x^2 + y^2 < 1), over: {x: [0, 1], y: [0, 1]}}
    sweep: {method: [plain, stratified, sobol]}
    histories_per_batch: 1024
    keep: 1024
    reference: {integral: pi}
