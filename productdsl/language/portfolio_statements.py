"""The statements of a portfolio file, and the expressions that read a row of policies."""

from dataclasses import dataclass

from productdsl.diagnostics import Source
from productdsl.language import statements as s
from productdsl.language.builtins import Type
from productdsl.language.expressions import Expression, Name, Text

HEADER = "."
"""Before a name that is a header, so that it is never taken for a `let`."""
SUFFIX = ".portfolio"
VALUATION_DATE, DURATION = "valuation_date", "duration"
"""The names of the date, and of each policy's years since issue on that date."""
BLANK = "blank"
COUNTS = ("policies", "valued", "skipped")
"""What a test may expect besides the shows."""


def on_basis(heading: str, basis: str) -> str:
    return f"{heading} ({basis})"


def is_portfolio(source: Source) -> bool:
    return source.name.lower().endswith(SUFFIX)


@dataclass(frozen=True)
class ValuedAt(s.Node):
    date: Expression
    basis: Name | None


@dataclass(frozen=True)
class Count(s.Node):
    policies: Expression


@dataclass(frozen=True)
class Skip(s.Node):
    condition: Expression


@dataclass(frozen=True)
class Use(s.Node):
    file: Text
    condition: Expression | None
    settings: tuple[s.Definition, ...]
    status: Expression | None
    """That its policies are in now."""
    since: s.Time | None


@dataclass(frozen=True)
class Show(s.Node):
    heading: str
    query: Expression


@dataclass(frozen=True)
class TotalBy(s.Node):
    names: tuple[Name, ...]


@dataclass(frozen=True)
class PortfolioTest(s.Test):
    """Of a file of policies, or else of the one row that its settings make."""

    file: Text | None = None


PortfolioStatement = (
    s.Title | ValuedAt | s.Definition | Count | Skip | Use | Show | TotalBy | s.Basis | PortfolioTest
)  # fmt: skip


@dataclass(frozen=True)
class Cell(Expression):
    """A row's value in one column."""

    header: str
    type: Type
    may_be_blank: bool = False
    """Whether a blank is the empty text, and no fault."""


@dataclass(frozen=True)
class IsBlank(Expression):
    column: str
    """Its name, and once the file is known its header."""
