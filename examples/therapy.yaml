# Depth doses of the beams of radiotherapy in a tank of water.
study: therapy
seed: 1951
defaults:
  model: transport
  params:
    physics: coupled
    materials: {water: {nist: "Water, Liquid"}}
experiments:
  electrons:   # a beam 10 cm wide, which meets a rod of bone
    params:
      materials:
        water: {nist: "Water, Liquid"}
        bone: {nist: "Bone, Cortical (ICRP)"}
      geometry:
        - {name: tank, shape: box, x: [-8, 8], y: [-8, 8], z: [0, 8], material: water}
        - {name: rib, shape: cylinder, axis: y, radius: 0.8, center: [2.5, 0, 2], material: bone}
      source: {particle: electron, energy: 12, direction: [0, 0, 1], radius: 5}
      tallies:
        depth: {score: dose, mesh: {x: [-3, 0], y: [-2, 2], z: 40}}
        map: {score: dose, mesh: {x: 40, y: [-3, 3], z: 32}}
        rib_dose: {score: dose, body: rib}
    histories_per_batch: 5000

  cobalt_60:   # the dose builds up over the electrons' range, which kerma ignores
    params:
      geometry: [{name: tank, shape: slab, z: [0, 1.5], material: water}]
      source: {energy: [1.173, 1.332], direction: [0, 0, 1]}
      tallies:
        dose: {score: dose, mesh: {z: 30}}
        kerma: {score: kerma, mesh: {z: 30}}
        electrons_out: {score: escape, face: z_max, particle: electron}
    histories_per_batch: 1e5

  protons:   # the result warns that nuclear reactions would lower the peak
    params:
      cutoffs: {electron: 0.05}
      geometry: [{name: tank, shape: slab, z: [0, 10], material: water}]
      source: {particle: proton, energy: 100, direction: [0, 0, 1]}
      tallies:
        bragg: {score: dose, mesh: {z: 200}}
        range: {score: track_length, particle: proton}
    histories_per_batch: 500
    reference: {range: {value: 7.718, uncertainty: 0.02}}   # NIST's PSTAR
