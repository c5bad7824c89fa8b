# A Markov chain: the Ising model's critical temperature, and its exponent gamma / nu.
study: ising
seed: 1925
defaults:
  model: models/ising.py:chain
  correlated: true                   # a batch is one chain
  resumable: true                    # raising histories_per_batch continues the stored chains
  burn_in: 200
  histories_per_batch: 3000
  derived:
    binder: 1 - m4 / (3 * m2^2)
    chi: side^2 * m2
experiments:
  exact:
    params: {side: 4, temperature: 2.269}
    show: [binder]
    reference: {binder: 0.6172236}    # from all 65,536 states

  # The Binder cumulants of two sizes cross at the critical temperature. There, doubling the size
  # multiplies the susceptibility by 2^(gamma / nu).
  crossing:
    sweep:
      side: [16, 32]
      temperature: {from: 2.24, to: 2.3, count: 5}
    contrasts:
      gap: binder(side=32) - binder(side=16)
      doubling: log2(chi(side=32) / chi(side=16))
    solve:
      critical: {vary: temperature, tally: gap, equals: 0}
    fits:
      near:
        tally: doubling
        curve: a + b * (temperature - 2.27) + c * (temperature - 2.27)^2
        start: {a: 2, b: 0, c: 0}
    derived:
      binder: 1 - m4 / (3 * m2^2)
      chi: side^2 * m2
      gamma_over_nu: near_a + near_b * (critical - 2.27) + near_c * (critical - 2.27)^2
    show: [critical, gamma_over_nu, binder]
    # Onsager's values are for an infinite lattice. The uncertainties allow for these finite ones.
    reference:
      critical: {value: 2 / log(1 + sqrt(2)), uncertainty: 0.001}
      gamma_over_nu: {value: 7 / 4, uncertainty: 0.005}

  # If the critical temperature is known, a power law gives the exponent more precisely.
  scaling:
    params: {temperature: 2 / log(1 + sqrt(2))}
    sweep: {side: [8, 12, 16, 24, 32]}
    fits:
      law: {tally: chi, curve: a * side^exponent, start: {a: 1, exponent: 2}}
    show: [law_exponent, chi]
    reference: {law_exponent: {value: 7 / 4, uncertainty: 0.002}}
