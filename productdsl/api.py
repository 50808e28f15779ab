"""The public API: load a product, price it, value a portfolio."""

import datetime
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import MAIN, read_source
from productdsl.diagnostics import Source, error
from productdsl.files.text_encoding import normalised
from productdsl.language.portfolio_statements import is_portfolio
from productdsl.messages import Message
from productdsl.pricing.load import load_product
from productdsl.pricing.run import Run, quote
from productdsl.pricing.settings import date_given, from_python, shared_settings
from productdsl.syntax.parser import lesser_doubts

if TYPE_CHECKING:
    import pandas as pd

    from productdsl.checker.check_portfolio import CheckedPortfolio
    from productdsl.portfolio.job import Order
    from productdsl.portfolio.request import Reading

FilePath = str | os.PathLike[str]
BasisFiles = FilePath | Mapping[str, FilePath] | None


class Quote:
    """One policy, priced. It comes from `Product.price`."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def solved(self) -> dict[str, float]:
        """The unknown and its value. Empty if the product has none, or if it was given a value."""
        return dict(self._run.solved)

    @property
    def warnings(self) -> list[str]:
        """What is valid but probably not meant, such as a negative premium."""
        return [each.render() for each in (*self._run.product.warnings, *self._run.warnings)]

    def eval(self, query: str) -> float:
        """The value of a query such as `reserve(5)`."""
        if not isinstance(query, str):
            raise error(Message("product.query_not_text", given=repr(query)))
        for doubt in lesser_doubts(Source("query", query)):
            warnings.warn(doubt.render(), stacklevel=2)
        return self._run.number(query)

    def _repr_html_(self) -> str:
        from productdsl.reports.notebook import quote_html

        return quote_html(self._run)

    def __repr__(self) -> str:
        solved = "".join(f", {name} = {value:.10g}" for name, value in self.solved.items())
        return f"<Quote of {self._run.product.title!r}{solved}>"


class Product:
    """A product that has been read and checked. It comes from `load` or `loads`."""

    def __init__(self, checked: CheckedProduct) -> None:
        self._checked = checked

    @property
    def title(self) -> str:
        return self._checked.title

    def price(self, /, *, solve: str | None = None, **inputs: float | str | datetime.date) -> Quote:
        """Prices one policy, with `inputs` in place of the defaults. `solve` names another unknown."""
        if solve is not None and not isinstance(solve, str):
            raise error(Message("product.solve_not_a_name", solve=repr(solve)))
        return Quote(quote(self._checked, from_python(self._checked, inputs), solve))

    def value(
        self,
        /,
        policies: "pd.DataFrame",
        show: Sequence[str] | str | None = None,
        *,
        solve: str | None = None,
        pooled: bool = False,
        skip_bad_rows: bool = False,
        **inputs: Any,
    ) -> "pd.DataFrame":
        """The policies' own columns, and then one for each query in `show`.

        Columns replace inputs of the same name. `pooled` finds one value of the unknown for all the policies. Unless
        the product has inputs of these names, `columns`, `count` and `dates` work as the command's options do.
        """
        from productdsl.portfolio.job import Order
        from productdsl.portfolio.value_frame import FrameValuation

        reading = _reading([self._checked], inputs)
        queries = (show,) if isinstance(show, str) else () if show is None else tuple(show)
        order = Order(queries, from_python(self._checked, inputs), {}, solve, pooled)
        return FrameValuation(self._checked, policies, order, reading, skip_bad_rows).values()

    def cashflows(
        self,
        /,
        policies: "pd.DataFrame",
        *,
        period: str = "year",
        start: str | None = None,
        solve: str | None = None,
        pooled: bool = False,
        skip_bad_rows: bool = False,
        **inputs: Any,
    ) -> "pd.DataFrame":
        """The policies' expected cashflows by `year` or `month`, from issue or from the time that `start` names."""
        from productdsl.portfolio.job import Order
        from productdsl.portfolio.value_frame import FrameValuation

        reading = _reading([self._checked], inputs)
        order = Order(("0",), from_python(self._checked, inputs), {}, solve, pooled, period or "", start)
        return FrameValuation(self._checked, policies, order, reading, skip_bad_rows).cashflows()

    def __repr__(self) -> str:
        return f"<Product {self.title!r}>"


