"""What `diff` found, and its forms as text and as data."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from productdsl.diff.attribution import Breakdown, Step
from productdsl.diff.match_clauses import Change, Clause
from productdsl.display.terminal import aligned
from productdsl.messages import headings, listed, say
from productdsl.regression.key_figures import Move, percent_change

MOST_FIGURES = 40


class Affected(NamedTuple):
    row: int
    identifier: str
    old: float
    new: float


class Effects(NamedTuple):
    """On a file of policies."""

    file: str
    size: int
    moved: int
    columns: list[str]
    most: list[Affected]


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    note: str | None = None


class Difference(NamedTuple):
    title: str
    old_name: str
    new_name: str
    inputs: str
    query: str
    changes: list[Change]
    breakdown: Breakdown
    moves: list[Move]
    policies: Effects | None

    @property
    def found(self) -> bool:
        return bool(
            self.changes or self.breakdown.steps or self.moves or (self.policies and self.policies.moved)
        )

    def tables(self) -> Iterator[Table]:
        yield self._breakdown()
        if self.policies and self.policies.most:
            rows = [
                (say("files.row.name", line=row) + f" ({name})" * bool(name), *_compared(old, new))
                for row, name, old, new in self.policies.most
            ]
            note = say("testing.diff.policies_moved", moved=self.policies.moved, count=self.policies.size)
            yield Table(
                say("testing.diff.most_affected"), headings("testing.diff.policy_headings"), rows, note
            )
        if rows := [(move.figure, *_compared(move.old, move.new)) for move in self.moves[:MOST_FIGURES]]:
            left = len(self.moves) - len(rows)
            more = say("testing.diff.more_figures", left=left) if left else None
            yield Table(
                say("testing.diff.figures", inputs=self.inputs),
                headings("testing.diff.figure_headings"),
                rows,
                more,
            )

    def _breakdown(self) -> Table:
        old, new, steps = self.breakdown
        decimals = _decimals(old, new, *(step.after for step in steps))
        lines = [(_step_label(step), step.effect, step.after) for step in steps]
        rows = [(say("testing.diff.old"), "", "", f"{old:.{decimals}f}")] + [
            (label, *_move(old, effect, decimals), f"{after:.{decimals}f}")
            for label, effect, after in [*lines, (say("testing.diff.total"), new - old, new)]
        ]
        title = say("testing.diff.change", query=self.query, inputs=self.inputs)
        notes = [say("testing.diff.in_turn")] * (len(steps) > 1)
        if any(len(step.changes) > 1 for step in steps):
            notes.append(say("testing.diff.shared_row"))
        if self.policies:
            title = say("testing.diff.change_in_total", query=self.query, count=self.policies.size)
            notes.append(
                say(
                    "testing.diff.columns",
                    file=self.policies.file,
                    columns=listed(self.policies.columns, "and")
                    if self.policies.columns
                    else say("common.none"),
                )
            )
        return Table(
            title, (*headings("testing.diff.effect_headings"), self.query), rows, " ".join(notes) or None
        )

    def text(self) -> str:
        lines = [self.title, say("testing.diff.versions", old_name=self.old_name, new_name=self.new_name), ""]
        if not self.found:
            return "\n".join([*lines, say("testing.diff.same")])
        lines.append(say("testing.diff.clauses") if self.changes else say("testing.diff.same_clauses"))
        for change in self.changes:
            lines.append(f"  {change.label}: {verdict(change)}")
            lines += [textwrap.indent(text, f"    {sign} ") for sign, text in excerpts(change)]
        for table in self.tables():
            lines += ["", table.title, *aligned([table.header, *table.rows], "<>", "  ")]
            lines += [f"  {table.note}"] * bool(table.note)
        return "\n".join(lines)

    def data(self) -> dict[str, object]:
        old, new, steps = self.breakdown
        policies = self.policies
        return {
            "old": self.old_name,
            "new": self.new_name,
            "different": self.found,
            "changes": [
                {
                    "clause": each.label,
                    "kind": each.kind,
                    "old": each.old and _written(each.old),
                    "new": each.new and _written(each.new),
                    "note": each.note,
                }
                for each in self.changes
            ],
            "query": self.query,
            "total": {"old": old, "new": new, "change": new - old},
            "breakdown": [
                {"clauses": [each.label for each in changes], "effect": effect, "after": after}
                for changes, effect, after in steps
            ],
            "figures": [{"figure": each.figure, "old": each.old, "new": each.new} for each in self.moves],
            "policies": policies
            and {
                "count": policies.size,
                "moved": policies.moved,
                "columns": policies.columns,
                "most_affected": [each._asdict() for each in policies.most],
            },
        }


def verdict(change: Change) -> str:
    return "; ".join(each for each in (change.kind, change.note) if each and each != "table")


def excerpts(change: Change) -> list[tuple[str, str]]:
    """The clause's text, marked as in a patch."""
    if change.kind == "table" and change.new:
        return [(" ", _written(change.new))]
    return [(sign, _written(clause)) for sign, clause in (("-", change.old), ("+", change.new)) if clause]


def _written(clause: Clause) -> str:
    """A basis in a file is shown with what the file says."""
    is_file = getattr(clause.written, "file", None)
    return f"{clause.written.span.text}\n{clause.meaning}" if is_file else clause.written.span.text


def _step_label(step: Step) -> str:
    return " + ".join(each.label for each in step.changes) or say("testing.diff.unexplained")


def _decimals(*values: float) -> int:
    """Ten digits of the largest. Figures that share their decimals can be seen to add up."""
    largest = max(map(abs, values))
    return max(0, 9 - math.floor(math.log10(largest))) if largest else 0


def _move(old: float, change: float, decimals: int) -> tuple[str, str]:
    return f"{change:+.{decimals}f}" if change else "0", percent_change(old, old + change)


def _compared(old: float | None, new: float | None) -> tuple[str, ...]:
    decimals = _decimals(old or 0.0, new or 0.0)
    figures = [say("common.none") if each is None else f"{each:.{decimals}f}" for each in (old, new)]
    return *figures, *(("", "") if old is None or new is None else _move(old, new - old, decimals))
