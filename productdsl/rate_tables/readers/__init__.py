"""Reads tables as people publish them, and refuses what could be read in two ways.

`Idade;qx (‰)` over `40;2,03` gives 0.00203 at age 40. These modules are slow to import, so they are loaded when needed.
"""
