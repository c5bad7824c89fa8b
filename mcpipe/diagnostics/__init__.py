"""Every check on a result. A check returns findings, and the findings give the verdict."""
