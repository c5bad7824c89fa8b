# Muons through 300 um of silicon: Landau's tail, before and after the electronics.
study: sensor
seed: 1944
experiments:
  muons:
    model: transport
    params:
      physics: coupled
      materials: {silicon: {element: Si}}
      geometry: [{name: sensor, shape: slab, z: [0, 0.03], material: silicon}]
      source: {particle: muon, energy: 1e5, direction: [0, 0, 1]}
      tallies:
        loss: {score: energy_deposit}
        ideal: {score: pulse_height, body: sensor, energy_bins: {from: 0.03, to: 0.3, count: 90}}
        digitised:   # a noise of 2000 electrons, at 3.6 eV each
          score: pulse_height
          body: sensor
          energy_bins: {from: 0.03, to: 0.3, count: 90}
          noise: 0.0072
          threshold: 0.055
        efficiency: {score: pulse_height, body: sensor, noise: 0.0072, threshold: 0.055}
    histories_per_batch: 2e4
    summaries: {loss: {quantiles: [0.5, 0.99]}}
