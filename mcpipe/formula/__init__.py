"""Formulas: parsed against a whitelist, and evaluated on blocks of points."""

from mcpipe.formula.parser import CONSTANTS, Formula, check_symbol, symbol
from mcpipe.formula.program import Program, evaluate
from mcpipe.formula.variables import variables_in_scope, with_variables

__all__ = [
    "CONSTANTS",
    "Formula",
    "Program",
    "check_symbol",
    "evaluate",
    "symbol",
    "variables_in_scope",
    "with_variables",
]
