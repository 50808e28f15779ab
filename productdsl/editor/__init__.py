"""Help while writing a product: a language server, and highlighting."""
