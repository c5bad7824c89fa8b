# Tolerances on a lead wall: how much do its thickness and its density change what gets through?
study: tolerance
seed: 2014
experiments:
  wall:
    model: transport
    variables: {thickness: 5}
    params:
      physics: photon
      materials: {lead: {element: Pb, density: 11.3}}
      geometry: [{name: wall, shape: slab, z: [0, thickness], material: lead}]
      source: {energy: 1.25, direction: [0, 0, 1]}
      tallies: {through: {score: escape, face: z_max}}
    uncertain:
      thickness: {kind: normal, mean: 5, sigma: 0.1, truncate: [4.7, 5.3]}
      materials.lead.density: {kind: uniform, bounds: [11.0, 11.35]}
    batches: 300                     # each batch has its own draw of the two inputs
    histories_per_batch: 20000
