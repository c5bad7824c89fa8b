# A first study: pi as an integral, and a model of your own.
study: starter            # outputs go to results/starter/
seed: 1                   # the same seed gives the same numbers
defaults: {batches: 20}   # the error comes from the spread between batches

experiments:
  pi:
    model: integral
    params: {f: 4 / (1 + x^2), over: {x: [0, 1]}}
    sweep: {method: [plain, antithetic]}   # one case for each value
    histories_per_batch: 1e6
    reference: {integral: pi}              # gives z, and a line on the charts

  decay:
    model: models/decay.py:simulate        # your own function, found beside this file
    params: {half_life: 5}
    sweep: {wait: [1, 5, 10, 20]}
    histories_per_batch: 1e5
    reference: {survives: 0.5^(wait / half_life)}

figures: {formats: [png]}                  # also pdf and svg
