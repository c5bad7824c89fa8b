"""Runs the examples behind docs/gallery.md, and copies their figures to docs/images."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
WIDTH = 900  # pixels
# The example, its experiment or None for one of its `plots`, and how the figure's name begins.
FIGURES = (
    ("pi_table", "rain", "points"),
    ("central_limit", "mean_of_n", "distribution_average"),
    ("samplers", "physics", "rejection"),
    ("samplers", "counts", "inversion"),
    ("simulation_study", "two_groups", "zip"),
    ("simulation_study", "two_groups", "nested_est_coverage"),
    ("epidemic", "town", "fan_cases"),
    ("sample_size", "trial", "solve_n80"),
    ("ising", "scaling", "fit_law"),
    ("queue", "desk", "trace"),
    ("noise", "wandering", "paths"),
    ("michel", "muon_decay", "spectrum_energy"),
    ("tracker", "mass_peak", "spectrum_psi_mass"),
    ("calorimeter", "lead_and_plastic", "geometry"),
    ("room", "people", "importance"),
    ("room", None, "isodoses"),
    ("drum", "drum", "tally_neutron_spectrum"),
    ("critical_mass", "sphere", "solve_critical_mass"),
    ("article/wall", None, "transmission"),
    ("article/wall", None, "shadow"),
)


def copy_figure(figure: Path, copy: Path) -> None:
    """The copy is smaller and has fewer colours, which keeps the repository light."""
    image = Image.open(figure).convert("RGB")
    image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    image.quantize(128, Image.Quantize.FASTOCTREE).save(copy, optimize=True)


def main(examples: list[str]) -> None:
    """For these examples, or else for all."""
    with tempfile.TemporaryDirectory() as folder:
        for example, experiment, name in FIGURES:
            if examples and example not in examples:
                continue
            study = ROOT / "examples" / f"{example}.yaml"
            subprocess.run([sys.executable, "-m", "mcpipe", "run", study], cwd=folder, check=True)
            results = Path(folder, "results", study.stem)
            figures = results / "figures" / experiment if experiment else results / "paper"
            copy = ROOT / "docs/images" / f"{study.stem}-{name}.png"
            copy_figure(min(figures.glob(f"{name}*.png")), copy)


if __name__ == "__main__":
    main(sys.argv[1:])
