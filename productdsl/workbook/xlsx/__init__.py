"""Formulas, cells and sheets, which work out their own values so that a reader need not recalculate."""
