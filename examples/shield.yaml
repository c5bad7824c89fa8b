# Cobalt-60 photons through 15 mean free paths of lead, with and without splitting.
study: shield
seed: 1950
experiments:
  lead:
    model: transport
    params:
      physics: photon
      materials: {lead: {element: Pb}}
      geometry: [{name: wall, shape: slab, z: [0, 22.5], material: lead}]
      source: {direction: [0, 0, 1], energy: 1.25}
      tallies:
        transmitted: {score: escape, face: z_max}
        depth: {score: energy_deposit, mesh: {z: 45}}
    sweep:
      biasing:
        analog: {}
        layers: {layers: {direction: [0, 0, 1]}}
    histories_per_batch: 1e5
    target: {tally: transmitted, relative_error: 0.1, max_batches: 1000}
