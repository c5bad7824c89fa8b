study: kept
seed: 1
figures: {formats: []}
experiments:
  walk:
    model: model.py:walk
    vectorized: false
    batches: 10
    histories_per_batch: 20
    reference: {position: 2^position_bin}
