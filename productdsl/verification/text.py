"""Writes a comparison for the terminal."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence

from productdsl.messages import headings, say
from productdsl.notation.terminal import aligned
from productdsl.verification.comparison import THRESHOLD, Check


def comparison_lines(by_basis: Mapping[str, Sequence[Check]]) -> Iterator[str]:
    for basis, checks in by_basis.items():
        if basis:
            yield say("testing.verify.basis", basis=basis)
        yield from aligned(
            [
                headings("testing.verify.headings"),
                *(_row(each) for each in checks if each.calculated is not None),
            ],
            "<>",
        )
        for check in checks:
            if check.calculated is None:
                value, standard_error = _figures(check, check.simulated.value)[0], _error(check)
                yield say(
                    "testing.verify.not_calculated",
                    check=check.label,
                    value=value,
                    standard_error=standard_error,
                    refusal=check.refusal,
                )
        approximate = [_woolhouse(each, each.woolhouse) for each in checks if each.woolhouse is not None]
        if approximate:
            yield from ("", textwrap.fill(say("testing.verify.woolhouse"), 100), "")
            yield from aligned([headings("testing.verify.woolhouse_headings"), *approximate], "<>")
        yield ""
    compared = [check for checks in by_basis.values() for check in checks if check.calculated is not None]
    if differing := sum(not check.agrees for check in compared):
        yield say("testing.verify.differ", differing=differing, count=len(compared), threshold=THRESHOLD)
        yield say("testing.verify.do_not_rely")
    else:
        yield say("testing.verify.agree", count=len(compared), threshold=THRESHOLD)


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
    return (
        _figures(check, check.simulated.standard_error)[0]
        if check.simulated.standard_error
        else say("testing.verify.certain")
    )


def _row(check: Check) -> tuple[str, ...]:
    gap = f"{round(check.errors, 1) + 0.0:.1f}" if check.simulated.standard_error else ""
    figures = _figures(check, check.calculated or 0.0, check.simulated.value)
    return check.label, *figures, _error(check), gap, "" if check.agrees else say("testing.verify.differs")


def _woolhouse(check: Check, value: float) -> tuple[str, ...]:
    return check.label, *_figures(check, value, value - (check.calculated or 0.0)), ""
