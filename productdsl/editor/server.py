"""The language server."""

import asyncio
from pathlib import Path

from lsprotocol import types as lsp
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from productdsl.diagnostics import Diagnostic, ProductError, Span
from productdsl.editor.completion import completions
from productdsl.editor.document import Document, file_named, meaning_of
from productdsl.editor.hover import hover_text
from productdsl.language import statements as s
from productdsl.language.portfolio_statements import Use
from productdsl.syntax.formatter import formatted
from productdsl.version import __version__

PAUSE_SECONDS = 0.15
"""A product is priced again once the typing has stopped for so long."""


class Server(LanguageServer):
    def __init__(self) -> None:
        super().__init__("productdsl", __version__, text_document_sync_kind=lsp.TextDocumentSyncKind.Full)
        self._tasks: set[asyncio.Task[None]] = set()
        self.was_shut_down = False
        self.documents: dict[str, Document] = {}
        """Those that are open. Each keeps its review until it is read again."""

    def units(self, text: str) -> int:
        return int(self.workspace.position_codec.client_num_units(text))

    def read(self, uri: str) -> Document:
        path = Path(to_fs_path(uri) or "untitled.product")
        self.documents[uri] = Document(path, self.workspace.get_text_document(uri).source, self.units)
        return self.documents[uri]

    def document(self, identifier: lsp.TextDocumentIdentifier) -> Document:
        return self.documents.get(identifier.uri) or self.read(identifier.uri)

    def refresh(self, uri: str, pause: float = 0.0) -> None:
        """Reads at once, so that the next request sees the new text, and prices in the background."""
        task = asyncio.create_task(self._publish(uri, self.read(uri), pause))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _publish(self, uri: str, document: Document, pause: float) -> None:
        await asyncio.sleep(pause)
        if self.documents.get(uri) is not document:
            return
        review = await asyncio.to_thread(lambda: document.review)
        if self.documents.get(uri) is document:
            found = [_diagnostic(document, each) for each in review.diagnostics]
            version = self.workspace.get_text_document(uri).version
            self.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(uri, found, version))


server = Server()


def _diagnostic(document: Document, diagnostic: Diagnostic) -> lsp.Diagnostic:
    """A fault in another file is shown on the line that names the file."""
    message, span = diagnostic.message, diagnostic.span
    if span is None or span.source.name != document.source.name:
        message = f"{span.place}: {message}" if span else message
        # Its own come last, so that a basis leads to its product, and that to the portfolio's `use`.
        naming = [each for each in document.statements if isinstance(each, s.Basis | Use)]
        for each in sorted(naming, key=lambda each: each.span.source is document.source):
            if span and each.file and each.span.source.folder / each.file.value == Path(span.source.name):
                span = each.span
        if span is None or span.source.name != document.source.name:
            span = Span(document.source, 0, 0)
    return lsp.Diagnostic(
        document.range(span),
        f"{message}\n{diagnostic.help}" if diagnostic.help else message,
        lsp.DiagnosticSeverity.Error if diagnostic.severity == "error" else lsp.DiagnosticSeverity.Warning,
        diagnostic.code,
        source="productdsl",
    )


@server.feature(lsp.SHUTDOWN)
def shut_down(params: None) -> None:
    server.was_shut_down = True


@server.feature(lsp.TEXT_DOCUMENT_DID_OPEN)
def opened(params: lsp.DidOpenTextDocumentParams) -> None:
    server.refresh(params.text_document.uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_CHANGE)
def changed(params: lsp.DidChangeTextDocumentParams) -> None:
    server.refresh(params.text_document.uri, PAUSE_SECONDS)


@server.feature(lsp.TEXT_DOCUMENT_DID_SAVE)
@server.feature(lsp.WORKSPACE_DID_CHANGE_WATCHED_FILES)
def saved(params: lsp.DidSaveTextDocumentParams | lsp.DidChangeWatchedFilesParams) -> None:
    """Any open product may read the file that changed."""
    for uri in list(server.documents):
        server.refresh(uri)


@server.feature(lsp.TEXT_DOCUMENT_DID_CLOSE)
def closed(params: lsp.DidCloseTextDocumentParams) -> None:
    server.documents.pop(params.text_document.uri, None)
    server.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(params.text_document.uri, []))


@server.feature(lsp.TEXT_DOCUMENT_COMPLETION, lsp.CompletionOptions(trigger_characters=['"', "("]))
def complete(params: lsp.CompletionParams) -> list[lsp.CompletionItem]:
    document = server.document(params.text_document)
    return completions(document, document.offset(params.position))


@server.feature(lsp.TEXT_DOCUMENT_HOVER)
async def hover(params: lsp.HoverParams) -> lsp.Hover | None:
    document = server.document(params.text_document)
    text = await asyncio.to_thread(hover_text, document, document.offset(params.position))
    return lsp.Hover(lsp.MarkupContent(lsp.MarkupKind.Markdown, text)) if text else None


@server.feature(lsp.TEXT_DOCUMENT_DEFINITION)
def definition(params: lsp.DefinitionParams) -> lsp.Location | None:
    document = server.document(params.text_document)
    word = document.word_at(document.offset(params.position))
    if word and (file := file_named(word)):
        return lsp.Location(file.resolve().as_uri(), lsp.Range(lsp.Position(0, 0), lsp.Position(0, 0)))
    meant = word and meaning_of(document, word)
    if not meant or not (span := meant.name.span):
        return None
    if span.source.name == document.source.name:
        return lsp.Location(params.text_document.uri, document.range(span))
    path = Path(span.source.name).resolve()
    return lsp.Location(path.as_uri(), Document(path, span.source.text, server.units).range(span))


@server.feature(lsp.TEXT_DOCUMENT_FORMATTING)
def formatting(params: lsp.DocumentFormattingParams) -> list[lsp.TextEdit]:
    document = server.document(params.text_document)
    try:
        text = formatted(document.source)
    except ProductError:
        return []
    if text == document.source.text:
        return []
    return [lsp.TextEdit(document.whole, text.replace("\n", "\r\n") if "\r\n" in document.text else text)]
