"""One real client, talking to `productdsl lsp` over its standard input and output."""

import asyncio
import json
import subprocess
import sys

import pytest
from lsprotocol import types as lsp
from pygls.lsp.client import LanguageClient
from reference import annuity_due, rates
from workbench import ENDOWMENT, premium

PATIENCE = 40


class Editor:
    def __init__(self, folder):
        self.folder, self.loop, self.version = folder, asyncio.new_event_loop(), 0
        self.client, self.published = LanguageClient("test", "1"), asyncio.Queue()
        self.client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(
            lambda params: self.published.put_nowait(params)
        )
        self.file = lsp.TextDocumentIdentifier((folder / "prêmio 1.product").as_uri())
        self.wait(self.client.start_io(sys.executable, "-m", "productdsl", "lsp"))
        self.wait(self.client.initialize_async(lsp.InitializeParams(lsp.ClientCapabilities())))
        self.notify(self.client.initialized, lsp.InitializedParams())
        item = lsp.TextDocumentItem(self.file.uri, "product", 0, "")
        self.notify(self.client.text_document_did_open, lsp.DidOpenTextDocumentParams(item))
        self.diagnostics()

    def wait(self, awaitable):
        return self.loop.run_until_complete(asyncio.wait_for(awaitable, PATIENCE))

    def notify(self, method, params):
        async def send():
            method(params)

        self.wait(send())

    def type(self, text):
        self.version += 1
        document = lsp.VersionedTextDocumentIdentifier(self.version, self.file.uri)
        change = lsp.DidChangeTextDocumentParams(document, [lsp.TextDocumentContentChangeWholeDocument(text)])
        self.notify(self.client.text_document_did_change, change)

    def diagnostics(self):
        while (params := self.wait(self.published.get())).version != self.version:
            pass
        return list(params.diagnostics)

    def at(self, text):
        """Types the text, in which `‸` marks the cursor."""
        lines = text.partition("‸")[0].split("\n")
        self.type(text.replace("‸", ""))
        position = lsp.Position(len(lines) - 1, len(lines[-1].encode("utf-16-le")) // 2)
        return {"text_document": self.file, "position": position}

    def hover(self, text):
        found = self.wait(self.client.text_document_hover_async(lsp.HoverParams(**self.at(text))))
        return found and found.contents.value

    def complete(self, text):
        items = self.wait(self.client.text_document_completion_async(lsp.CompletionParams(**self.at(text))))
        return {item.label for item in items}

    def definition(self, text):
        return self.wait(self.client.text_document_definition_async(lsp.DefinitionParams(**self.at(text))))

    def format(self, text):
        self.type(text)
        params = lsp.DocumentFormattingParams(self.file, lsp.FormattingOptions(2, True))
        return list(self.wait(self.client.text_document_formatting_async(params)))


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    editor = Editor(tmp_path_factory.mktemp("editor"))
    yield editor
    editor.wait(editor.client.shutdown_async(None))
    editor.notify(editor.client.exit, None)
    editor.wait(editor.client.stop())
    editor.loop.close()


def span(line, start, end):
    return lsp.Range(lsp.Position(line, start), lsp.Position(line, end))


def test_diagnostics_come_and_go_while_typing(editor):
    editor.type(ENDOWMENT.replace("for term", "for trem"))
    [fault] = editor.diagnostics()
    assert (fault.range, fault.severity) == (span(8, 32, 36), lsp.DiagnosticSeverity.Error)
    assert "did you mean `term`" in fault.message
    editor.type(ENDOWMENT + "input spare = 1\n")
    assert [(each.code, each.range) for each in editor.diagnostics()] == [("unused-input", span(14, 6, 11))]
    editor.type(ENDOWMENT.replace("= 50", "= 150"))
    assert editor.diagnostics()
    editor.type(ENDOWMENT)
    assert editor.diagnostics() == []


def test_positions_are_in_utf16_of_the_text_as_the_editor_has_it(editor):
    # The emoji is two units, and so is an accent written after its letter.
    editor.type((ENDOWMENT + 'require "😀e\u0302" == nada\n').replace("\n", "\r\n"))
    assert [each.range for each in editor.diagnostics()] == [span(14, 18, 22)]
    assert editor.definition(ENDOWMENT + 'require "😀😀😀e\u0302" == "" or 1<‸age\n').range == span(2, 6, 9)


def test_a_fault_in_a_basis_shows_on_its_line_until_the_file_is_mended(editor):
    (editor.folder / "b.basis").write_text("interest 0,05\n")
    editor.type(ENDOWMENT.replace("interest 5%", 'basis "b.basis"'))
    [fault] = editor.diagnostics()
    assert fault.range == span(6, 0, 15)
    assert "b.basis:1:10" in fault.message
    (editor.folder / "b.basis").write_text("interest 5%\n")
    editor.notify(editor.client.workspace_did_change_watched_files, lsp.DidChangeWatchedFilesParams([]))
    assert editor.diagnostics() == []


def test_hover_gives_a_flows_formula_and_value(editor):
    shown = editor.hover(ENDOWMENT.replace("yearly", "yea‸rly"))
    assert "P · ä(50:15|)" in shown
    assert "Σ" in shown
    assert f"{premium() * annuity_due(rates(), 50, 0.05, 15):.10g}" in shown
    assert f"`P` = {premium():.10g}" in editor.hover(ENDOWMENT.replace("solve P", "solve ‸P"))
    assert "bundled table" in editor.hover(ENDOWMENT.replace("table", "ta‸ble"))
    assert editor.hover("# no‸thing") is None


@pytest.mark.parametrize(
    ("typed", "offered", "not_offered"),
    [
        ("‸", {"benefit", "test"}, {"advance", "age"}),
        ("ben‸", {"benefit"}, {"advance"}),
        ("expense 1 yearly in ‸", {"advance", "arrears"}, {"benefit", "term"}),
        ("expense 2 * te‸", {"term", "P", "by_year", "t"}, {"advance"}),
        ("expense 1 continuously while insured is ‸", {"alive", "dead"}, {"term"}),
        ("expense 1 on ‸", {"death", "first"}, {"term"}),
        ('test "a"\n  ‸', {"expect"}, {"advance"}),
        ('test "a"\n  expect epv(‸', {"maturity", "benefits"}, {"term"}),
        ('let q = table("AT‸")', {"AT-49 M"}, {"term"}),
        ("fractional ‸", {"udd"}, {"term"}),
        ("# ‸", set(), {"benefit"}),
    ],
)
def test_completion_follows_the_grammar(editor, typed, offered, not_offered):
    labels = editor.complete(ENDOWMENT + typed)
    assert offered <= labels
    assert not labels & not_offered


def test_definition_tells_a_flow_from_an_input_and_enters_a_basis(editor):
    text = ENDOWMENT + "input refund = 1\nbenefit broken\n"
    assert editor.definition(text + "let a = epv(ref‸und)").range == span(10, 8, 14)
    assert editor.definition(text + "let a = ref‸und").range == span(14, 6, 12)
    assert editor.definition(text + "let a = ins‸ured is dead").range == span(5, 5, 12)
    basis = editor.folder / "c.basis"
    basis.write_text("\nlet rate = 5%\n")
    found = editor.definition('basis "c.basis"\ninterest ra‸te')
    assert (found.uri, found.range) == (basis.resolve().as_uri(), span(1, 4, 8))
    assert editor.definition('basis "c.ba‸sis"').uri == found.uri


def test_formatting(editor):
    [edit] = editor.format('let  a="😀"')
    assert (edit.range, edit.new_text) == (span(0, 0, 11), 'let a = "😀"\n')
    assert editor.format(ENDOWMENT) == editor.format("let  a=") == []


@pytest.mark.parametrize(("ending", "code"), [(["shutdown", "exit"], 0), (["exit"], 1), ([], 1)])
def test_the_exit_code_says_whether_it_was_shut_down(ending, code):
    messages = [{"id": 0, "method": "initialize", "params": {"processId": None, "capabilities": {}}}]
    messages += [{"method": each} | ({"id": 1} if each == "shutdown" else {}) for each in ending]
    bodies = [json.dumps({"jsonrpc": "2.0", **each}).encode() for each in messages]
    sent = b"".join(b"Content-Length: %d\r\n\r\n%b" % (len(body), body) for body in bodies)
    command = [sys.executable, "-m", "productdsl", "lsp"]
    done = subprocess.run(command, input=sent, capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (code, b"")


def test_hover_shows_a_date(editor):
    assert "= 1980-03-15 at" in editor.hover(ENDOWMENT + "input bo‸rn = date(1980, 3, 15)\n")


BOOK = """\
valued at date(2025, 12, 31)
let duration = years_between(issue_date, valuation_date)
use "e.product" where plan == "E" with term = 10
show provision = reserve(duration)

test "a" with plan = "E", issue_date = date(2020, 1, 1)
  expect provision > policies
"""


@pytest.fixture
def in_portfolio(editor):
    (editor.folder / "e.product").write_text(ENDOWMENT)
    product, editor.file = editor.file, lsp.TextDocumentIdentifier((editor.folder / "a.portfolio").as_uri())
    editor.version += 1
    item = lsp.TextDocumentItem(editor.file.uri, "product", editor.version, BOOK)
    editor.notify(editor.client.text_document_did_open, lsp.DidOpenTextDocumentParams(item))
    assert editor.diagnostics() == []
    yield editor
    editor.file = product


def marked(before):
    assert before in BOOK
    return BOOK.replace(before, before + "‸", 1)


def test_a_portfolio(in_portfolio):
    editor, product = in_portfolio, in_portfolio.folder / "e.product"
    assert editor.definition(marked('use "e.')).uri == product.as_uri()
    found = editor.definition(marked("with te"))
    assert (found.uri, found.range) == (product.as_uri(), span(3, 6, 10))
    assert editor.definition(marked("expect pro")).range == span(3, 5, 14)
    assert editor.definition(marked("reserve(dur")).range == span(1, 4, 12)
    assert "a column of dates" in editor.hover(marked("between(iss"))
    assert "valued at" in editor.hover(marked(", valuation"))
    assert "how many policies" in editor.hover(marked("> pol"))
    assert "reserve(" in editor.hover(marked("= res"))
    starts = editor.complete(BOOK + "‸")
    assert {"use", "skip", "show", "expect"} <= starts and "premium" not in starts
    assert {"where", "with", "while"} <= editor.complete(BOOK + 'use "e.product" ‸')
    assert editor.complete(BOOK + 'use "‸') >= {"e.product"}
    assert {"plan", "duration", "blank"} <= editor.complete(BOOK + "skip where ‸")
    assert {"P", "term", "provision"} <= editor.complete(BOOK + "show x = ‸")
    totals = editor.complete(BOOK + "  expect ‸")
    assert {"provision", "skipped"} <= totals and "term" not in totals
    assert editor.format(BOOK.replace(" == ", "=="))[0].new_text == BOOK


def test_a_fault_in_a_products_basis_shows_on_its_use(in_portfolio):
    (in_portfolio.folder / "f.product").write_text(ENDOWMENT.replace("interest 5%", 'basis "f.basis"'))
    (in_portfolio.folder / "f.basis").write_text("interest trem\n")
    in_portfolio.type(BOOK.replace("e.product", "f.product"))
    [fault] = in_portfolio.diagnostics()
    assert fault.range.start.line == 2
    assert "f.basis:1:10" in fault.message
