"""Functions that the tests of `analysis` share."""

from mcpipe.analysis.findings import messages_of


def all_messages(results):
    """Every warning and note of a merged Dataset, as one text."""
    return " ".join(text for _, _, text in messages_of(results))
