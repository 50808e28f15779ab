"""The public API: load a product, price it, value a portfolio."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from productdsl.checker.check_product import check_product
from productdsl.checker.checked_product import CheckedProduct
from productdsl.checker.declarations import MAIN
from productdsl.diagnostics import Source, error
from productdsl.files.text_encoding import normalised
from productdsl.messages import Message
from productdsl.pricing.load import load_product
from productdsl.pricing.run import Run, quote
from productdsl.pricing.settings import from_python
from productdsl.syntax.parser import lesser_doubts

if TYPE_CHECKING:
    import pandas as pd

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

    def price(self, /, *, solve: str | None = None, **inputs: float | str) -> Quote:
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
        **inputs: float | str,
    ) -> "pd.DataFrame":
        """The policies' own columns, and then one for each query in `show`.

        Columns replace inputs of the same name. `pooled` finds one value of the unknown for all the policies.
        """
        from productdsl.portfolio.value_frame import value_frame

        settings = from_python(self._checked, inputs)
        return value_frame(
            self._checked,
            policies,
            show,
            solve=solve,
            pooled=pooled,
            settings=settings,
            skip_bad_rows=skip_bad_rows,
        )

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
        **inputs: float | str,
    ) -> "pd.DataFrame":
        """The policies' expected cashflows by `year` or `month`, from issue or from the time that `start` names."""
        from productdsl.portfolio.value_frame import cashflow_frame

        settings = from_python(self._checked, inputs)
        return cashflow_frame(
            self._checked,
            policies,
            period=period,
            start=start,
            solve=solve,
            pooled=pooled,
            settings=settings,
            skip_bad_rows=skip_bad_rows,
        )

    def __repr__(self) -> str:
        return f"<Product {self.title!r}>"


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
