"""From cases to batches, and from batches to the merged Dataset. No files are touched here."""
