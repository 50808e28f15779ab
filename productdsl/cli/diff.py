"""`productdsl diff`: says which clauses changed between two versions of a product, and what each did to its price."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from productdsl.checker.checked_product import CheckedProduct
from productdsl.cli import FAILED
from productdsl.cli.options import reading_of, reading_options, show_diagnostics
from productdsl.cli.paths import INPUT, OUTPUT, one_path
from productdsl.diagnostics import ProductError, error
from productdsl.diff.attribution import Comparison
from productdsl.diff.git import Revision, revision_and_path
from productdsl.diff.result import Difference
from productdsl.files.whole_writes import write_whole
from productdsl.messages import Message, say
from productdsl.pricing.load import load_product
from productdsl.pricing.settings import from_command_line
from productdsl.regression.key_figures import cell_words

_FORMS = {".txt": "text", ".json": "json", ".html": "html"}


@click.command("diff")
@click.argument("old")
@click.argument("new", required=False)
@click.option("--set", "assignments", multiple=True, metavar="NAME=VALUE", help="Replace an input in both.")
@click.option("--show", metavar="QUERY", help="The figure to break down. [default: the unknown]")
@click.option("--format", "form", type=click.Choice(list(_FORMS.values())), help="[default: text, or by OUT]")
@click.option("-o", "--output", type=OUTPUT, metavar="OUT", help="Write to this .txt, .json or .html file.")
@click.option("--policies", type=INPUT, metavar="FILE", help="Break down the total over these policies.")
@reading_options
def command(old: str, new: str | None, form: str | None, output: Path | None, **options: Any) -> None:
    """Compare two versions of a product, and break the change in its price down by clause.

    Each is a file, or REVISION:FILE in git. OLD may be a revision alone, which means NEW as it was then.
    One file alone is compared with HEAD.
    """
    if output and output.suffix.lower() not in _FORMS:
        raise error(Message("commands.diff.suffix", output=output))
    if not options["policies"] and any(
        options[name] for name in ("chosen", "ignore", "sheet", "decimal", "dates")
    ):
        raise error(Message("commands.diff.no_policies"))
    old, new = map(one_path, ("HEAD", old) if new is None else (old, new))
    texts = [each.partition("=")[2].strip(' "') for each in options["assignments"]]
    with ExitStack() as stack:
        after, file = stack.enter_context(_version(new, None, texts))
        before, _ = stack.enter_context(_version(old, file, texts))
        difference = _difference(before, after, options)
    text = _drawn(difference, form or (_FORMS[output.suffix.lower()] if output else "text")) + "\n"
    if output:
        write_whole(output, text.encode())
        click.echo(say("commands.wrote", file=output))
    else:
        click.echo(text.encode() if form == "html" else text, nl=False)
    click.get_current_context().exit(FAILED if difference.found else 0)


@contextmanager
def _version(
    name: str, usual_file: Path | None, texts: Sequence[str]
) -> Iterator[tuple[CheckedProduct, Path]]:
    """The product, and where its file is in the checkout."""
    revision_name, path = revision_and_path(name)
    # A branch may share its name with a folder.
    is_file = (os.path.lexists(name) and not Path(name).is_dir()) or Path(name).drive
    wanted = path if path is not None else None if name.endswith(".product") else usual_file
    if is_file or wanted is None:
        yield load_product(Path(name)), Path(name)
        return
    with TemporaryDirectory() as scratch:
        revision = Revision(revision_name, wanted, Path(scratch))
        try:
            yield revision.load(texts), revision.file
        except ProductError as fault:
            raise ProductError(*(revision.unveiled(each) for each in fault.diagnostics)) from None


def _difference(old: CheckedProduct, new: CheckedProduct, options: dict[str, Any]) -> Difference:
    show_diagnostics(new.warnings)
    settings = from_command_line(new, options["assignments"])
    comparison = Comparison(old, new, settings)
    show_diagnostics(comparison.run(new).warnings)
    query, effects = options["show"] or comparison.usual_query, None
    if options["policies"]:
        from productdsl.diff.policies import Population

        population = Population(
            options["policies"], reading_of(options), comparison.old, new, query, settings
        )
        show_diagnostics(dict.fromkeys(population.warnings))
        breakdown, effects = comparison.breakdown(population.total), population.effects()
    else:
        breakdown = comparison.breakdown(lambda product: comparison.run(product).number(query))
    changes = [each for each in comparison.changes if each.is_listed]
    names = new.title, old.source.name, new.source.name
    return Difference(*names, cell_words(settings), query, changes, breakdown, comparison.moves(), effects)


def _drawn(difference: Difference, form: str) -> str:
    if form == "html":
        from productdsl.diff.html_page import page

        return page(difference)
    return json.dumps(difference.data(), indent=2) if form == "json" else difference.text()
