# Neutrons from a point in the middle of a sphere, for `python -m validation.neutrons`.
study: spheres
defaults:
  model: transport
  params: {physics: neutron}
experiments:
  water:
    params:
      materials: {water: {formula: H2O, density: 0.998, thermal: [c_H_in_H2O]}}
      geometry: [{name: ball, shape: sphere, radius: 20, material: water}]
      source: {energy: 14.1}
      tallies:
        leakage: &leakage
          score: escape
          particle: neutron
          energy_bins: [0, 1e-8, 2e-8, 4e-8, 8e-8, 2e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7,
                        1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 13, 14, 20]
        protons: {score: reaction_rate, reaction: "(n,p)", nuclide: O16}
        alphas: {score: reaction_rate, reaction: "(n,Xa)"}
        heating: {score: energy_deposit, particle: neutron}
    histories_per_batch: 1e5
  polyethylene:
    params:
      photons: true
      materials: {polyethylene: {formula: CH2, density: 0.94, thermal: [c_H_in_CH2]}}
      geometry: [{name: ball, shape: sphere, radius: 15, material: polyethylene}]
      source: {energy: {kind: watt, a: 1.18, b: 1.03419}}
      tallies:
        leakage: *leakage
        photons: {score: escape, particle: photon, energy_bins: [0.05, 0.1, 0.3, 0.6, 1, 1.5, 2.2, 2.25, 4.3, 4.6, 10]}
        captures: {score: reaction_rate, reaction: "(n,gamma)"}
    histories_per_batch: 1e5
  iron:
    params:
      materials: {iron: {formula: Fe, density: 7.87}}
      geometry: [{name: ball, shape: sphere, radius: 25, material: iron}]
      source: {energy: 14.1}
      tallies:
        leakage: *leakage
        doubling: {score: reaction_rate, reaction: "(n,2n)"}
        protons: {score: reaction_rate, reaction: "(n,p)"}
    histories_per_batch: 2e5
  # The next four reach the laws and the tables that those above do not.
  graphite_and_beryllium:
    params:
      materials:
        graphite: {formula: C, density: 1.7, thermal: [c_Graphite]}
        beryllium: {formula: Be, density: 1.85, thermal: [c_Be]}
      geometry:
        - {name: shell, shape: sphere, radius: 45, material: graphite}
        - {name: ball, shape: sphere, radius: 20, material: beryllium}
      source: {energy: 14.1}
      tallies: {leakage: *leakage}
    histories_per_batch: 2e4
  heavy_water_and_lithium:
    params:
      materials:
        heavy: {nuclides: {H2: 2, O16: 1}, density: 1.1, thermal: [c_D_in_D2O]}
        lithium: {formula: Li, density: 0.53}
      geometry:
        - {name: shell, shape: sphere, radius: 45, material: heavy}
        - {name: ball, shape: sphere, radius: 15, material: lithium}
      source: {energy: 14.1}
      tallies: {leakage: *leakage, tritium: {score: reaction_rate, reaction: "(n,Xt)"}}
    histories_per_batch: 4e4
  uranium:
    params:
      materials: {uranium: {nuclides: {U233: 1, U234: 1, U235: 1, U236: 1, U238: 30}, density: 19}}
      geometry: [{name: ball, shape: sphere, radius: 12, material: uranium}]
      source: {energy: 14.1}
      tallies:
        leakage: *leakage
        captures: {score: reaction_rate, reaction: "(n,gamma)", energy_bins: [0, 0.01, 0.03, 0.1, 0.15, 20]}
        fissions: {score: fission, time_bins: [0, 1e-8, 1e-4, 0.3, 1, 3, 10, 30, 1000]}
    histories_per_batch: 5e4
  oxygen_and_nitrogen:
    params:
      photons: true
      materials: {liquid: {formula: N2O, density: 1.2}}
      geometry: [{name: ball, shape: sphere, radius: 40, material: liquid}]
      source: {energy: 14.1}
      tallies:
        leakage: *leakage
        photons: {score: escape, particle: photon, energy_bins: [0.05, 0.3, 0.5, 0.52, 1, 2, 3, 4, 5, 6, 6.5, 7.5, 10, 20]}
    histories_per_batch: 5e4
  die_away:
    params:
      materials: {water: {formula: H2O, density: 0.998, thermal: [c_H_in_H2O]}}
      geometry: [{name: ball, shape: sphere, radius: 10, material: water}]
      source: {energy: 2.45}
      tallies:
        track:
          score: track_length
          time_bins: [0, 1e-8, 1e-7, 1e-6, 1e-5, 5e-5, 1e-4, 2e-4, 3e-4, 4e-4, 5e-4, 6e-4, 7e-4, 8e-4]
    histories_per_batch: 2e5
