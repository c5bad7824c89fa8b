# The neutron and photon dose rates outside a californium source's drum. It needs a library of nuclear data.
study: drum
seed: 252
experiments:
  drum:
    model: transport
    params:
      physics: neutron
      photons: true
      materials:
        steel: {element: Fe}
        polyethylene: {formula: CH2, density: 0.94, thermal: [c_H_in_CH2]}
        borated: {mixture: {CH2: 95, B: 5}, density: 0.95, thermal: [c_H_in_CH2]}
      geometry:
        - {name: room, shape: box, x: [-140, 140], y: [-140, 140], z: [-60, 60], material: void}
        # A ring at 1 m from the drum's side, made by cutting the body `inside` out of it.
        - {name: ring, shape: cylinder, radius: 131.15, z: [-25, 25], material: void}
        - {name: inside, shape: cylinder, radius: 126.15, z: [-25, 25], material: void}
        - {name: wall, shape: cylinder, radius: 28.65, z: [-42.65, 42.65], material: steel}
        - {name: filling, shape: cylinder, radius: 28.5, z: [-42.5, 42.5]}
        - {name: capsule, shape: cylinder, radius: 0.5, z: [-1.6, 1.6], material: steel}
      # The neutrons of 10 micrograms of Cf-252. The photons of its own fissions would add to the dose.
      source: {energy: {kind: watt, a: 1.18, b: 1.03419}, rate: 2.3e7}
      tallies:
        neutron_dose: {score: fluence, body: ring, particle: neutron, response: ambient_dose, units: uSv/h}
        photon_dose: {score: fluence, body: ring, particle: photon, response: ambient_dose, units: uSv/h}
        total_dose:
          score: fluence
          response: ambient_dose
          units: uSv/h
          mesh: {r: {to: 140, count: 14}, z: {from: -60, to: 60, count: 12}}
        neutron_spectrum: {score: escape, particle: neutron, energy_bins: {from: 1e-9, to: 10, count: 20, scale: log}}
    sweep:
      geometry.filling.material: [polyethylene, borated]
    histories_per_batch: 5e4
