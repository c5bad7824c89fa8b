"""The charts and the report of a run. They are drawn from merged Datasets, without batches."""

from mcpipe.system.caches import redirect_library_caches

redirect_library_caches()  # before matplotlib looks for its folders
