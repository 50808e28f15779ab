"""The technical note: one model of a report, built from a quote, and drawn in several formats and languages."""
