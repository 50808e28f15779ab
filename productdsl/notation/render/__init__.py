"""Draws a formula in each format."""
