import html
import re
import subprocess

import pytest
from markdown_it import MarkdownIt
from notation.formula_cases import CASES
from reports.report_helpers import (
    HOSTILE,
    KINDS,
    LIBRARY,
    MARKUP,
    command,
    library_run,
    program,
    rendered,
    run_of,
)

from productdsl.reports.build_report import APPENDICES, CHAPTERS, build_report
from productdsl.reports.render import report_bytes

SEARCHING = ("guarantees", "risk", "sensitivity")
"""These price a product again and again, so only a few products go through them here."""
QUICK = [key for key in (*CHAPTERS, *APPENDICES) if key not in SEARCHING]


def compiled(folder, source):
    """By how many points each line that is too wide overflows."""
    (folder / "note.tex").write_bytes(source)
    arguments = [
        program("pdflatex"),
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        "note.tex",
    ]
    result = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout[-1500:]
    return [float(each) for each in re.findall(r"Overfull \\hbox \(([\d.]+)pt", result.stdout)]


def text_of(pdf):
    return " ".join(
        subprocess.run([program("pdftotext"), pdf, "-"], capture_output=True, check=True)
        .stdout.decode()
        .split()
    )


@pytest.mark.parametrize("path", LIBRARY, ids=lambda path: path.stem)
@pytest.mark.slow
def test_every_product_renders(path):
    run = library_run(path)
    report = build_report(run, "pt", only=QUICK)
    for suffix in (".html", ".md", ".tex"):
        written = re.sub(r"base64,[\w+/=]+", "", report_bytes(run, report, suffix).decode())
        assert "Reserva matemática" in written
        assert not re.search(r"\b(nan|inf|None)\b", written)


@pytest.mark.parametrize(("name", "language"), KINDS.items())
@pytest.mark.slow
def test_latex_compiles_within_its_margins(tmp_path, name, language):
    assert max(compiled(tmp_path, rendered(name, language, ".tex")), default=0) < 3


@pytest.mark.parametrize(("name", "language"), KINDS.items())
def test_the_pdf_has_the_solution(tmp_path, name, language):
    (tmp_path / "note.pdf").write_bytes(rendered(name, language, ".pdf"))
    shown = {"endowment_refund": "0,041877631", "continuous_term": "0,02 "}.get(name, "Equation and solution")
    assert shown in text_of(tmp_path / "note.pdf")


@pytest.mark.parametrize("name", ["textbook by Woolhouse", "refunds", "lapses", "no flows"])
def test_unusual_formulas_are_typeset(tmp_path, name):
    run = run_of(CASES[name] + "\n")
    report = build_report(run, only=("purpose", "basis", "values", "equation", "legend"))
    assert max(compiled(tmp_path, report_bytes(run, report, ".tex")), default=0) < 3
    assert report_bytes(run, report, ".pdf").startswith(b"%PDF")


@pytest.fixture
def hostile(tmp_path):
    def write(suffix):
        (tmp_path / "a.product").write_text(HOSTILE.replace("interest", "# \x1b[2J\x0c\ninterest"), "utf-8")
        assert command("report", tmp_path / "a.product", "-o", tmp_path / f"a{suffix}").exit_code == 0
        return tmp_path / f"a{suffix}"

    return write


def test_text_stays_text_in_html(hostile):
    page = hostile(".html").read_text("utf-8")
    assert "<script" not in page and "\x1b" not in page
    assert html.unescape(re.search("<h1>(.*)</h1>", page)[1]) == MARKUP


def test_text_stays_text_in_markdown(hostile):
    page = (
        MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(hostile(".md").read_text("utf-8"))
    )
    assert not re.search("<(script|a |em>i|strong>b)", page)
    for tag in ("h1", "p", "td"):
        assert MARKUP in map(html.unescape, re.findall(f"<{tag}[^>]*>(.*)</{tag}>", page))
    assert page.count("<pre>") == 1


def test_text_stays_text_in_latex(hostile, tmp_path):
    compiled(tmp_path, hostile(".tex").read_bytes())
    assert r"<script>alert(1)</script> {{ 7*7 }} \input{x} $x$ #panic()" in text_of(tmp_path / "note.pdf")


def test_text_stays_text_in_a_pdf(hostile):
    assert MARKUP.split(" 保")[0] in text_of(hostile(".pdf"))


def test_portuguese_has_the_lectures_terms_and_decimal_commas():
    page = rendered("endowment_refund", "pt", ".md").decode()
    for wanted in (
        "Nota Técnica Atuarial",
        "Prêmio puro",
        "Reserva matemática",
        "tábua",
        "antecipado",
        "0,041877631",
    ):
        assert wanted in page
    assert "não declara conformidade" in page
    assert "0.0418" not in page.split("Código do produto")[0]
