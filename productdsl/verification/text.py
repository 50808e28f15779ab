"""Writes a comparison for the terminal."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from productdsl.notation.terminal import aligned
from productdsl.verification.comparison import THRESHOLD, Check

_HEADINGS = ("", "calculated", "simulated", "std error", "gap", "")
_WOOLHOUSE = (
    "Woolhouse's formula is an approximation and not a model of deaths, so it cannot be simulated. Both "
    "columns above are for the product without its `fractional` line, at the same value of the unknown. The "
    "product's own figures are not verified. They differ as follows:"
)


def comparison_lines(by_basis: Mapping[str, Sequence[Check]]) -> Iterator[str]:
    for basis, checks in by_basis.items():
        if basis:
            yield f"On the basis {basis}:"
        yield from aligned([_HEADINGS, *(_row(each) for each in checks if each.calculated is not None)], "<>")
        for check in checks:
            if check.calculated is None:
                value, standard_error = _figures(check, check.simulated.value)[0], _error(check)
                yield f"{check.label} is simulated as {value} ({standard_error}) and not calculated: {check.refusal}"
        approximate = [_woolhouse(each, each.woolhouse) for each in checks if each.woolhouse is not None]
        if approximate:
            yield from ("", textwrap.fill(_WOOLHOUSE, 100), "")
            yield from aligned([("", "Woolhouse", "less calculated", ""), *approximate], "<>")
        yield ""
    compared = [check for checks in by_basis.values() for check in checks if check.calculated is not None]
    if differing := sum(not check.agrees for check in compared):
        yield f"{differing} of {len(compared)} values DIFFER by more than {THRESHOLD} standard errors."
        yield "Do not rely on this product's figures. Please report it, with the file and this output."
    else:
        yield f"All {len(compared)} values agree. The gap is in standard errors, and may be up to {THRESHOLD}."


def _figures(check: Check, *values: float) -> list[str]:
    """To the second digit of the standard error, or to ten digits where there is none."""
    simulated = check.simulated
    size = max(simulated.size, *map(abs, values))
    step = max(simulated.standard_error / 10, 1e-9 * size) or 1
    decimals = max(0, -math.floor(math.log10(step)))
    if size >= 1e15 or decimals > 14:
        return [f"{value:.6e}" for value in values]
    return [f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


def _error(check: Check) -> str:
    return _figures(check, check.simulated.standard_error)[0] if check.simulated.standard_error else "certain"


def _row(check: Check) -> tuple[str, ...]:
    gap = f"{round(check.errors, 1) + 0.0:.1f}" if check.simulated.standard_error else ""
    figures = _figures(check, check.calculated or 0.0, check.simulated.value)
    return check.label, *figures, _error(check), gap, "" if check.agrees else "DIFFERS"


def _woolhouse(check: Check, value: float) -> tuple[str, ...]:
    return check.label, *_figures(check, value, value - (check.calculated or 0.0)), ""
