# Fourteen critical assemblies, eight fast and six thermal, each against the measured k of its benchmark model.
# The dimensions, atom densities and k are from ICSBEP, by way of mit-crpg/benchmarks.
# Elements are split into isotopes by natural abundance, with O18 counted as O16.
study: assemblies
seed: 1
defaults:
  model: criticality
  params: {physics: neutron}
experiments:
  heu_met_fast_001:   # Godiva, as one sphere
    params:
      materials: {heu: {nuclides: {U234: 4.9184e-4, U235: 4.4994e-2, U238: 2.4984e-3}}}
      geometry: [{name: core, shape: sphere, radius: 8.7407, material: heu}]
    reference: {k_eff: {value: 1.0, uncertainty: 0.001}}
  heu_met_fast_019:   # Graphite reflector, simplified model. Left out: the core's W (0.1% of its atoms).
    params:
      materials:
        heu:
          nuclides: {U234: 5.2315e-4, U235: 4.2256e-2, U238: 4.3799e-3, C0: 1.0894e-3,
                     Fe54: 1.1176e-5, Fe56: 1.7544e-4, Fe57: 4.0517e-6, Fe58: 5.3921e-7}
        graphite: {nuclides: {C0: 7.6716e-2}, thermal: [c_Graphite]}
      geometry:
        - {name: reflector, shape: sphere, radius: 12.6, material: graphite}
        - {name: core, shape: sphere, radius: 9.15, material: heu}
        - {name: cavity, shape: sphere, radius: 4.029, material: void}
    reference: {k_eff: {value: 1.0, uncertainty: 0.0028}}
  heu_met_fast_020:   # Polyethylene reflector, simplified model. Left out: the core's W (0.1% of its atoms).
    params:
      materials:
        heu:
          nuclides: {U234: 5.2428e-4, U235: 4.2315e-2, U238: 4.3901e-3, C0: 1.0548e-3,
                     Fe54: 1.0887e-5, Fe56: 1.7091e-4, Fe57: 3.9471e-6, Fe58: 5.2528e-7}
        polyethylene: {nuclides: {H1: 7.7711e-2, C0: 3.8856e-2}, thermal: [c_H_in_CH2]}
      geometry:
        - {name: reflector, shape: sphere, radius: 9.8, material: polyethylene}
        - {name: core, shape: sphere, radius: 8.35, material: heu}
    reference: {k_eff: {value: 1.0, uncertainty: 0.0028}}
  heu_met_fast_021:   # Steel reflector, simplified model.
    # Left out: the core's W (0.1% of its atoms), and the steel's Cr, Mn, Ni and Cu (1.3% of its atoms).
    params:
      materials:
        heu:
          nuclides: {U234: 5.2087e-4, U235: 4.2023e-2, U238: 4.3613e-3, C0: 1.0919e-3,
                     Fe54: 1.1360e-5, Fe56: 1.7832e-4, Fe57: 4.1183e-6, Fe58: 5.4807e-7}
        inner_steel:
          nuclides: {Fe54: 4.6419e-3, Fe56: 7.2868e-2, Fe57: 1.6828e-3, Fe58: 2.2396e-4, C0: 1.1269e-3,
                     Si28: 1.4817e-4, Si29: 7.5235e-6, Si30: 4.9595e-6}
        outer_steel:
          nuclides: {Fe54: 4.6202e-3, Fe56: 7.2527e-2, Fe57: 1.6750e-3, Fe58: 2.2291e-4, C0: 1.1217e-3,
                     Si28: 1.4748e-4, Si29: 7.4884e-6, Si30: 4.9364e-6}
      geometry:
        - {name: outer_reflector, shape: sphere, radius: 17.25, material: outer_steel}
        - {name: inner_reflector, shape: sphere, radius: 11.0, material: inner_steel}
        - {name: core, shape: sphere, radius: 7.55, material: heu}
        - {name: cavity, shape: sphere, radius: 0.89, material: void}
    reference: {k_eff: {value: 1.0, uncertainty: 0.0024}}
  heu_met_fast_028:   # Flattop-25
    params:
      materials:
        heu: {nuclides: {U234: 4.8869e-4, U235: 4.4482e-2, U238: 2.7038e-3}}
        natural: {nuclides: {U234: 2.6438e-6, U235: 3.4610e-4, U238: 4.7721e-2}}
      geometry:
        - {name: reflector, shape: sphere, radius: 24.1242, material: natural}
        - {name: core, shape: sphere, radius: 6.1156, material: heu}
    reference: {k_eff: {value: 1.0, uncertainty: 0.003}}
  ieu_met_fast_007:   # Big Ten, with its plates homogenised (case 4)
    params:
      materials:
        plates: {nuclides: {U234: 5.4058e-5, U235: 4.9831e-3, U236: 1.3733e-5, U238: 4.3108e-2}}
        ieu: {nuclides: {U234: 2.4761e-5, U235: 4.8461e-3, U236: 4.3348e-5, U238: 4.2695e-2}}
        natural: {nuclides: {U234: 2.6518e-6, U235: 3.4701e-4, U238: 4.7846e-2}}
        depleted: {nuclides: {U234: 2.8672e-7, U235: 1.0058e-4, U236: 1.1468e-6, U238: 4.7677e-2}}
      geometry:
        - {name: reflector, shape: cylinder, radius: 41.91, z: [-57.4675, 39.0525], material: depleted}
        - {name: ends, shape: cylinder, radius: 26.67, z: [-41.73361, 23.8125], material: natural}
        - {name: stack, shape: cylinder, radius: 26.67, z: [-38.24644, 17.16665], material: plates}
        - {name: lower_core, shape: cylinder, radius: 7.62, z: [-41.73361, -22.3901], material: ieu}
        - {name: middle_core, shape: cylinder, radius: 12.54604, z: [-22.3901, 4.35102], material: ieu}
        - {name: upper_core, shape: cylinder, radius: 3.10996, z: [4.35102, 23.8125], material: ieu}
        - {name: rod, shape: cylinder, radius: 2.25014, z: [23.8125, 39.0525], material: ieu}
    reference: {k_eff: {value: 1.0049, uncertainty: 0.0008}}
  u233_met_fast_001:   # Jezebel-233
    params:
      materials: {u233: {nuclides: {U233: 4.6712e-2, U234: 5.9026e-4, U235: 1.4281e-5, U238: 2.8561e-4}}}
      geometry: [{name: core, shape: sphere, radius: 5.9838, material: u233}]
    reference: {k_eff: {value: 1.0, uncertainty: 0.001}}
  u233_met_fast_005_2:   # Beryllium reflector
    params:
      materials:
        u233: {nuclides: {U233: 4.7312e-2, U234: 5.2770e-4, U238: 3.3015e-4}}
        beryllium: {nuclides: {Be9: 1.1984e-1, O16: 1.3771e-3, O17: 5.2211e-7}, thermal: [c_Be]}
      geometry:
        - {name: reflector, shape: sphere, radius: 8.796, material: beryllium}
        - {name: core, shape: sphere, radius: 4.5999, material: u233}
    reference: {k_eff: {value: 1.0, uncertainty: 0.003}}
  heu_sol_therm_001_3:   # Uranyl nitrate in an open aluminium tank
    params:
      materials:
        nitrate:
          nuclides: {U234: 3.7584e-6, U235: 3.4118e-4, U236: 1.5825e-6, U238: 1.9423e-5,
                     H1: 6.3359e-2, N14: 9.0231e-4, O16: 3.5020e-2, O17: 1.3278e-5}
          thermal: [c_H_in_H2O]
        aluminium: {nuclides: {Al27: 5.9469e-2}}
      geometry:
        - {name: tank, shape: cylinder, radius: 14.325, z: [-0.64, 41.9], material: aluminium}
        - {name: air, shape: cylinder, radius: 14.005, z: [33.55, 41.9], material: void}
        - {name: fuel, shape: cylinder, radius: 14.005, z: [0, 33.55], material: nitrate}
    reference: {k_eff: {value: 1.0003, uncertainty: 0.0035}}
  heu_sol_therm_013_1:   # ORNL sphere of uranyl nitrate. Left out: the shell's Cu, Zn and Mn.
    params:
      materials:
        nitrate:
          nuclides: {U234: 5.3850e-7, U235: 4.8042e-5, U236: 1.3862e-7, U238: 2.8050e-6,
                     H1: 6.6041e-2, N14: 1.8617e-4, N15: 6.8443e-7, O16: 3.3629e-2, O17: 1.2750e-5}
          thermal: [c_H_in_H2O]
        aluminium: {nuclides: {Al27: 5.9699e-2, Si28: 5.0913e-4, Si29: 2.5852e-5, Si30: 1.7042e-5}}
      geometry:
        - {name: shell, shape: sphere, radius: 34.9148, material: aluminium}
        - {name: fuel, shape: sphere, radius: 34.5948, material: nitrate}
    reference: {k_eff: {value: 1.0012, uncertainty: 0.0026}}
  heu_sol_therm_013_4:   # The same sphere, with boron. Left out: the shell's Cu, Zn and Mn.
    params:
      materials:
        nitrate:
          nuclides: {U234: 7.6139e-7, U235: 6.7926e-5, U236: 1.9599e-7, U238: 3.9659e-6,
                     H1: 6.5964e-2, N14: 2.5370e-4, N15: 9.3271e-7, O16: 3.3831e-2, O17: 1.2827e-5,
                     B10: 2.5472e-6, B11: 1.0253e-5}
          thermal: [c_H_in_H2O]
        aluminium: {nuclides: {Al27: 5.9699e-2, Si28: 5.0913e-4, Si29: 2.5852e-5, Si30: 1.7042e-5}}
      geometry:
        - {name: shell, shape: sphere, radius: 34.9148, material: aluminium}
        - {name: fuel, shape: sphere, radius: 34.5948, material: nitrate}
    reference: {k_eff: {value: 1.0003, uncertainty: 0.0036}}
  heu_sol_therm_032:   # The large ORNL sphere of uranyl nitrate. Left out: the shell's Cu and Mn.
    params:
      materials:
        nitrate:
          nuclides: {U233: 3.9124e-9, U234: 4.0905e-7, U235: 3.6157e-5, U236: 2.0858e-7, U238: 1.9878e-6,
                     H1: 6.6409e-2, N14: 1.1212e-4, O16: 3.3588e-2, O17: 1.2768e-5}
          thermal: [c_H_in_H2O]
        aluminium:
          nuclides: {Al27: 5.9881e-2, Si28: 2.0097e-4, Si29: 1.0205e-5, Si30: 6.7269e-6,
                     Fe54: 6.4050e-6, Fe56: 1.0054e-4, Fe57: 2.3220e-6, Fe58: 3.0902e-7}
      geometry:
        - {name: shell, shape: sphere, radius: 61.786, material: aluminium}
        - {name: fuel, shape: sphere, radius: 61.011, material: nitrate}
    reference: {k_eff: {value: 1.0015, uncertainty: 0.0026}}
  u233_sol_therm_001_1:   # ORNL sphere of U233 nitrate. Left out: a trace of Th232, and the shell's Cu and Mn.
    params:
      materials:
        nitrate:
          nuclides: {U233: 4.3271e-5, U234: 7.1442e-7, U235: 1.7565e-8, U238: 2.7748e-7,
                     H1: 6.6271e-2, N14: 1.1819e-4, O16: 3.3551e-2, O17: 1.2721e-5}
          thermal: [c_H_in_H2O]
        aluminium:
          nuclides: {Al27: 5.9881e-2, Si28: 2.0097e-4, Si29: 1.0205e-5, Si30: 6.7269e-6,
                     Fe54: 6.4050e-6, Fe56: 1.0054e-4, Fe57: 2.3220e-6, Fe58: 3.0902e-7}
      geometry:
        - {name: shell, shape: sphere, radius: 34.915, material: aluminium}
        - {name: fuel, shape: sphere, radius: 34.595, material: nitrate}
    reference: {k_eff: {value: 1.0, uncertainty: 0.0031}}
  u233_sol_therm_008:   # The large ORNL sphere of U233 nitrate. Left out: a trace of Th232, and the shell's Cu and Mn.
    params:
      materials:
        nitrate:
          nuclides: {U233: 3.3441e-5, U234: 5.2503e-7, U235: 1.0184e-8, U238: 2.5474e-7,
                     H1: 6.6357e-2, N14: 7.4943e-5, O16: 3.3456e-2, O17: 1.2685e-5}
          thermal: [c_H_in_H2O]
        aluminium:
          nuclides: {Al27: 5.9881e-2, Si28: 2.0097e-4, Si29: 1.0205e-5, Si30: 6.7269e-6,
                     Fe54: 6.4050e-6, Fe56: 1.0054e-4, Fe57: 2.3220e-6, Fe58: 3.0902e-7}
      geometry:
        - {name: shell, shape: sphere, radius: 61.786, material: aluminium}
        - {name: fuel, shape: sphere, radius: 61.011, material: nitrate}
    reference: {k_eff: {value: 1.0006, uncertainty: 0.0029}}
