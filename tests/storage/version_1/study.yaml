study: old
seed: 1
defaults: {batches: 3, histories_per_batch: 100}
experiments:
  area:
    model: integral
    params: {f: a * x^2, over: {x: [0, 1]}, constants: {a: 3}}
    sweep: {method: [plain, sobol]}
    derived: {root: sqrt(integral)}
    reference: {integral: a / 3}
  draws:
    model: sample
    params: {distribution: {kind: klein_nishina, energy: 1}, bins: 4}
    generator: minstd
figures: {formats: []}
