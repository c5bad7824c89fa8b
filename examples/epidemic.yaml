# An epidemic: a fan chart of the weekly cases, and an outcome that is given as text.
study: epidemic
seed: 1928
experiments:
  town:
    model: models/epidemic.py:outbreak
    vectorized: false
    conditional: [peak_week]         # a minor outbreak has no peak
    params: {people: 5000, first_cases: 3}
    sweep: {r0: [1.6, 2.2]}
    histories_per_batch: 200
    summaries:
      cases: {quantiles: [0.05, 0.25, 0.5, 0.75, 0.95]}
    show: [outcome, peak_week]
