# Random inputs through formulas: lamp lifetimes, an investment, a measurement's budget.
study: uncertainty
seed: 1964
defaults: {model: propagate, histories_per_batch: 5e4}
experiments:
  lamps:
    params:
      inputs: {life: {kind: weibull, shape: 1.5, scale: 1200}}
      sizes: {life: 4}                       # a room with four lamps
      outputs:
        first_failure: min(life)
        last_failure: max(life)
        lit_at_1000_hours: last_failure > 1000
      units: {first_failure: h, last_failure: h}
    reference:
      first_failure: 1200 * 4^(-1 / 1.5) * gamma(1 + 1 / 1.5)
      lit_at_1000_hours: 1 - (1 - exp(-(1000 / 1200)^1.5))^4

  investment:   # the mean is the compound-interest value, but most outcomes fall short of it
    params:
      inputs: {r: {kind: normal, mean: 0.06, sigma: 0.15}}
      sizes: {r: 20}                         # one return for each year
      outputs: {wealth: 1000 * prod(1 + r), loss: wealth < 1000}
      quantiles: [0.05, 0.5, 0.95]
    reference: {wealth: 1000 * 1.06^20}

  resistance:   # each part's squared correlation with R is its share of the variance
    params:
      inputs:
        meter: {kind: multivariate_normal, mean: [5, 0.02], sigma: [0.003, 1e-5], correlation: -0.36}
        warming: {kind: uniform, bounds: [-0.5, 0.5]}
      outputs:
        R: meter[0] / meter[1] * (1 + 0.0039 * warming)
        voltage: meter[0]
        current: meter[1]
        temperature: 20 + warming
      units: {R: ohm, voltage: V, current: A, temperature: degC}
      method: latin_hypercube
figures: {experiments: {resistance: {tallies: [R]}}}
