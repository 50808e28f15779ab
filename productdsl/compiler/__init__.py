"""Turns a checked product into algebra: a model of states, a list of summands, and an equation. It works out no number.

`premium P yearly in advance …` and `benefit 1000 on death …` become the summands P × Σ v·p and 1000 × Σ v·p·q, and the
equation that sets them equal is isolated as P = 1000 × Σ v·p·q / Σ v·p.
"""
