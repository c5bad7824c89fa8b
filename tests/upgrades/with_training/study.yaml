study: kept
seed: 1
figures: {formats: []}
defaults: {batches: 3, batches_per_job: 3, histories_per_batch: 64}
experiments:
  peak:
    model: integral
    params: {f: exp(-9 * x^2), over: {x: [-1, 1]}, method: vegas, vegas: {bins: 32}}
  rare:
    model: propagate
    params:
      inputs: {a: normal, b: normal}
      outputs: {g: 5 - a - b}
      event: {output: g, below: 0}
      method: rare_event
  indices:
    model: propagate
    params:
      inputs: {a: uniform, b: normal}
      outputs: {y: "model.py:y", z: b}
      controls: {y: {output: z, mean: 0}}
      sensitivity: [y]
      quantiles: []
      pilot: 64
