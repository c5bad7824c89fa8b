# Every way to draw from a distribution, each tested against its density.
study: samplers
seed: 1951
defaults: {model: sample, histories_per_batch: 1e5, keep: 1000}   # `keep` gives a figure of the first draws
experiments:
  normal:   # a sum of twelve uniforms has the right variance, but fails the fit
    params: {distribution: {kind: normal, mean: 1, sigma: 2}}
    sweep: {distribution.method: [ziggurat, inversion, box_muller, sum_of_twelve]}
    reference: {value: 1, square: 5}

  counts:
    sweep:
      distribution:
        dice by alias: {kind: discrete, values: [1, 2, 3, 4, 5, 6], method: alias}
        binomial by counting: {kind: binomial, n: 10, p: 0.35, method: direct}
        poisson: {kind: poisson, mean: 3.5}
    reference: {value: 3.5}

  physics:
    sweep:
      distribution:
        compton: {kind: klein_nishina, energy: 0.662}
        hot gas: {kind: maxwell_juttner, alpha: 1}
        hot gas in a box: {kind: maxwell_juttner, alpha: 1, method: flat}
        from scipy: {kind: gamma, a: 2, scale: 3}

  your_own:
    sweep:
      distribution:
        inversion: {kind: formula, pdf: 1 + 3 * x^2, bounds: [-1, 1]}
        flat envelope: {kind: formula, pdf: 1 + 3 * x^2, bounds: [-1, 1], method: rejection}
        given envelope:
          {kind: formula, pdf: exp(-x^2), bounds: [0, inf], method: rejection, envelope: {kind: exponential}}
        inverse CDF: {kind: inverse_cdf, formula: sqrt(-2 * log(1 - u))}
        table: {kind: table, x: [0, 1, 4], pdf: [0, 1, 0]}
        histogram: {kind: histogram, file: data/spectrum.csv}
        mixture:
          kind: mixture
          components:
            - {weight: 1, kind: normal, mean: 3, sigma: 0.2}
            - {weight: 9, kind: exponential, mean: 2}
        composition:
          kind: composition
          components:
            - {weight: 1, kind: uniform, accept: 1 - x}
            - {weight: 2, kind: inverse_cdf, formula: sqrt(u), accept: x^2}
