"""The language's words, taken from its grammar and its built-ins so that no editor falls behind them."""

import re

from productdsl.checker.signatures import FLOW_GROUPS, METHODS
from productdsl.resources import data_folder

_GRAMMAR = re.sub(r"(?m)^//.*", "", (data_folder("grammar") / "product.lark").read_text(encoding="utf-8"))

KEYWORDS = tuple(sorted(set(re.findall(r'"([a-z][a-z-]*)"', _GRAMMAR))))
CONSTANTS = ("alive", "dead", "active", *FLOW_GROUPS, *METHODS["fractional"], *METHODS["decrements"])
