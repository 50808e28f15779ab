"""Which dates a contract must be followed through, and where an endless one may be cut."""
