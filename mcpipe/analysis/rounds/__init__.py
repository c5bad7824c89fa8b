"""Deciding what to run next. Targets, searches and budgets are all rounds of that one decision.

A decision rests on the batches that earlier decisions asked for, and on no others that happen to be
stored. So every way of running a study makes the same decisions, whatever ran before.
"""
