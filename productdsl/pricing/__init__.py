"""Prices a product for a caller: checks the settings, solves for the unknown, and turns faults into errors."""
