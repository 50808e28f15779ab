"""A quote as an Excel workbook whose formulas follow its inputs and rates.

Dates come from the engine's rules, and laws from `language/laws.py`. What no formula can give is pasted and says so,
and the whole is checked against the engine before it is written.
"""
