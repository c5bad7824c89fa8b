"""Formulas: parsed against a whitelist, and evaluated on blocks of points."""

from mcpipe.formula.parser import CONSTANTS, Formula, check_symbol, symbol
from mcpipe.formula.program import Program, evaluate

__all__ = ["CONSTANTS", "Formula", "Program", "check_symbol", "evaluate", "symbol"]
