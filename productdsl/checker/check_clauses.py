"""Checks the lives, transitions, interest and flows of a product on one basis."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

from productdsl.checker import places
from productdsl.checker.checked_product import Clauses, Life, Transition, dependent_group
from productdsl.checker.resolver import Resolver
from productdsl.checker.scale_ages import with_ages_told_apart
from productdsl.diagnostics import Span, warning
from productdsl.language import builtins
from productdsl.language import rates as r
from productdsl.language import statements as s
from productdsl.language.expressions import (
    ONE,
    ZERO,
    AgeOf,
    Balance,
    Expression,
    InState,
    Name,
    Variable,
    call,
    contains,
    rewrite,
    walk,
)
from productdsl.messages import Message, say
from productdsl.syntax.grammar import KEYWORDS

Timing = TypeVar("Timing", bound=s.Node)
ATTAINED_AGE = Variable("attained_age")
YEARS_DONE = call("-", Variable("year"), ONE)


def checked(resolver: Resolver, expression: Expression, wanted: str, place: places.Place) -> Expression:
    resolved = resolver.expect(expression, wanted).expression
    resolver.diagnostics += places.misplaced(resolved, place, resolver.names.notional)
    return resolved


def _is_read_at_each_move(rates: Expression) -> bool:
    """Whether they need more than the policy year."""
    match rates:
        case r.YearlyRate(formula):
            return any(places.misplaced(formula, places.YEARLY_RATE))
        case r.Chosen(condition, first, second):
            return any(places.misplaced(condition, places.FIXED)) or any(
                map(_is_read_at_each_move, (first, second))
            )
        case r.Scaled(inner, factor):
            return any(places.misplaced(factor, places.FACTOR)) or _is_read_at_each_move(inner)
        case _:
            return False


def _as_number(rates: Expression) -> Expression:
    """The rate for the policy year."""
    match rates:
        case r.YearlyRate(formula):
            return formula
        case r.Chosen(condition, first, second):
            return call("if", condition, _as_number(first), _as_number(second), span=rates.span)
        case r.Scaled(inner, factor) if _is_read_at_each_move(rates):
            rate = _as_number(inner)
            if r.is_force(inner):
                return call("-", ONE, call("^", call("-", ONE, rate), factor), span=rates.span)
            return replace(r.scaled_number(rate, factor), span=rates.span)
        case _:
            return replace(builtins.BUILT_INS["rate_at"].node((rates, ATTAINED_AGE)), span=rates.span)


class ClauseChecker:
    def __init__(self, resolver: Resolver, statements: Sequence[s.Statement], span: Span) -> None:
        self._resolver = resolver
        self._names = resolver.names
        self._statements = statements
        self._span = span
        lives = (each for each in statements if isinstance(each, s.Life))
        self._ages = {each.name.name: checked(resolver, each.age, "number", places.FIXED) for each in lives}

    def clauses(self) -> Clauses:
        """Where a basis repeats an assumption of the product, the later statement holds."""
        statements = self._statements
        lives = tuple(self._life(each) for each in statements if isinstance(each, s.Life))
        deaths = [
            Transition(
                Name("death"),
                life.name,
                Name("active"),
                Name("dead"),
                life.mortality,
                None,
                None,
                span=life.span,
            )
            for life in lives
        ]
        others = [self._transition(each) for each in statements if isinstance(each, s.Transition)]
        methods = {each.subject: self._method(each) for each in statements if isinstance(each, s.Method)}
        interests = [self._interest(each) for each in statements if isinstance(each, s.Interest)]
        self._check_decrements([*deaths, *others], methods.get("decrements"))
        for transition in (*deaths, *others):
            self._check_closed(transition)
        flows = [self._flow(each, others) for each in statements if isinstance(each, s.Flow)]
        return Clauses(
            lives,
            (*deaths, *others),
            interests[-1] if interests else s.Interest(ZERO, "effective", span=self._span),
            methods.get("fractional"),
            methods.get("decrements") == "dependent",
            tuple(each for each in flows if each.kind != "notional"),
            tuple(each for each in flows if each.kind == "notional"),
            tuple(self._account(each) for each in statements if isinstance(each, s.Account)),
            tuple(self._movement(each) for each in statements if isinstance(each, s.Movement)),
        )

    def _amount(self, amount: Expression, place: places.Place) -> Expression:
        return self._with_ages(checked(self._resolver, amount, "number", place))

    def _with_ages(
        self, expression: Expression, elapsed: Expression = YEARS_DONE, has_own: bool = False
    ) -> Expression:
        """Writes `attained_age` out, but for the life whose rates these are."""

        def change(node: Expression) -> Expression | None:
            if isinstance(node, r.Rates):
                within = Variable("t") if isinstance(node, r.Force) else YEARS_DONE
                node = node.with_parts(
                    tuple(self._with_ages(each, within, has_own=True) for each in node.parts)
                )
                if isinstance(node, r.RatesNode) and node.is_scale:
                    return with_ages_told_apart(node, self._ages.values(), self._resolver)
                return node
            if isinstance(node, AgeOf):
                return call("+", self._ages[node.life], elapsed, span=node.span)
            if node != ATTAINED_AGE or has_own:
                return None
            if len(self._ages) == 1:
                return change(AgeOf(*self._ages, span=node.span))
            cause = Message("product.whose_age", choices=(f"of {life}" for life in self._ages))
            return self._resolver.fault(
                cause if self._ages else Message("product.age_without_life"), node.span
            ).expression

        return rewrite(expression, change)

    def _rates(self, written: Expression, is_jump: bool = False, is_share: bool = False) -> r.Rates:
        rates = self._resolver.expect(written, "number" if is_share else "mortality").expression
        if is_share or (is_jump and _is_read_at_each_move(rates)):
            rates = r.ReadAtEachMove(rates if is_share else _as_number(rates), span=rates.span)
        self._resolver.diagnostics += places.misplaced(rates, places.FIXED, self._names.notional)
        rates = self._with_ages(rates)
        assert isinstance(rates, r.Rates)
        return rates

    def _account(self, account: s.Account) -> s.Account:
        opening = self._amount(account.opening, places.OPENING)
        declared = [each.name for each in self._statements if isinstance(each, s.Account)]
        earlier = {each.name for each in declared[: declared.index(account.name)]}
        for node in walk(opening):
            if isinstance(node, Balance) and node.account not in earlier:
                self._resolver.fault(Message("product.account_not_open", name=node.account), node.span)
        return replace(account, opening=opening)

    def _movement(self, movement: s.Movement) -> s.Movement:
        accounts = [each.name.name for each in self._statements if isinstance(each, s.Account)]
        if movement.account.name not in accounts:
            self._resolver.missing("account", movement.account.name, movement.account.span, accounts)
        return replace(
            movement,
            amount=self._amount(movement.amount, places.MOVEMENT),
            when=self._when(movement.when, []),
        )

    def _status(self, status: Expression | None) -> Expression | None:
        return None if status is None else self._resolver.expect(status, "status").expression

    def _known_life(self, life: Name) -> bool:
        if life.name not in self._names.life_states:
            self._resolver.missing("life", life.name, life.span, list(self._names.life_states))
        return life.name in self._names.life_states

    def _life(self, life: s.Life) -> Life:
        return Life(life.name, self._ages[life.name.name], self._rates(life.mortality), span=life.span)

    def _method(self, method: s.Method) -> Any:
        choices, choice = builtins.METHODS[method.subject], method.choice
        if choice.name not in choices:
            self._resolver.missing(method.subject, choice.name, choice.span, list(choices))
        return choice.name

    def _interest(self, interest: s.Interest) -> s.Interest:
        kind, rate = interest.kind, interest.rate.span
        if (kind in self._names.inputs or kind in self._resolver.lets) and rate and rate.text.startswith("-"):
            self._resolver.fault(Message("product.interest_ambiguous", kind=kind), interest.span)
        place = places.INTEREST if interest.kind == "spot" else places.STEPPED_INTEREST
        start = interest.start and replace(
            interest.start, amount=checked(self._resolver, interest.start.amount, "number", places.TIME)
        )
        return replace(interest, rate=checked(self._resolver, interest.rate, "number", place), start=start)

    def _transition(self, transition: s.Transition) -> Transition:
        source, target, fault = transition.source, transition.target, self._resolver.fault
        if self._known_life(transition.life):
            states = self._names.life_states[transition.life.name]
            if "alive" in (source.name, target.name):
                fault(Message("product.alive_as_state"), transition.span)
            elif source.name not in states:
                self._resolver.missing("source", source.name, source.span, list(states))
            elif source.name in ("dead", target.name):
                cause = Message("product.impossible_move", source=source.name, target=target.name)
                fault(cause, transition.span)
            elif transition.name.name == "death" and target.name != "dead":
                fault(Message("product.death_not_to_dead"), target.span)
        parts: dict[str, Any] = {
            "rates": self._rates(transition.rates, transition.is_jump, transition.date is not None),
            "status": self._status(transition.status),
            "date": transition.date and self._time(transition.date),
            "window": transition.window and self._when(transition.window, []),
        }
        return Transition(**(vars(transition) | parts))

    def _check_closed(self, transition: Transition) -> None:
        """A last rate of 1 suits a death. Elsewhere `closed` is nearly always meant to stop the rates."""
        waiting: list[tuple[Expression, bool]] = [(transition.rates, False)]
        while waiting:
            node, is_scale = waiting.pop()
            if (
                isinstance(node, r.Closed)
                and not r.is_force(node)
                and (is_scale or transition.target.name != "dead")
            ):
                source, target = transition.source.name, transition.target.name
                effect = (
                    Message("product.closed_scale")
                    if is_scale
                    else Message("product.closed_moves_all", source=source, target=target)
                )
                cause = Message("product.stop_with_select")
                self._resolver.diagnostics.append(warning("closed-not-death", effect, node.span, cause))
            waiting += [
                (part, is_scale or (isinstance(node, r.Improved) and place == 1))
                for place, part in enumerate(node.parts)
            ]

    def _check_decrements(self, transitions: list[Transition], method: str | None) -> None:
        sources = [(each.life, each.source) for each in transitions]
        for index, transition in enumerate(transitions):
            rivals = [
                each
                for each in transitions[: index + 1]
                if (each.life, each.source) == sources[index] and not each.date
            ]
            if method is None and len(rivals) > 1 and not all(r.is_force(each.rates) for each in rivals):
                cause = Message("product.decrements_unstated", source=transition.source.name)
                self._resolver.fault(cause, transition.span)
                return
            if method == "dependent" and len(dependent_group(transitions, index)) > 1:
                self._check_dependent(transition, (transition.life, transition.target) in sources)

    def _check_dependent(self, transition: s.Transition, moves_on: bool) -> None:
        if transition.status is not None:
            self._resolver.fault(Message("product.dependent_with_while"), transition.span)
        elif transition.window or isinstance(transition.rates, r.ReadAtEachMove):
            self._resolver.fault(Message("product.dependent_within_year"), transition.span)
        elif not transition.is_jump and moves_on:
            cause = Message("product.dependent_in_mid_year", target=transition.target.name)
            self._resolver.fault(cause, transition.span)

    def _time(self, time: s.Time, place: places.Place = places.TIME) -> s.Time:
        life, lives = time.life, list(self._names.life_states)
        if life is not None:
            self._known_life(life)
        elif time.unit == "age" and len(lives) == 1:
            life = Name(lives[0])
        elif time.unit == "age" and lives:
            cause = Message("product.whose_age", choices=(f"of {life}" for life in lives))
            self._resolver.fault(cause, time.span)
        elif time.unit == "age" and KEYWORDS["LIFE"] not in self._names.in_doubt:
            self._resolver.fault(Message("product.age_without_life"), time.span)
        return replace(time, amount=checked(self._resolver, time.amount, "number", place), life=life)

    def _proviso(self, proviso: s.Proviso) -> s.Proviso:
        status = self._resolver.expect(proviso.status, "status").expression
        return replace(proviso, status=status, time=self._time(proviso.time))

    def _event(self, event: s.Event, transitions: list[Transition]) -> s.Event:
        lives = event.lives or tuple(map(Name, self._names.life_states))
        if not lives and KEYWORDS["LIFE"] not in self._names.in_doubt:
            self._resolver.fault(Message("product.death_without_life"), event.span)
        if len(set(lives)) < len(lives):
            self._resolver.fault(Message("product.life_named_twice"), event.span)
        for life in filter(self._known_life, lives):
            events = list(
                dict.fromkeys(["death", *(each.name.name for each in transitions if each.life == life)])
            )
            if event.name not in events:
                self._resolver.missing("event", event.name, event.span, events)
        return replace(event, lives=lives)

    def _flow(self, flow: s.Flow, transitions: list[Transition]) -> s.Flow:
        when = flow.when
        place = places.SINGLE_AMOUNT if isinstance(when, s.Single) else places.AMOUNT
        place = places.EARLY_CLAIM if s.is_paid_at_start(when) else place
        place = places.INSTALMENT if s.series_of(when) else place
        place = places.PREMIUM if flow.kind == "premium" else place
        amount = self._amount(flow.amount, places.NOTIONAL if flow.kind == "notional" else place)
        if flow.kind == "notional" and not flow.name:
            self._resolver.fault(Message("product.notional_unnamed"), flow.span)
        when = self._when(when, transitions)
        if isinstance(when, s.Single) and when.before_issue and flow.kind != "expense":
            self._resolver.fault(Message("product.before_issue"), when.span)
        if when.status is not None:
            self._check_status(when, when.status)
        if (series := s.series_of(when)) and series.status:
            self._check_status(series, series.status)
        return replace(flow, amount=amount, when=when)

    def _when(self, when: Timing, transitions: list[Transition], place: places.Place = places.TIME) -> Timing:
        parts: dict[str, Any] = {}
        for name, part in vars(when).items():
            match part:
                case s.Time():
                    parts[name] = self._time(part, places.TIME if name == "period" else place)
                case s.Annuity():
                    parts[name] = self._when(part, transitions, places.SERIES_TIME)
                case s.Proviso():
                    parts[name] = self._proviso(part)
                case s.Event():
                    parts[name] = self._event(part, transitions)
                case Expression():
                    parts[name] = self._status(part)
                case _:
                    continue
        return replace(when, **parts)

    def _check_status(self, when: s.When, status: Expression) -> None:
        for node in walk(status):
            if not isinstance(node, InState):
                continue
            event = when.event if isinstance(when, s.Claim) else None
            if event and Name(node.life) in event.lives and (event.order or node.state in ("alive", "dead")):
                help = Message("product.order_of_deaths")
                cause = Message("product.event_tests_own_life", life=node.life, state=node.state)
                self._resolver.fault(cause, node.span, help if event.order else None)
            if isinstance(when, s.Annuity) and node.state in self._names.exits[node.life]:
                cause = Message("product.endless_state", state=node.state)
                self._resolver.diagnostics.append(warning("endless-state", cause, node.span))


def fractional_words(clauses: Clauses) -> str:
    """The method in use for any policy, whichever mortality its inputs choose. Empty if there is no life."""
    forces = {r.is_force(each.rates) for each in clauses.transitions if not each.is_jump}
    if not forces:
        return ""
    if clauses.fractional:
        return clauses.fractional
    if forces == {True} and not clauses.dependent_rates:
        return "exact"
    has_law = any(contains(each.rates, r.OnLaw, r.Force) for each in clauses.transitions)
    return say("product.mixed_methods") if has_law else "udd"
