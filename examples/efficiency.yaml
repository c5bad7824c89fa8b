# A germanium detector's full-energy efficiency for a sample of water, and its loss by coincidence summing.
study: efficiency
seed: 1963
defaults:
  model: transport
  histories_per_batch: 5e4
  params:
    physics: coupled
    cutoffs: {electron: 0.2}
    materials: {germanium: {element: Ge}, aluminium: {element: Al}, water: {nist: "Water, Liquid"}}
    geometry:
      - {name: bench, shape: cylinder, radius: 6, z: [-7, 4], material: void}
      - {name: cap, shape: cylinder, radius: 3.8, z: [-6.5, 0], material: aluminium}
      - {name: cryostat, shape: cylinder, radius: 3.7, z: [-6.5, -0.1], material: void}
      - {name: crystal, shape: cylinder, radius: 3, z: [-6.4, -0.4], material: germanium}
      - {name: sample, shape: cylinder, radius: 3, z: [0, 2], material: water}
    tallies: {efficiency: {score: full_energy, body: crystal, per_emission: true, units: "%"}}
experiments:
  single_photons:   # one line at a time
    params: {source: {material: water, energy: 1}}
    sweep: {source.energy: [0.04, 0.06, 0.08, 0.12, 0.2, 0.35, 0.6, 1, 1.5]}
  europium:   # photons of one decay add up, and so are lost from their peaks
    params: {source: {material: water, nuclide: Eu-152}}
    histories_per_batch: 2e5
plots:
  curve:
    size: [7, 3]
    panels:
      - {experiment: single_photons, y: efficiency, x: source.energy, xscale: log, yscale: log, xlim: [0.03, 2], ylim: [0.5, 40], title: single photons}
      - {experiment: europium, y: efficiency, x: line, xscale: log, yscale: log, xlim: [0.03, 2], ylim: [0.5, 40], title: the lines of Eu-152}
