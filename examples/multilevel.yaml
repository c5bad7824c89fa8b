# Multilevel Monte Carlo: an option's price, with a check on the bias left at the finest level.
study: multilevel
seed: 2008
experiments:
  call:
    model: models/option.py:correction
    variables: {finest: 6}
    sweep: {level: [0, 1, 2, 3, 4, 5, 6]}
    batches: 10
    histories_per_batch: 2e4
    contrasts:
      price: sum(step, over="level")
    # Each new batch goes to the level where it cuts the error of the sum most for its cost.
    target: {tally: price, absolute_error: 0.005, cost: 2^level}
    # Euler's corrections should halve from level to level. The fit tests that, and the levels
    # that were not run then add up to `bias`. If it is as large as the error, add a level.
    fits:
      decay: {tally: step, curve: c / 2^level, start: {c: 1}, where: level >= 3}
    derived:
      bias: decay_c / 2^finest
    show: [price, bias]
    reference:
      price: {value: 10.450584, uncertainty: 0.003}    # the Black-Scholes price, with room for the bias
