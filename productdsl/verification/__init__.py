"""A second opinion on a quote, from a simulation."""
