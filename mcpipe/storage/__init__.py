"""The files in a study's folder. docs/formats.md describes them."""

import os

# Each file has one writer and appears whole, and HDF5's locks fail on many shared file systems.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
