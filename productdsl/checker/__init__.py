"""Finds what is wrong with a product before any number is worked out, and gives the typed tree of one that is right.

Each `let` is written out, once for each basis, and each `name(…)` is resolved in the registry. So with `let q =
table("AT-49 M")`, the clause `life x aged 40 on q` leaves here holding a `Table`, and no later stage looks a name up.
"""
