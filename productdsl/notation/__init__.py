"""Writes a contract's sums in actuarial notation, from the same summands that the engine adds up.

A level premium for 15 years at age 30 becomes P·ä(30:15), then Σ v^t·tp(30), then P·(N30 − N45) / D30.
"""
