"""Decides, round by round, which batches to run next for a `target`, `solve` or `budget`.

A decision uses only the batches that earlier decisions asked for, even if more are stored. So a
study makes the same decisions however it is run, and whatever ran before.
"""
