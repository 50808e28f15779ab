"""Writes the model of a report as HTML, Markdown, LaTeX or PDF."""
