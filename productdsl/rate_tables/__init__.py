"""Mortality tables and other figures by age or key, from the bundled set or from a user's file."""
