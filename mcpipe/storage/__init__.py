"""The files in a study's folder. docs/reference/formats.md describes them."""

import os

# For writing: each file has one writer, and HDF5's locks fail on many shared file systems.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
