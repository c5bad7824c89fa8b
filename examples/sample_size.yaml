# A question: how many patients in each arm give a t test 80% power?
study: sample_size
seed: 1908
experiments:
  trial:
    model: models/trial.py:t_test
    histories_per_batch: 500
    solve:
      n80: {vary: size, between: [10, 300], tally: reject, equals: 0.8, absolute_error: 0.3}
    reference: {n80: 63.766}    # from the noncentral t distribution
