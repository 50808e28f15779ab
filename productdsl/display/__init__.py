"""Numbers and columns as people read them, for the terminal and for reports."""
