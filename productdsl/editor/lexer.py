"""Highlights product and basis files in Pygments, and so in Sphinx, MkDocs and minted."""

from typing import ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Whitespace

from productdsl.checker.signatures import FUNCTIONS, VARIABLES
from productdsl.editor.vocabulary import CONSTANTS, KEYWORDS


class ProductLexer(RegexLexer):
    name = "productdsl"
    aliases: ClassVar = ["product", "productdsl", "basis"]
    filenames: ClassVar = ["*.product", "*.basis"]
    tokens: ClassVar = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"?', String.Double),
            (r"(\d[\d_]*(\.\d[\d_]*)?|\.\d+)([eE][+-]?\d+)?( ?%)?", Number),
            (r"(?:(?<=^input )|(?<=^let )|(?<=^life )|(?<=^transition ))\w+", Name.Variable),
            (r"\w+(?=\s*:)", Name.Label),
            # Keywords are contextual, so `age` is a name where it is set, compared or calculated with.
            (r"(?<=aged )age\b|age(?=\s*[=<>!+*/,)-])", Name),
            (words(FUNCTIONS, suffix=r"(?=\()"), Name.Builtin),
            (words(KEYWORDS, suffix=r"\b"), Keyword),
            (words([*FUNCTIONS, *VARIABLES], suffix=r"\b"), Name.Builtin),
            (words(CONSTANTS, suffix=r"\b"), Name.Constant),
            (r"\w+", Name),
            (r"[=!<>]=|[-+*/^<>=]", Operator),
            (r"[(),:]", Punctuation),
        ]
    }
