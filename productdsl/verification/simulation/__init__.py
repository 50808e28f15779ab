"""Draws life histories and pays each clause along them, as it is written.

It reads the checked tree, and shares no arithmetic with the compiler or the engine: its laws, dates and discounting are
written a second time on purpose, so that a mistake in either shows as a disagreement.
"""