class Portfolio:
    """Several products, and the rules that send each row to one of them. It comes from `load_portfolio`.

    Each method takes `skip_bad_rows`, `dates`, and values for the products' inputs.
    """

    def __init__(self, checked: "CheckedPortfolio") -> None:
        self._checked = checked

    @property
    def title(self) -> str:
        return self._checked.title

    def value(
        self, /, policies: "pd.DataFrame", *, skip_bad_rows: bool = False, **inputs: Any
    ) -> "pd.DataFrame":
        """The rows that were valued, with a column for each `show`."""
        from productdsl.portfolio.value_frame import FrameValuation

        return FrameValuation(self._checked, policies, *self._asked(inputs), skip_bad_rows).values()

    def totals(
        self, /, policies: "pd.DataFrame", *, skip_bad_rows: bool = False, **inputs: Any
    ) -> "pd.DataFrame":
        """A row for each group of `total by`."""
        from productdsl.portfolio.value_frame import FrameValuation

        return FrameValuation(self._checked, policies, *self._asked(inputs), skip_bad_rows).totals()

    def cashflows(
        self, /, policies: "pd.DataFrame", *, period: str = "year", skip_bad_rows: bool = False, **inputs: Any
    ) -> "pd.DataFrame":
        """The expected cashflows from the valuation date, by calendar `year` or `month`."""
        from productdsl.portfolio.value_frame import FrameValuation

        return FrameValuation(
            self._checked, policies, *self._asked(inputs, period or ""), skip_bad_rows
        ).cashflows()

    def _asked(self, inputs: dict[str, Any], period: str | None = None) -> tuple["Order", "Reading"]:
        from productdsl.portfolio.job import Order

        products = [each.product for each in self._checked.uses]
        reading = _reading(products, inputs, ("dates",))
        return Order((), shared_settings(products, inputs), {}, period=period), reading

    def __repr__(self) -> str:
        return f"<Portfolio {self.title!r}>"


def _reading(
    products: Sequence[CheckedProduct],
    inputs: dict[str, Any],
    names: Sequence[str] = ("columns", "count", "dates"),
) -> "Reading":
    """Takes its options out of `inputs`. They are not arguments, so that inputs can still have those names."""
    from productdsl.portfolio.request import Reading

    given = {
        name: inputs.pop(name, None) for name in names if not any(name in each.types for each in products)
    }
    return Reading(dict(given.get("columns") or {}), counted_by=given.get("count"), dates=given.get("dates"))


def load_portfolio(
    path: FilePath, *, at: datetime.date | str | None = None, basis: BasisFiles = None
) -> Portfolio:
    """Reads a portfolio file. `at` replaces its valuation date, and `basis` is given to each of its products."""
    from productdsl.checker.check_portfolio import check_portfolio, dated

    if not is_portfolio(source := read_source(Path(path))):
        raise error(Message("portfolio.file.suffix", path=path))
    checked = check_portfolio(
        source, _basis_paths(basis), [] if at is None else [dated(date_given("at", at))]
    )
    for each in checked.warnings:
        warnings.warn(each.render(), stacklevel=2)
    return Portfolio(checked)


def load(path: FilePath, *, basis: BasisFiles = None) -> Product:
    """Reads a product file. `basis` is a file to price it on, or a mapping from bases' names to files."""
    return Product(load_product(Path(path), _basis_paths(basis)))


def loads(text: str, *, basis: BasisFiles = None) -> Product:
    """Reads a product from text. The files that it names are looked for from the current folder."""
    return Product(check_product(Source("<text>", normalised(text)), _basis_paths(basis)))


def _basis_paths(basis: BasisFiles) -> dict[str, Path]:
    if isinstance(basis, Mapping):
        return {name: Path(path) for name, path in basis.items()}
    return {} if basis is None else {MAIN: Path(basis)}
