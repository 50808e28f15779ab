"""`productdsl mutate`: measures how well products are tested."""

import json
from pathlib import Path

import click

from productdsl.cli import BAD_INPUT, FAILED
from productdsl.cli.check import FORMAT, files_among
from productdsl.cli.options import show_diagnostics
from productdsl.cli.paths import PATHS
from productdsl.diagnostics import ProductError, drawn
from productdsl.messages import say
from productdsl.pricing.load import load_product
from productdsl.regression.mutation_score import Coverage, Survivor, coverage_of


@click.command("mutate")
@PATHS
@FORMAT
@click.option("--verbose", "-v", is_flag=True, help="Also list the changes that move no value.")
def command(paths: tuple[Path, ...], form: str, verbose: bool) -> None:
    """Change each clause in small ways, and list the changes that no test notices."""
    measured: dict[Path, Coverage] = {}
    unreadable = 0
    for file in files_among(paths):
        try:
            measured[file] = coverage_of(load_product(file))
        except ProductError as fault:
            show_diagnostics(fault.diagnostics)
            unreadable += 1
            continue
        if form == "text":
            _show(file, measured[file], verbose)
    missed = sum(len(each.missed) for each in measured.values())
    if form == "json":
        files = [_as_json(file, each) for file, each in measured.items()]
        click.echo(json.dumps({"files": files}, indent=2))
    elif len(measured) > 1:
        noticed = sum(each.noticed for each in measured.values())
        click.echo(say("commands.mutate.total", count=len(measured), noticed=noticed, missed=missed))
    click.get_current_context().exit(BAD_INPUT if unreadable else FAILED if missed else 0)


def _show(file: Path, coverage: Coverage, verbose: bool) -> None:
    noticed, missed, harmless = coverage
    for label, survivors in (("missed", missed), ("harmless", harmless if verbose else [])):
        for mutant, effect in survivors:
            note = effect and say("commands.mutate.effect", effect=effect)
            click.echo(drawn(say(f"commands.mutate.{label}", change=mutant.words), mutant.span, note) + "\n")
    done = say("commands.mutate.noticed", count=noticed + len(missed), file=file, noticed=noticed)
    click.echo(say("commands.mutate.with_harmless", done=done, harmless=len(harmless)) if harmless else done)


def _as_json(file: Path, coverage: Coverage) -> dict[str, object]:
    def listed(survivors: list[Survivor]) -> list[dict[str, str | None]]:
        return [
            {"place": each.span.place, "change": each.words, "effect": effect} for each, effect in survivors
        ]

    noticed, missed, harmless = coverage
    return {"file": str(file), "noticed": noticed, "missed": listed(missed), "harmless": listed(harmless)}
