"""Adds a cashflow table up, at interest: present values, reserves, and the loss as a random variable."""
