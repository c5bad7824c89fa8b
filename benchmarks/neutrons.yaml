# The problems on which the speed of neutrons is measured, beside two of validation/assemblies.yaml.
study: neutrons
experiments:
  polyethylene:
    model: transport
    params:
      physics: neutron
      materials: {polyethylene: {formula: CH2, density: 0.94, thermal: [c_H_in_CH2]}}
      geometry: [{name: ball, shape: sphere, radius: 15, material: polyethylene}]
      source: {energy: {kind: watt, a: 1.18, b: 1.03419}}
      tallies: {leakage: {score: escape, particle: neutron, energy_bins: [0, 5.0e-7, 0.1, 20]}}
