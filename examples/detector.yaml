# A sodium iodide spectrum with its escape peaks, and a map of dose in water.
study: detector
seed: 1948
defaults: {model: transport}
experiments:
  thallium_208:   # 2.614 MeV; one or both annihilation photons escape at 2.103 and 1.592 MeV
    params:
      physics: photon   # quick, but a warning says that the peak is too high; `coupled` mends that
      materials: {nai: {nist: Sodium Iodide}, can: {element: Al}}
      geometry:
        - {name: room, shape: box, x: [-8, 8], y: [-8, 8], z: [-1, 20], material: void}
        - {name: housing, shape: cylinder, radius: 3.9, z: [9.9, 17.72], material: can}
        - {name: crystal, shape: cylinder, radius: 3.81, z: [10, 17.62], material: nai}
      source: {direction: [0, 0, 1], half_angle: 22, energy: 2.614}
      tallies:
        spectrum:
          score: pulse_height
          body: crystal
          energy_bins: {from: 0, to: 3, count: 200}
          resolution: {fwhm: 0.07, at: 0.662}
          threshold: 0.03
        efficiency: {score: pulse_height, body: crystal, threshold: 0.03}

  phantom:
    params:
      physics: photon
      materials:
        water: {nist: "Water, Liquid"}
        bone: {nist: "Bone, Cortical (ICRP)"}
      geometry:
        - {name: tank, shape: box, x: [-10, 10], y: [-10, 10], z: [0, 20], material: water}
        - {name: rib, shape: cylinder, axis: y, radius: 2, center: [1.5, 0, 7], material: bone}
      source:
        direction: [0, 0, 1]
        radius: 3
        energy: {kind: histogram, file: data/spectrum.csv}
      tallies:
        dose: {score: dose, mesh: {x: 50, y: [-1, 1], z: 50}}
        rib_dose: {score: dose, body: rib}
        backscatter: {score: escape, face: z_min, energy_bins: {from: 0.01, to: 0.12, count: 44}}
