# A sampling calorimeter of 20 radiation lengths: its resolution falls as 1 / sqrt(E).
study: calorimeter
seed: 1953
experiments:
  lead_and_plastic:
    model: transport
    params:
      physics: coupled
      cutoffs: {electron: 0.2, photon: 0.05}
      materials:
        lead: {element: Pb}
        plastic: {nist: Plastic Scintillator (Vinyltoluene based)}
      geometry:
        - name: stack   # 23 layers, each with 5 mm of lead and 5 mm of scintillator
          shape: lattice
          x: [0, 23]
          y: [-10, 10]
          z: [-10, 10]
          material: plastic
          map: LLLLL LLLLL LLLLL LLLLL LLL
          cells:
            L: [{name: plate, shape: slab, x: [-0.5, 0], material: lead}]
      source: {particle: electron, energy: 1000, direction: [1, 0, 0]}
      tallies:
        signal: {score: energy_deposit, material: plastic}
        profile: {score: energy_deposit, material: plastic, mesh: {x: 23}}
    sweep: {source.energy: [125, 250, 500, 1000, 2000]}
    histories_per_batch: 200
    summaries: {signal: {sd: true}}
    derived: {resolution: signal_sd / signal}
    show: [resolution, signal]
