# Where Monte Carlo overtakes a grid: true error against evaluations, for d = 1 to 8.
study: dimensions
seed: 1953
experiments:
  exponentials:
    model: integral
    params:
      f: prod(exp(3 * x) * 3 / expm1(3))
      over: {x: {bounds: [0, 1]}}
    sweep:
      over.x.size: [1, 2, 3, 4, 5, 6, 7, 8]
      method: [plain, rectangle, midpoint, trapezoid, simpson]
    batches: 1000                # a grid rule uses one grid, with at most as many points as all the batches
    histories_per_batch: 1000
    reference: {integral: 1}
figures: {experiments: {exponentials: {labels: {size: dimensions}}}}
