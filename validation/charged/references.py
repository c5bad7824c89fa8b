"""Published values. Energies are in MeV, and ranges in g/cm2."""

from validation.charged.problems import WATER

# NIST's ESTAR: (material, energy, range, radiation yield).
ESTAR = [(WATER, 10, 4.975, 0.0407), ("Pb", 10, 6.133, 0.316)]
# NIST's PSTAR: (material, energy, range).
PSTAR = [
    (WATER, 1, 0.002458), (WATER, 10, 0.1230), (WATER, 100, 7.718), (WATER, 200, 25.96),
    ("Al", 100, 10.01), ("Pb", 100, 16.52),
]  # fmt: skip

# Lockwood, Ruggles, Miller and Halbleib's calorimetry (Sandia report SAND79-0414).
# (element, energy, range): {depth as a share of the range: MeV cm2/g}.
LOCKWOOD = {
    ("C", 1.0, 0.489): {0.107: 2.09, 0.289: 2.89, 0.378: 3.03, 0.568: 2.64, 0.781: 1.21},
    ("Al", 0.314, 0.113): {0.0831: 3.91, 0.226: 4.92, 0.357: 4.40, 0.501: 3.08, 0.638: 1.54},
    ("Al", 1.033, 0.569): {
        0.0317: 2.01, 0.0987: 2.64, 0.174: 3.17, 0.253: 3.28, 0.373: 2.87, 0.511: 1.93,
        0.621: 1.09, 0.736: 0.42,
    },
    ("Cu", 1.0, 0.625): {0.035: 2.62, 0.126: 3.59, 0.248: 3.06, 0.433: 1.39, 0.579: 0.42},
    ("Ta", 1.0, 0.763): {
        0.013: 2.44, 0.020: 2.95, 0.034: 3.36, 0.057: 3.75, 0.091: 3.56, 0.120: 3.29,
        0.170: 2.60, 0.221: 1.81, 0.305: 0.88,
    },
    ("U", 1.0, 0.809): {0.023: 3.43, 0.040: 3.85, 0.096: 3.26, 0.167: 2.25, 0.264: 0.85},
}  # fmt: skip
# Lockwood, Miller and Halbleib's backscatter from aluminium: {energy: fraction of the electrons}.
BACKSCATTER = {0.032: 0.158, 0.109: 0.136, 0.314: 0.122, 0.521: 0.111, 1.033: 0.092}

# Hanson, Lanzl, Lyman and Scott (Phys. Rev. 84, 1951): {degrees: electrons per square degree}.
HANSON = {
    0.289: 0.04392, 1.209: 0.03486, 2.128: 0.02086, 2.943: 0.01081, 4.125: 0.004054,
    6.333: 6.757e-4, 10.44: 6.29e-5, 15.2: 1.132e-5, 21.79: 2.689e-6,
}  # fmt: skip

# The Review of Particle Physics: an electron's critical energy, and the radiation length in cm.
SHOWERS = {"Pb": (7.43, 0.5612), "Fe": (21.68, 1.757)}
