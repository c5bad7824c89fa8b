"""Support for hot loops: compiling them with numba, and the blocks that they work on."""
