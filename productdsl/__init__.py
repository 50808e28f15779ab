"""A small language for life insurance and annuity products: write one, price it, report it, test it."""

from productdsl.api import Product, Quote, load, loads
from productdsl.diagnostics import ProductError

__all__ = ["Product", "ProductError", "Quote", "load", "loads"]
