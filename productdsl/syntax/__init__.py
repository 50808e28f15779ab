"""Between text and the tree: the parser, its advice on what does not parse, and three ways back to text.

`printer` writes an expression, `formatter` lays out a file, and `canonical_text` gives the one wording of a statement
that snapshots keep a fingerprint of.
"""
