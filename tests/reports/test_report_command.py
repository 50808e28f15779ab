import os
import re
import signal
import subprocess
import sys
import time

import pytest
from reports.report_helpers import TERM, command

from productdsl.cli.report import watch
from productdsl.rate_tables.bundled import entries
from productdsl.reports.translations import Catalogue

TABLE = "age,qx\n" + "".join(f"{age},0.01\n" for age in range(40, 50))
ON_FILE = TERM.replace("AT-49 M", "rates.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "a.product").write_text(ON_FILE)
    (tmp_path / "rates.csv").write_text(TABLE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def templated(folder, template, suffix=".md", *options):
    (folder / "own.j2").write_text(template, "utf-8")
    result = command("report", "a.product", "-o", f"out{suffix}", "--template", "own.j2", *options)
    return (
        result.stderr if result.exit_code else (folder / f"out{suffix}").read_bytes().decode(errors="replace")
    )


def test_the_same_input_gives_the_same_bytes_wherever_it_is(folder):
    (folder / "copy").mkdir()
    (folder / "copy" / "a.product").write_bytes(ON_FILE.replace("\n", "\r\n").encode())
    (folder / "copy" / "rates.csv").write_text(TABLE)
    script = """from productdsl.cli import cli
for end in "html", "md", "tex":
    cli.main(["report", {!r}, "-o", "b." + end], standalone_mode=False)"""
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    subprocess.run(
        [sys.executable, "-c", script.format(str(folder / "copy" / "a.product"))],
        check=True,
        env=environment,
        capture_output=True,
    )
    for suffix in ("html", "md", "tex"):
        command("report", "a.product", "-o", f"a.{suffix}")
        assert (folder / f"a.{suffix}").read_bytes() == (folder / f"b.{suffix}").read_bytes()


def test_the_fingerprint_follows_the_source_the_tables_the_look_ups_and_the_settings(folder):
    def fingerprint(*options):
        return templated(folder, "{{ report.fingerprint }}", ".md", *options)

    seen = [fingerprint(), fingerprint("--set", "age=41")]
    (folder / "rates.csv").write_text(TABLE.replace("49,0.01", "49,0.02"))
    seen.append(fingerprint())
    (folder / "a.product").write_text(ON_FILE.replace("1000", 'lookup("sums.csv", 1)'))
    for amount in (10, 11):
        (folder / "sums.csv").write_text(f"key,sum\n1,{amount}\n2,5\n")
        seen.append(fingerprint())
    assert len(set(seen)) == 5 and {len(each) for each in seen} == {32}


def test_a_failed_test_is_on_the_first_page(folder):
    (folder / "a.product").write_text(ON_FILE + 'test "wrong"\n  expect P = 1\n')
    result = command("report", "a.product")
    page = (folder / "a.html").read_text("utf-8")
    assert "1 of the product's tests failed" in result.stderr
    assert "1 of the product’s 1 tests failed" in page.split("<nav")[0] and "FAILED" in page


def test_a_workbook_is_written(folder):
    assert command("report", "a.product", "-o", "a.xlsx").exit_code == 0
    assert (folder / "a.xlsx").read_bytes().startswith(b"PK")


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["-o", "a.docx"], "does not name a format"),
        (["-o", "nowhere/a.html"], "there is no folder"),
        (["-o", "a.xlsx", "--template", "own.md"], "cannot be made from a template"),
        (["-o", "own.md", "--template", "own.md"], "would overwrite"),
        (["--template", "missing.html"], "missing.html"),
        (["--lang", "fr"], "no language `fr`"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_lost(folder, options, says):
    (folder / "own.md").write_text("mine")
    result = command("report", "a.product", *options)
    assert (result.exit_code, (folder / "own.md").read_text()) == (2, "mine")
    assert says in result.stderr


def test_a_template_has_the_model_and_queries(folder):
    """With q = 1% at every age, the premium is 1000·v·q and no reserve builds up."""
    template = "{{ report.solved.P | number(4) }} {{ query('reserve(2)') | number(2) }} "
    template += "{{ report.flows[1].formula }} {{ 0.035 | percent(1) }}"
    assert (
        templated(folder, template, ".md", "--lang", "pt")
        == r"9,7087 0,00 $1.000\thinspace A_{\overset{1}{40}{:}\overline{5}\rvert }$ 3,5%"
    )


@pytest.mark.parametrize(
    ("suffix", "written"), [(".html", "&lt;b_"), (".md", r"&lt;b\_"), (".tex", r"\textless{}b\_")]
)
def test_a_template_escapes_for_its_format(folder, suffix, written):
    (folder / "a.product").write_text('product "<b_"\n' + ON_FILE)
    assert templated(folder, "{{ report.title }}", suffix) == written


def test_a_pdf_template_is_typst(folder):
    assert templated(
        folder, "{{ preamble }}\n= {{ report.title }}\n{{ sections.equation }}", ".pdf"
    ).startswith("%PDF")
    assert "Typst could not make the PDF" in templated(folder, '#read("a.product")', ".pdf")


@pytest.mark.parametrize(
    ("template", "says"),
    [
        ("\n{{ report.titel }}", "own.j2:2:1"),
        ("\n\n{% if %}", "own.j2:3:1"),
        ("{{ report.__class__ }}", "unsafe"),
        ("{{ report.parse_file('a.product') }}", "unsafe"),
        ("{{ query.__globals__ }}", "unsafe"),
        ("{% include 'a.product' %}", "cannot include"),
        ("{{ 'x' * 10000000000 }}", "too many times"),
        ("{{ 1 / 0 }}", "division by zero"),
        ("{{ query('reserv(1)') }}", "did you mean `reserve`"),
    ],
)
def test_a_faulty_template_is_explained(folder, template, says):
    assert says in templated(folder, template)
    assert not (folder / "out.md").exists()


@pytest.mark.parametrize(
    "template",
    [
        "{% set many = range(99999) %}{% for a in many %}{% for b in many %}{% endfor %}{% endfor %}",
        "{% for a in 'x' * 5000 if false %}{% endfor %}",
        "{% for a in [1] if a == 1 recursive %}{{ loop('x' * 5000) }}{% endfor %}",
        "{% macro f(n) %}{% if n %}{{ f(n - 1) }}{{ f(n - 1) }}{% endif %}{% endmacro %}{{ f(60) }}",
    ],
)
def test_a_template_that_runs_on_and_writes_nothing_is_stopped(folder, monkeypatch, template):
    monkeypatch.setattr("productdsl.limits.TEMPLATE_STEPS", 1000)
    said = templated(folder, "\n" + template)
    assert "more than 1,000 steps" in said and "own.j2:2:1" in said


def test_counting_its_steps_leaves_a_loop_as_it_was(folder):
    template = "{% for a in range(5) if a % 2 %}{{ a }}/{{ loop.length }} {% endfor %}"
    assert templated(folder, template + "{% for a in [] %}{% else %}none{% endfor %}") == "1/2 3/2 none"


@pytest.mark.skipif(sys.platform == "win32", reason="it is stopped by a signal")
def test_watching_follows_a_table_and_outlives_an_error(folder):
    (folder / "own.j2").write_text("{{ report.solved.P | number(2) }}")
    arguments = [
        sys.executable,
        "-m",
        "productdsl",
        "report",
        "a.product",
        "-o",
        "a.md",
        "--template",
        "own.j2",
        "--watch",
    ]

    def wait_for(name, text):
        for _ in range(1200):
            if (folder / name).exists() and text in (folder / name).read_text():
                return
            time.sleep(0.05)
        pytest.fail(f"{name} never held {text}")

    with (folder / ".log").open("w") as log, subprocess.Popen(arguments, stdout=log, stderr=log) as process:
        try:
            wait_for("a.md", "9.71")
            (folder / "a.product").write_text(ON_FILE.replace("rates.csv", "new.csv"))
            wait_for(".log", "new.csv")
            (folder / "new.csv").write_text(TABLE.replace("0.01", "0.02"))
            wait_for("a.md", "19.42")
            (folder / "new.csv").write_text(TABLE.replace("0.01", "0.030"))
            wait_for("a.md", "29.13")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert (folder / ".log").read_text().count("error:") == 1


def test_watching_notices_a_newly_named_file_that_is_saved_during_the_work(folder, monkeypatch):
    rounds = []

    def work():
        rounds.append(None)
        (folder / "new.csv").write_text(TABLE)
        os.utime(folder / "new.csv", ns=(time.time_ns(),) * 2)
        return [folder / "new.csv"]

    def pause(_):
        pauses.append(None)
        if len(pauses) == 2:
            raise KeyboardInterrupt

    pauses = []
    monkeypatch.setattr(time, "sleep", pause)
    with pytest.raises(KeyboardInterrupt):
        watch(work, [])
    assert len(rounds) == 2


@pytest.mark.parametrize("tag", ["pt-BR", "pt_BR"])
def test_a_language_may_name_its_region(folder, tag):
    assert templated(folder, "{{ report.language }}", ".md", "--lang", tag).strip() == "pt"
    assert "no language `fr-BR`" in templated(folder, "", ".md", "--lang", "fr-BR")


def test_the_bundled_tables_sources_are_in_the_reports_language(folder):
    for entry in entries():
        assert Catalogue("en").table_source(entry.source) == entry.source
        assert not re.search(
            r"male|table|Annuity|covers|from|five|by", Catalogue("pt").table_source(entry.source)
        )
    (folder / "a.product").write_text(TERM)
    command("report", "a.product", "-o", "a.md", "--lang", "pt")
    assert "masculina; Society of Actuaries, tábua 808" in (folder / "a.md").read_text("utf-8")
    prints = {templated(folder, "{{ report.fingerprint }}", ".md", "--lang", each) for each in ("en", "pt")}
    assert len(prints) == 1


def test_a_file_that_only_a_requirement_reads_is_not_overwritten_and_is_fingerprinted(folder):
    (folder / "a.product").write_text(ON_FILE + 'require lookup("most.md", 1) > 0\n')
    prints = set()
    for most in (5, 6):
        (folder / "most.md").write_text(f"key,most\n1,{most}\n2,9\n")
        prints.add(templated(folder, "{{ report.fingerprint }}"))
    assert len(prints) == 2
    assert "would overwrite" in command("report", "a.product", "-o", "most.md").stderr


JOINS = [
    "{{ own() ~ report.title }}",
    "{{ own() + report.title }}",
    "{{ [own(), report.title] | join }}",
    "{{ ['', report.title] | join(own()) }}",
    "{{ '[' | safe ~ report.title }}",
    "[{{ report.title | e }}",
    "[{{ report.title | escape | e }}",
    "[{{ report.title | forceescape }}",
    "[{{ [report.title] | map('e') | first }}",
    "{{ '[%s' | safe | format(report.title) }}",
    "{{ ('[%s' | safe) % report.title }}",
    "{{ ('[{}' | safe).format(report.title) }}",
    "{{ '[X' | safe | replace('X', report.title) }}",
    "{{ ('X' ~ report.title) | replace('X', own()) }}",
    "{% set block %}[{% endset %}{{ block + report.title }}",
    "{% filter replace('X', report.title) %}[X{% endfilter %}",
    "{{ own() | indent(0, true) + report.title }}",
    "{% macro after() %}{{ caller() ~ report.title }}{% endmacro %}{% call after() %}[{% endcall %}",
]


@pytest.mark.parametrize("template", JOINS)
def test_text_that_meets_markup_is_escaped_for_the_format(folder, template, monkeypatch):
    monkeypatch.setattr("productdsl.reports.formats.pdf.Pdf.finish", lambda _, written: written.encode())
    (folder / "a.product").write_text('product "R&D *5%*"\n' + ON_FILE)
    template = "{% macro own() %}[{% endmacro %}" + template
    assert [templated(folder, template, suffix) for suffix in (".tex", ".md", ".pdf", ".html")] == [
        r"[R\&D {*}5\%{*}",
        r"[R&amp;D \*5%\*",
        '[#"R&D *5%*";',
        "[R&amp;D *5%*",
    ]


@pytest.mark.parametrize(
    ("suffix", "template", "written"),
    [
        (".tex", r"\emph{{ '{' }}a{{ '}' }}", r"\emph{a}"),
        (".tex", r"{{ '\\emph{' | safe ~ report.language ~ '}' }}", r"\emph{en}"),
        (".tex", r"{{ ['a' | safe, 'b'] | join('\\\\') }}", r"a\\b"),
        (".tex", "{{ 'R&D' }} {{ '5%' }} {{ 0.05 | percent(0) }}", r"R\&D 5\% 5\%"),
        (".tex", "{{ report.language | safe ~ ' & 5%' }}", r"en \& 5\%"),
        (".tex", "{% autoescape false %}a & b{% endautoescape %}", "a & b"),
        (".tex", "{{ 'a' | safe ~ 0.05 | percent(0) }}", r"a5\%"),
        (".pdf", "{{ '#h(' | safe ~ 0.05 | percent(0) ~ ')' }}", "#h(5%)"),
        (".md", "{{ '**R&D**' }}", "**R&amp;D**"),
        (".pdf", "{{ '#v(' | safe ~ (report.tables | length) ~ 'pt)' }} {{ 2 }}", "#v(1pt) 2"),
    ],
)
def test_a_templates_own_quoted_text_is_markup_unless_it_reads_as_prose(
    folder, suffix, template, written, monkeypatch
):
    monkeypatch.setattr("productdsl.reports.formats.pdf.Pdf.finish", lambda _, written: written.encode())
    assert templated(folder, template, suffix) == written


def test_a_formula_that_is_joined_to_text_is_still_set(folder):
    formula = templated(folder, "{{ report.flows[1].formula }}")
    assert templated(folder, "{{ 'is ' ~ report.flows[1].formula }}") == f"is {formula}"
