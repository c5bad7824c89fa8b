# Particle decays through a detector: efficiency, mass resolution, response and a Dalitz plot.
study: decays
seed: 1964
defaults: {model: events, histories_per_batch: 2e4}
experiments:
  z_boson:
    params:
      parent: {mass: 91188, width: 2495, mass_range: [75000, 107000], momentum: {kind: normal, sigma: 4e4}}
      daughters: [0.511, 0.511]
      detector:
        max_cos_theta: 0.95
        efficiency: 0.97
        resolution: {stochastic: 3, constant: 0.007}   # 3 / sqrt(E / MeV) is 9.5% at 1 GeV
        angle_resolution: 0.002
        noise: 200
        calibration: -0.01
        threshold: 2e4

  kaon:   # K+ to three pions; the mean flight is beta gamma c tau
    params:
      parent: {mass: 493.677, momentum: 1000, lifetime: 1.238e-8}
      daughters: [139.570, 139.570, 139.570]
      detector: {resolution: {constant: 0.01}, angle_resolution: 0.005}
    reference: {decay_length: 1000 / 493.677 * 2.99792458e10 * 1.238e-8}
