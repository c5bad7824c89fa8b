"""Sizes past which a study is refused at once. docs/reference/study.md lists them."""

STUDY_BYTES = 1_000_000
STUDY_VALUES = 500_000  # after aliases are expanded
STUDY_DEPTH = 50
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 200
NAME_BYTES = 120
EXPERIMENTS = 10_000
TALLIES = 10_000  # of one case
CASES = 10_000  # per experiment
FITS = 1_000  # of one case, where each bin of an array gets its own
BATCHES = 1_000_000  # per case
STUDY_BATCHES = 10_000_000
HISTORIES = 10**15  # per case; counts stay exact in a double
BINS = 10_000_000  # per case, over all its tallies
LABELS = 1_000  # of one tally that is text
SUMMARISED_BINS = 5_000  # of one array under `summaries`
KEPT_VALUES = 20_000_000  # of one tally's rows, in one batch
DIMENSIONS = 10_000
TABLE_BYTES = 100_000_000
BODIES = 100_000  # as written, in one geometry
LATTICE_CELLS = 1_000_000  # in one map
LATTICE_DEPTH = 10
VOXELS = 2**27  # in one file
VOXEL_MATERIALS = 10_000
