study: kept
seed: 1
figures: {formats: []}
defaults: {batches: 10, batches_per_job: 10, histories_per_batch: 100}
experiments:
  mixing:
    model: propagate
    params: {inputs: {x: normal}, outputs: {y: "model.py:mixing"}, quantiles: []}
  stuck: {model: "model.py:stuck", correlated: true}
  censored: {model: "model.py:censored", on_failure: skip}
