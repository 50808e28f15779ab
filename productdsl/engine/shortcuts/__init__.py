"""Quicker ways to the general path's values, for batches in which it would lay out a timeline for each policy.

A shortcut refuses nobody. It gives NaN for a policy that it cannot vouch for, and the general path takes that one.
"""
