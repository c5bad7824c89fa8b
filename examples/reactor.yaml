# Criticality: the radius at which a bare sphere goes critical, and a reflected one in two groups.
study: reactor
seed: 1942
defaults: {model: criticality, histories_per_batch: 1e5}
experiments:
  bare:   # critical at 6.0825 cm
    params:
      materials: {fuel: {capture: [0.019584], scatter: [[0.225216]], fission: [0.0816], nu: [2.84]}}
      geometry: [{name: core, shape: sphere, radius: 6, material: fuel}]
      generations: {inactive: 10, active: 20}
    sweep: {geometry.core.radius: [5, 5.5, 6.0825, 6.5, 7]}

  reflected:
    params:
      materials:
        fuel:
          capture: [0.005, 0.05]
          scatter: [[0.18, 0.02], [0, 0.3]]    # scatter[from][to], fastest group first
          fission: [0.04, 0.3]
          nu: [2.6, 2.4]
          chi: [1, 0]
        water: {capture: [0.0005, 0.02], scatter: [[0.2, 0.05], [0.001, 1.2]], anisotropy: [0.4, 0.1]}
      geometry:
        - {name: tank, shape: cylinder, radius: 20, z: [-20, 20], material: water}
        - {name: core, shape: sphere, radius: 9, material: fuel}
      tallies:
        flux: {score: fluence, energy_bins: groups, body: core}
        profile: {score: fluence, mesh: {x: [-2, 2], y: [-2, 2], z: 40}}
