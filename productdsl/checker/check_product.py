"""Turns a product's text into a checked product, or raises all of its errors at once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from productdsl.checker import places
from productdsl.checker.check_clauses import ClauseChecker, checked
from productdsl.checker.check_tests import check_form, checked_expectations
from productdsl.checker.checked_product import CheckedProduct, Clauses
from productdsl.checker.declarations import (
    MAIN,
    Assumptions,
    absent,
    declared_names,
    gather_bases,
    if_repeated,
    repeated,
)
from productdsl.checker.resolver import Resolver
from productdsl.diagnostics import ProductError, Source, Span, error, in_file_order, warning
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import Name, Text, names_in, walk
from productdsl.language.portfolio_statements import is_portfolio
from productdsl.messages import Message
from productdsl.rate_tables.find import find_table
from productdsl.rate_tables.scale_file import find_scale
from productdsl.syntax.allow_comments import unsilenced
from productdsl.syntax.parser import Parsed, parse_statements


def check_product(
    source: Source, swapped_bases: Mapping[str, Path] | None = None, parsed: Parsed | None = None
) -> CheckedProduct:
    """`parsed` gives the statements, where they are not simply those of `source`."""
    if is_portfolio(source):
        raise error(Message("portfolio.file.not_a_product", path=source.name))
    checker = _Checker(source, swapped_bases or {}, parsed or parse_statements(source))
    product = checker.product()
    diagnostics = in_file_order(unsilenced(dict.fromkeys(checker.diagnostics)))
    if any(each.severity == "error" for each in diagnostics):
        raise ProductError(*diagnostics)
    return replace(product, warnings=tuple(diagnostics))


def not_solvable(name: str, kind: str) -> Message:
    return Message("product.solve_for_text", name=name, kind=Message(f"product.types.{kind}"))


def _lets(statements: Sequence[s.Statement]) -> dict[str, s.Definition]:
    return {
        each.name.name: each for each in statements if isinstance(each, s.Definition) and not each.is_input
    }


class _Checker:
    def __init__(self, source: Source, swapped: Mapping[str, Path], parsed: Parsed) -> None:
        self._span = Span(source, 0, 0)
        self._bases = gather_bases(parsed, swapped)
        self.diagnostics = [*parsed.diagnostics, *self._bases.diagnostics]
        declared = {
            each.name for each in parsed.statements if isinstance(each, s.Definition) and each.is_input
        }
        brought = {each.name: each for each in self._bases.inputs if each.name not in declared}
        self._own = [*parsed.statements, *brought.values()]
        self._main = self._bases.by_name.pop(MAIN, Assumptions((), from_file=False))
        self._has_basis_file = any(isinstance(each, s.Basis) and not each.name for each in self._own)
        if MAIN in swapped and not self._has_basis_file:
            settled = {if_repeated(each) for each in self._main.statements}
            self._own = [each for each in self._own if if_repeated(each) not in settled]
        self._statements = [*self._main.statements, *self._own]
        broken = [*parsed.broken, *self._bases.broken]
        self.diagnostics += repeated(self._statements)
        if not broken:
            self.diagnostics += absent(self._statements, self._span)
        self._names = declared_names(self._statements, broken)
        self._resolver = Resolver(self._names, _lets(self._statements), self.diagnostics)

    def product(self) -> CheckedProduct:
        solves = [each for each in self._own if isinstance(each, s.Solve)]
        for solve in solves:
            self._names.inputs.setdefault(solve.name.name, "number")
        on_basis = {name: self._declare_basis(name, each) for name, each in self._bases.by_name.items()}
        inputs = self._inputs()
        clauses = self._clauses(self._resolver, self._statements)
        bases = {name: self._clauses(self._names.bases[name], each) for name, each in on_basis.items()}
        titles = [each.text for each in self._own if isinstance(each, s.Title)]
        profit_tests = [self._profit_test(each) for each in self._own if isinstance(each, s.ProfitTest)]
        product = CheckedProduct(
            source=self._span.source,
            title=titles[0] if titles else Path(self._span.source.name).stem,
            statements=tuple(self._statements),
            basis_sources=tuple(self._bases.sources),
            inputs=inputs,
            requirements=tuple(
                self._requirement(each) for each in self._own if isinstance(each, s.Requirement)
            ),
            solve=self._solve(solves[0]) if solves else None,
            clauses=clauses,
            bases=bases,
            profit_test=profit_tests[0] if profit_tests else None,
            tests=tuple(self._test(each) for each in self._own if isinstance(each, s.Test)),
            snapshots=tuple(self._snapshot(each) for each in self._own if isinstance(each, s.Snapshot)),
            warnings=(),
            resolver=self._resolver,
        )
        self._check_use()
        return product

    def _declare_basis(self, name: str, basis: Assumptions) -> list[s.Statement]:
        """A file takes the place of the main basis file whole, so that nothing of the old one lingers."""
        self.diagnostics += repeated(basis.statements)
        under = self._own if basis.from_file and self._has_basis_file else self._statements
        self._names.bases[name] = Resolver(
            self._names, _lets(under), self.diagnostics, _lets(basis.statements)
        )
        statements = [*under, *basis.statements]
        if under is self._own and not self._bases.broken:
            self.diagnostics += absent(
                statements, basis.statements[0].span if basis.statements else self._span
            )
        return statements

    def _clauses(self, resolver: Resolver, statements: Sequence[s.Statement]) -> Clauses:
        clauses = ClauseChecker(resolver, statements, self._span).clauses()
        for expression in (each for statement in clauses.statements for each in s.expressions_in(statement)):
            for node in walk(expression):
                if isinstance(node, r.Table):
                    self._check_table(node)
        return clauses

    def _check_table(self, node: r.Table) -> None:
        texts = [argument.value for argument in node.parts if isinstance(argument, Text)]
        if len(texts) == len(node.parts):
            try:
                (find_scale if node.is_scale else find_table)(texts[0], node.folder, tuple(texts[1:]))
            except ProductError as fault:
                self.diagnostics += fault.placed(node.span)

    def _inputs(self) -> dict[str, s.Definition]:
        written = [each for each in self._own if isinstance(each, s.Definition) and each.is_input]
        later = {each.name.name for each in written}
        inputs = {}
        for definition in written:
            name = definition.name.name
            # A resolver of its own, so that no `let` is remembered with the type of an input yet to come.
            resolver = self._resolver.fresh(self._names, self.diagnostics)
            default = resolver.resolve(definition.value)
            self._resolver.used |= resolver.used
            self.diagnostics += places.misplaced(default.expression, places.FIXED)
            if early := sorted(names_in(default.expression) & later):
                cause = Message("product.default_uses_later", name=name, later=early[0])
                resolver.fault(cause, definition.value.span)
            if default.type in ("number", "text", "date"):
                self._names.inputs[name] = default.type
            elif default.type != "unknown":
                resolver.fault(Message("product.input_type"), definition.value.span)
            later.discard(name)
            inputs[name] = replace(definition, value=default.expression)
        for name, definition in self._resolver.lets.items():
            if name in self._names.inputs and name not in inputs:
                self._resolver.fault(Message("product.unknown_is_let", name=name), definition.span)
        for solve in (each for each in self._own if isinstance(each, s.Solve)):
            if solve.name.name in self._names.accounts:
                self._resolver.fault(Message("product.twice.name", name=solve.name.name), solve.name.span)
        for name, basis in self._bases.by_name.items():
            for unknown in _lets(basis.statements).keys() & (self._names.inputs.keys() - inputs.keys()):
                cause = Message("product.basis_sets_unknown", name=name)
                self._resolver.fault(cause, _lets(basis.statements)[unknown].span)
            for account in sorted(_lets(basis.statements).keys() & self._names.accounts):
                cause = Message("product.basis_sets_account", name=account)
                self._resolver.fault(cause, _lets(basis.statements)[account].span)
        return inputs

    def _input_type(self, name: Name) -> str:
        if name.name in self._resolver.lets:
            self._resolver.fault(Message("product.let_replaced", name=name.name), name.span)
        elif name.name not in self._names.inputs:
            self._resolver.missing("input", name.name, name.span, list(self._names.inputs))
        return self._names.inputs.get(name.name, "unknown")

    def _requirement(self, requirement: s.Requirement) -> s.Requirement:
        return replace(
            requirement, condition=checked(self._resolver, requirement.condition, "condition", places.FIXED)
        )

    def _relation(self, relation: s.Relation) -> s.Relation:
        left, right = (
            checked(self._resolver, side, "number", places.QUERY) for side in (relation.left, relation.right)
        )
        return replace(relation, left=left, right=right)

    def _solve(self, solve: s.Solve) -> s.Solve:
        resolver = self._resolver
        if solve.name.name not in resolver.lets and (kind := self._input_type(solve.name)) in (
            "text",
            "date",
        ):
            resolver.fault(not_solvable(solve.name.name, kind), solve.name.span)
        between = [checked(resolver, end, "number", places.FIXED) for end in solve.between or ()]
        return replace(
            solve,
            between=(between[0], between[1]) if between else None,
            rounded_to=solve.rounded_to and checked(resolver, solve.rounded_to, "number", places.FIXED),
            target=solve.target and self._relation(solve.target),
        )

    def _profit_test(self, test: s.ProfitTest) -> s.ProfitTest:
        resolver = self._resolver
        if test.basis and test.basis.name not in self._names.bases:
            resolver.missing("basis", test.basis.name, test.basis.span, list(self._names.bases))
        holding = test.holding and checked(resolver, test.holding, "number", places.HOLDING)
        return replace(
            test, discount_rate=checked(resolver, test.discount_rate, "number", places.FIXED), holding=holding
        )

    def _test(self, test: s.Test) -> s.Test:
        resolver = self._resolver
        check_form(resolver, test)
        if test.solving:
            self._input_type(test.solving.name)
        settings = [
            replace(each, value=checked(resolver, each.value, self._input_type(each.name), places.FIXED))
            for each in test.settings
        ]
        expectations = checked_expectations(
            test, lambda each: checked(resolver, each, "number", places.QUERY)
        )
        solving = test.solving and self._solve(test.solving)
        return replace(test, settings=tuple(settings), solving=solving, expectations=expectations)

    def _snapshot(self, snapshot: s.Snapshot) -> s.Snapshot:
        wanted = self._input_type(snapshot.name)
        values = [checked(self._resolver, value, wanted, places.FIXED) for value in snapshot.values]
        return replace(snapshot, values=tuple(values))

    def _check_use(self) -> None:
        """Finds faults in a `let` that nothing uses, and assumptions of a basis that change nothing."""
        for definition in self._resolver.lets.values():
            self._resolver.definition(definition)
        bases = {**self._bases.by_name, MAIN: self._main}
        for name, basis in bases.items():
            if basis.from_file and self._has_basis_file:
                continue
            resolver = self._names.bases.get(name, self._resolver)
            used = resolver.used | names_in(*(each for line in self._own for each in s.expressions_in(line)))
            for unused in [each for key, each in _lets(basis.statements).items() if key not in used]:
                cause = Message("product.unused_assumption", name=unused.name.name)
                self.diagnostics.append(warning("unused-assumption", cause, unused.span))
