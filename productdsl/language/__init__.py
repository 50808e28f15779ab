"""What a product is made of: the tree that the parser builds, the checker completes and every later stage reads.

`benefit 1000 on death of x paid at end of year` is a `Flow` whose timing is a `Claim`, and `scaled(table("AT-49 M"),
80%)` is `Scaled(Table(…), Number(0.8))`. Statements, timings, rates, functions and queries are each a closed set, so
mypy names every `match` that a new member must reach.
"""
