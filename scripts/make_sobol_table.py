"""Write mcpipe/data/sobol_directions.npy from the table that scipy ships.

The numbers are those of S. Joe and F. Y. Kuo, SIAM J. Sci. Comput. 30 (2008) 2635, search
criterion 6. Each row holds a dimension's primitive polynomial, then its initial direction numbers.
"""

from importlib.resources import as_file, files
from pathlib import Path

import numpy as np

DIMENSIONS = 1111  # all the polynomials up to degree 13

with as_file(files("scipy.stats") / "_sobol_direction_numbers.npz") as path, np.load(path) as table:
    rows = np.column_stack([table["poly"], table["vinit"][:, :13]])[:DIMENSIONS]
np.save(Path(__file__).parent.parent / "mcpipe/data/sobol_directions.npy", rows.astype("<u2"))
