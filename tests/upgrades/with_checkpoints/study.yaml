study: kept
seed: 11
figures: {formats: []}
experiments:
  walk:
    model: model.py:chain
    correlated: true
    resumable: true
    burn_in: 10
    batches: 2
    histories_per_batch: 100
    keep: 20
    summaries:
      x: {quantiles: [0.5], truth: 0.5, std_error: error}
