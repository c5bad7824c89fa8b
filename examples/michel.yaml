# The Michel spectrum: the electron's energy in muon decay.
# By phase space alone and with the V-A matrix element, as generated and as a calorimeter sees it.
study: michel
seed: 1950
experiments:
  muon_decay:
    model: events
    params:
      parent: {mass: 105.658}
      daughters:
        - {name: electron, mass: 0, charge: -1}
        - {name: anti_nu_e, mass: 0, visible: false}
        - {name: nu_mu, mass: 0, visible: false}
      observables:
        energy: {value: electron_e, bins: {from: 0, to: 60, count: 60}}
      detector: {resolution: {stochastic: 0.25}, threshold: 5}
    sweep:
      weight:
        phase space: 1
        V-A: anti_nu_e_e * (105.658 - 2 * anti_nu_e_e)   # the mean energy is then 0.35 of the mass
    histories_per_batch: 2e4
