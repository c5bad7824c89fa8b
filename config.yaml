# yaml-language-server: $schema=workflow/schemas/study.schema.json
# A tour: one short experiment for each kind of model.
study: tour
seed: 20261220
defaults: {batches: 20}

experiments:
  pi:
    model: integral
    params: {f: 4 / (1 + x^2), over: {x: [0, 1]}}
    sweep: {method: [plain, antithetic]}
    histories_per_batch: 1e6
    reference: {integral: pi}
