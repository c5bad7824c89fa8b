# Which method should I use, and can I believe it?
study: variance_reduction
seed: 1958
defaults: {model: integral, histories_per_batch: 65536}
experiments:
  methods:
    params:
      f: exp(x * y)
      over: {x: [0, 1], y: [0, 1]}
      importance: {x: {kind: formula, pdf: 1 + 0.7 * x, bounds: [0, 1]}}
      control: {g: x * y, integral: 1 / 4, coefficient: fit}
    sweep:
      method: [plain, hit_or_miss, importance, control, antithetic, latin_hypercube, stratified, vegas, sobol]
    reference: {integral: 1.317902151454404}

  rates:   # error.png shows how fast each method gains as its batches grow
    params: {f: exp(x * y), over: {x: [0, 1], y: [0, 1]}}
    sweep:
      method: [plain, latin_hypercube, stratified, sobol]
      histories_per_batch: [64, 512, 4096, 32768]
    reference: {integral: 1.317902151454404}

  peak:   # each case runs until it is good to 0.1%, or has spent its budget
    params:
      f: (a / pi)^2 * exp(-a * sum((x - 0.5)^2))
      constants: {a: 100}
      over: {x: {bounds: [0, 1], size: 4}}
    sweep: {method: [plain, sobol, vegas]}
    target: {tally: integral, relative_error: 1e-3, max_batches: 400}
    reference: {integral: erf(5)^4}

  infinite_variance:   # the integral is 4, but no error bar is valid, and the checks say so
    params: {f: x^-0.75, over: {x: [0, 1]}}
