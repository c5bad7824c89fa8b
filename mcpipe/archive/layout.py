"""Where things lie in an archive. docs/guides/archive.md describes it for readers."""

FORMAT = 1
CONTENTS = "mcpipe-archive.json"  # what `verify` needs to know
CHECKSUMS = "SHA256SUMS"  # in the form that `sha256sum --check` reads
CRATE = "ro-crate-metadata.json"
STUDY, RESULTS = "study", "results"
