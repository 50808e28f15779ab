"""The language's words, taken from its grammar and its built-ins so that no editor falls behind them."""

from productdsl.language.builtins import FLOW_GROUPS, METHODS

CONSTANTS = ("alive", "dead", "active", *FLOW_GROUPS, *METHODS["fractional"], *METHODS["decrements"])
