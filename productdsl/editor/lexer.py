"""Highlights product, basis and portfolio files in Pygments, and so in Sphinx, MkDocs and minted.

Its words come from the grammar and the registry, so that it cannot fall behind them.
"""

from typing import ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from productdsl.language.builtins import BUILT_INS, FLOW_GROUPS, METHODS, VARIABLES
from productdsl.language.portfolio_statements import BLANK
from productdsl.syntax.grammar import KEYWORDS, spelled

CONSTANTS = ("alive", "dead", "active", *FLOW_GROUPS, *METHODS["fractional"], *METHODS["decrements"])


class ProductLexer(RegexLexer):
    name = "productdsl"
    aliases: ClassVar = ["product", "productdsl", "basis", "portfolio"]
    filenames: ClassVar = ["*.product", "*.basis", "*.portfolio"]
    tokens: ClassVar = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"?', String.Double),
            (r"(\d[\d_]*(\.\d[\d_]*)?|\.\d+)([eE][+-]?\d+)?( ?%)?", Number),
            (
                spelled(
                    r"(?:(?<=^<INPUT> )|(?<=^<LET> )|(?<=^<LIFE> )|(?<=^<TRANSITION> )|(?<=^<ACCOUNT> ))\w+"
                ),
                Name.Variable,
            ),
            (r"\w+(?=\s*:)", Name.Label),
            # Keywords are contextual, so `age` is a name where it is set, compared or calculated with.
            (spelled(r"(?<=<AGED> )<AGE>\b|<AGE>(?=\s*[=<>!+*/,)-])"), Name),
            # A portfolio's own words are common names in a product, so they count only in their places.
            (spelled(r"^<PORTFOLIO|VALUED|COUNT|SKIP|USE|SHOW|TOTAL>\b|(?<=^<TOTAL> )<BY>\b"), Keyword),
            (spelled(r"<WHERE|SINCE>(?=\s+[\w(])"), Keyword),
            (words([*BUILT_INS, BLANK], suffix=r"(?=\()"), Name.Builtin),
            (words(KEYWORDS.values(), suffix=r"\b"), Keyword),
            (words([*BUILT_INS, *VARIABLES], suffix=r"\b"), Name.Builtin),
            (words(CONSTANTS, suffix=r"\b"), Name.Constant),
            (r"\w+", Name),
            (r"[=!<>]=|[-+*/^<>=]", Operator),
            (r"[(),:]", Punctuation),
        ]
    }
