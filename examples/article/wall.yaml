# A lead wall against 1 MeV photons. Every figure, table and number of article.tex comes from here.
study: wall
seed: 1895
defaults:
  model: transport
  histories_per_batch: 20000
experiments:
  slab:
    variables: {thickness: 1}
    params:
      physics: photon
      materials: {lead: {element: Pb}}
      geometry: [{name: wall, shape: slab, z: [0, thickness], material: lead}]
      source: {direction: [0, 0, 1], energy: 1}
      tallies:
        through: {score: escape, face: z_max}
        back: {score: escape, face: z_min}
    sweep: {thickness: [1, 2, 3, 4, 5, 6, 7, 8]}
    fits:
      decay:
        tally: through
        curve: a * 2^(-thickness / half)
        start: {a: 1, half: 1}
        where: thickness >= 4
    solve:
      percent: {vary: thickness, tally: through, equals: 0.01}

  shadow:
    histories_per_batch: 100000
    params:
      physics: photon
      materials: {lead: {element: Pb}, water: {nist: "Water, Liquid"}}
      geometry:
        - {name: tank, shape: cylinder, radius: 15, z: [-8, 32], material: water}
        - {name: disc, shape: cylinder, radius: 6, z: [5, 10], material: lead}
      source: {position: [0, 0, 0], energy: 1}
      tallies:
        fluence: {score: fluence, mesh: {r: 30, z: 80}}

figures: {formats: [png, pdf], style: paper, dpi: 200}
plots:
  transmission:
    size: [3.4, 3]
    experiment: slab
    y: through
    x: thickness
    fit: decay
    data: {file: narrow_beam.csv, label: narrow beam}
    ratio: true
    lines: {y: 0.01}
    xlabel: '$d$ (cm)'
    ylabel: transmitted fraction
  shadow:
    size: [3.4, 1.5]
    experiment: shadow
    map: fluence
    x: z
    limits: [1e-6, 1e-1]
    contours: [1e-4, 1e-3]
    colorlabel: '$\Phi$ (cm$^{-2}$)'
tables:
  fractions:
    experiment: slab
    values: [through, back]
    rows: [thickness]
    labels: {thickness: d (cm), through: transmitted, back: reflected}
numbers:
  halfValue: {experiment: slab, tally: decay_half}
  forOnePercent: {experiment: slab, tally: percent}
  throughFive: {experiment: slab, tally: through, select: {thickness: 5}}
