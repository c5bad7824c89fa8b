# A mass peak against the field's strength: the J/psi in B0 -> J/psi K*, through a silicon tracker.
study: tracker
seed: 1963
defaults: {model: events, histories_per_batch: 1000}
experiments:
  mass_peak:   # `curvature_resolution` mixes slow and fast tracks, so it gets a warning
    params:
      parent: {mass: 5279.7, momentum: 8000, direction: isotropic}
      daughters:
        - name: psi
          mass: 3096.9
          daughters: [{mass: 105.658, charge: 1}, {mass: 105.658, charge: -1}]
        - name: k_star
          mass: 895.6
          width: 47.3
          mass_range: [700, 1100]
          daughters: [{mass: 493.677, charge: 1}, {mass: 139.570, charge: -1}]
      observables:
        psi_mass: {value: mass(psi), bins: {from: 2900, to: 3300, count: 50}}
      detector:
        max_cos_theta: 0.8
        threshold: 600
        tracker:
          field: 1
          radii: [4, 12, 20, 28, 36, 44]
          hit_resolution: 0.002
          radiation_lengths: 0.004
    sweep: {detector.tracker.field: [0.5, 1, 2, 4]}
    show: [psi_mass_resolution, efficiency, pull_width]

  gluckstern:   # N + 1 = 6 equally spaced layers over L = 40 cm, without scattering
    params:
      parent: {mass: 91188}
      daughters: [{mass: 105.658, charge: 1}, {mass: 105.658, charge: -1}]
      detector:
        max_cos_theta: 0.8
        tracker: {field: 2, radii: [4, 12, 20, 28, 36, 44], hit_resolution: 0.002}
    sweep: {detector.tracker.field: [1, 2, 4]}
    reference:
      curvature_resolution: 0.002 / (2.99792458 * field * 40^2) * sqrt(720 * 5^3 / (4 * 6 * 7 * 8))
      pull_width: 1
    show: [curvature_resolution, pull_width]
