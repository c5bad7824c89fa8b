# The critical mass of enriched uranium, bare and in a reflector. It needs a library of nuclear data.
study: critical_mass
seed: 1951
experiments:
  sphere:
    model: criticality
    variables: {mass: 50}   # in kg
    params:
      physics: neutron
      materials:
        uranium: {nuclides: {U234: 0.0102, U235: 0.9377, U238: 0.0521}, density: 18.74}   # the metal of the Godiva assembly
        graphite: {element: C, density: 1.67, thermal: [c_Graphite]}
      geometry:
        - {name: reflector, shape: sphere, radius: (3000 * mass / (4 * pi * 18.74))^(1/3) + 5}
        - {name: core, shape: sphere, radius: (3000 * mass / (4 * pi * 18.74))^(1/3), material: uranium}
    sweep:
      geometry.reflector.material: [void, graphite]
    histories_per_batch: 1e5
    solve:
      critical_mass: {vary: mass, between: [20, 70], tally: k_eff, equals: 1, absolute_error: 0.05}
