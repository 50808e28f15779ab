"""Writes a contract out step by step as a cashflow table: what is paid in each state, and how likely each state is.

There is no discount in it yet, so policies with different rates of interest can share one.
"""
