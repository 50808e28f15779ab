"""The report of a valuation of a policy file, from the totals that `portfolio` kept, in the formats of `reports`."""
