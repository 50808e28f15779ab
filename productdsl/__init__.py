"""A small language for life insurance and annuity products: write one, price it, report it, test it."""

from typing import TYPE_CHECKING

from productdsl.diagnostics import ProductError

__all__ = ["Portfolio", "Product", "ProductError", "Quote", "load", "load_portfolio", "loads"]

if TYPE_CHECKING:
    from productdsl.api import Portfolio, Product, Quote, load, load_portfolio, loads
else:
    # pytest imports this package for its plugin on every run, which should not load the engine.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'productdsl' has no attribute {name!r}")
        from productdsl import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
