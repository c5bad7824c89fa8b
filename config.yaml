# yaml-language-server: $schema=workflow/schemas/study.schema.json
# A tour: short experiments with built-in models, and one of your own.
study: tour               # outputs go to results/tour/
seed: 20261220            # the same seed gives the same numbers, on any number of cores
defaults: {batches: 20}   # the error comes from the spread between batches

experiments:
  # Pi as an integral. A reference gives z, and a line on the charts.
  pi:
    model: integral
    params: {f: 4 / (1 + x^2), over: {x: [0, 1]}}
    histories_per_batch: 1e6
    reference: {integral: pi}

  # Your own Python function, which returns each tally's scores. Edit it, and only it runs again.
  own_model:
    model: examples/models/decay.py:simulate
    params: {half_life: 5, wait: 8}
    histories_per_batch: 1e5
    reference: {survives: 0.5^(wait / half_life)}

  # A sweep makes a case for each value. fom.png shows which method gains most per second.
  methods:
    model: integral
    params:
      f: exp(x * y)
      over: {x: [0, 1], y: [0, 1]}
      control: {g: x * y, integral: 1 / 4, coefficient: fit}
    sweep: {method: [plain, antithetic, control, stratified, vegas, sobol]}
    histories_per_batch: 65536
    reference: {integral: 1.317902151454404}

  # Compton scattering of caesium-137's photons: E'/E, tested against its exact density.
  compton:
    model: sample
    params: {distribution: {kind: klein_nishina, energy: 0.662}}
    histories_per_batch: 1e5
    keep: 1500              # rejection.png shows the trials behind these first draws
    reference: {value: 0.61837573, acceptance: 0.76460773}

  # The warning about this one is the point: RANDU's triples lie on 15 planes.
  generators:
    model: rng_test
    sweep: {generator: [sfc64, randu]}
    histories_per_batch: 1e5

  # Cobalt-60 through 20 cm of lead. Splitting carries photons deep, and the target sets the length.
  shield:
    model: transport
    params:
      physics: photon
      materials: {lead: {element: Pb}}
      geometry: [{name: wall, shape: slab, z: [0, 20], material: lead}]
      source: {direction: [0, 0, 1], energy: [1.173, 1.332]}
      tallies:
        transmitted: {score: escape, face: z_max}
        depth: {score: energy_deposit, mesh: {z: 40}}
      biasing: {layers: {direction: [0, 0, 1]}}
    histories_per_batch: 2000
    target: {tally: transmitted, relative_error: 0.01}

  # The spectrum of caesium-137 in a 3 x 3 inch sodium iodide crystal.
  detector:
    model: transport
    params:
      physics: photon
      materials: {nai: {nist: Sodium Iodide}}
      geometry:   # the first body is the world; a later one replaces what it overlaps
        - {name: room, shape: sphere, radius: 20, material: void}
        - {name: crystal, shape: cylinder, radius: 3.81, z: [10, 17.62], material: nai}
      source: {direction: [0, 0, 1], half_angle: 21, energy: 0.662}
      tallies:
        efficiency: {score: pulse_height, body: crystal, threshold: 0.02}
        spectrum:
          score: pulse_height
          body: crystal
          energy_bins: {from: 0.02, to: 0.8, count: 156}
          resolution: {fwhm: 0.07, at: 0.662}
    histories_per_batch: 3e4

  # A bare plutonium sphere at its critical radius, in one group.
  critical_sphere:
    model: criticality
    params:
      materials: {fuel: {capture: [0.019584], scatter: [[0.225216]], fission: [0.0816], nu: [2.84]}}
      geometry: [{name: core, shape: sphere, radius: 6.082547, material: fuel}]
    histories_per_batch: 1e5
    reference: {k_eff: 1}

figures: {formats: [png]}   # also pdf and svg; editing this simulates nothing
