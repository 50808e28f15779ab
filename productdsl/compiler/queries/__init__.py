"""Each query as arithmetic on a few kinds of measure, so that it works in `so that`, in portfolios and on any basis."""
