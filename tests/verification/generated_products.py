"""Writes products at random, over the whole language. Some are ones that the language refuses."""

import re
from pathlib import Path

from productdsl.checker.check_product import check_product
from productdsl.diagnostics import Source

FILES = Path(__file__).parent / "files"
SLOW = ["exponential(0.08)", "force(0.001 * attained_age)", "force(by_year(0.3, 0.05, 0.1))",
        "force(if t < 2.6 then 0.02 else 0.15)", "by_year(20%, 5%, 10%)", "min(1, attained_age / 400)"]  # fmt: skip
"""Mortalities on which the sums run for centuries."""
MOVES = ("lapse", "accident", "illness")
PERIODS = ["year", "year", "half-year", "quarter", "month"]
FREQUENCIES = ["yearly", "yearly", "monthly", "quarterly", "half-yearly", "every 4 months", "every 2 years",
               "every 7 months", "every 0.4 years"]  # fmt: skip
INTEREST = ["5%", "3%", "0", "-1%", "12%", "force 0.06", "by_year(2%, 9%, 4%)", "force by_year(0.1, 0.02, 0.05)",
            "(if year <= 4 then 8% else 3%)", "spot by_year(2%, 3%, 5%, 4%)", "spot 4% + 2% * exp(-t / 5)",
            'spot interpolate("curve.csv", min(t, 30))']  # fmt: skip
AMOUNTS = ["1", "1", "100", "year", "(1 + t)", "1.02 ^ t", "1.03 ^ (year - 1)", "by_year(5, 1, 3)", "max(0, 8 - t)",
           "(if t < 2.37 then 1 else 4)", "(if t <= 3 then 4 else 1)", "(1 + floor(min(t, 9) * 2))",
           "round(10 / year, 1)", "abs(t - 3.3)", "sqrt(t)", "(if year == 3 then 10 else 1)", "(3 - year)",
           'lookup("scale.csv", min(year, 4), "2")', 'lookup("scale.csv", min(year, 4), 2)',
           'interpolate("curve.csv", min(t, 30))']  # fmt: skip
REFUNDS = ["premiums_paid", "80% * premiums_paid(3%)", "max(5, premiums_paid)"]
RESERVES = ["90% * reserve", "(1 + reserve)", "max(0, 80% * reserve)", "max(2, reserve)"]
BALANCES = ["fund", "fund", "max(5, fund)", "max(fund - 2, 0)", "fund(t)", "fund(floor(t))", "fund(2)", "charge",
            "(fund + charge(t))"]  # fmt: skip
VALUES = ["epv(unit, t)", "epv(unit)", "10 / (1 + epv(unit, 2))", "under(tariff, epv(unit, t))",
          "under(tariff, epv(benefits, t))", "max(0, under(tariff, reserve(t)))"]  # fmt: skip


def checked(text):
    return check_product(Source("generated.product", text, FILES))


class Writer:
    dependent_at_exact_ages = 0.05

    def __init__(self, random, lives=None, moves=MOVES, woolhouse=False, quick=False):
        """`quick` leaves out what takes the engine longest: `SLOW`, and `reserve` in endless or immediate claims."""
        self.random, self.moves, self.quick = random, moves, quick
        self.lives = ["x", "y", "z"][
            : self.pick([1, 1, 1, 1, 2, 2, 2, 3, 1, 2, 1, 0]) if lives is None else lives
        ]
        self.ages, self.events, self.states = {}, {}, {}
        self.lines = [self._life(name) for name in self.lives]
        if moves and self.lives and self.chance(0.5):
            self._transitions()
        methods = [None, None, "udd", "constant_force", *["woolhouse", "woolhouse3"] * woolhouse]
        if method := self.pick(methods):
            self.lines.append(f"fractional {method}")

    def pick(self, choices):
        return self.random.choice([each for each in choices if not (self.quick and each in SLOW)])

    def chance(self, probability):
        return self.random.randint(1, 100) > 100 * (1 - probability)

    def _life(self, name):
        age = self.pick([40, 65, 80, 25, 97, 104]) + self.pick([0, 0, 0, 0.5, 0.3, 0.75])
        self.ages[name], self.events[name], self.states[name] = age, ["death"], ["alive", "alive", "dead"]
        return f"life {name} aged {age} on {self.mortality(age)}"

    def mortality(self, age):
        table = f'table("{self.pick(["AT-49 M", "AT-2000 Basic F", "BR-EMSmt 2021 M"])}")'
        laws = ["uniform(110)", "uniform(107.4)", "gompertz(0.0003, 1.07)", "makeham(0.00022, 2.7e-6, 1.124)"]
        law = self.pick([*laws, "weibull(2e-9, 4)", *SLOW[:4]])
        short = f"rates_from_age({int(age) - 1}, 0.1, 0.2, 0.05, 0.3, 0, 0.4, 0.25, 0.5)"
        inner = self.pick([table, law, f"closed({short})"])
        plain = [
            table,
            table,
            law,
            law,
            f"closed({short})",
            "closed(rates(0.1, 0.3, 0.2, 0.15, 0.4))",
            *SLOW[4:],
        ]
        made = [
            f"scaled({inner}, {self.pick(['70%', '150%', '3'])})",
            f"shifted({inner}, {self.pick([-1, 2])})",
            f"shifted({law}, 1.5)",
            f'blended({inner}, table("AT-83 F"), 60%)',
            f"select(rates(0.2, 0.01), {inner})",
            f"improved({self.pick([table, inner])}, 1.5%, 2000, 2026)",
            f"(if {self.pick(['1 < 2', '2 < 1'])} then {law} else {table})",
            'table("select.csv", "select by issue age")',
            'ultimate(table("select.csv", "select by issue age"))',
        ]
        # Rates that go by both age and policy year need a whole age.
        if age % 1 and self.chance(0.9):
            made = [each for each in made if "select" not in each]
        return self.pick(made if self.chance(0.35) else plain)

    def _transitions(self):
        dependent = self.chance(
            self.dependent_at_exact_ages if any(age % 1 for age in self.ages.values()) else 0.5
        )
        self.lines.append(f"decrements {'dependent' if dependent else 'independent'}")

        def add(name, life, source, target):
            rates = [
                "8%",
                "by_year(20%, 10%, 4%)",
                "(if year < 4 then 15% else 0)",
                "min(0.2, attained_age / 900)",
            ]
            rates += ["exponential(0.15)", 'scaled(table("AT-83 M"), 50%)', "force(0.2 / (1 + t))"]
            moments = ["continuously", "at end of year"]
            if not dependent:
                moments += ["continuously", f"at end of {self.pick(PERIODS)}"]
            moment = self.pick(moments[1:] if dependent and target in ("sick", "active") else moments)
            others = [each for each in self.lives if each != life]
            if others and not dependent and self.chance(0.35):
                moment += (
                    f" while {others[0]} is {self.pick(['dead', 'active', *self.states[others[0]][2:]])}"
                )
            self.lines.append(
                f"transition {name} of {life} from {source} to {target} on {self.pick(rates)} {moment}"
            )
            self.events[life].append(name)

        for life in self.lives[: self.pick([1, 1, 2])]:
            if "lapse" in self.moves and self.chance(0.6):
                add("lapse", life, "active", "lapsed")
                self.states[life] = ["active", "active", "dead"]
            if "accident" in self.moves and self.chance(0.3):
                add("accident", life, "active", "dead")
            if "illness" in self.moves and self.chance(0.45):
                add("illness", life, "active", "sick")
                mortality = self.mortality(self.ages[life])
                self.lines.append(f"transition death of {life} from sick to dead on {mortality} continuously")
                self.states[life] += ["sick", "sick", "active"]
                if self.chance(0.7):
                    add("recovery", life, "sick", "active")

    def interest(self):
        return f"interest {self.pick(INTEREST)}"

    def status(self, lives=None, living=False):
        lives = self.random.sample(
            lives or self.lives, self.random.randint(1, min(2, len(lives or self.lives)))
        )
        parts = [
            f"{life} is {self.states[life][0] if living else self.pick(self.states[life])}" for life in lives
        ]
        status = self.pick([" and ", " or "]).join(parts)
        return f"not ({status})" if not living and self.chance(0.1) else status

    def duration(self):
        return self.pick(
            ["5 years", "10 years", "3 years", "1 year", "20 years", "2.5 years", "7.3 years", "50 months"]
        )

    def time(self, late=False):
        if self.lives and self.chance(0.2):
            life = self.pick(self.lives)
            return f"age {int(self.ages[life]) + self.pick([6, 11] if late else [1, 2, 4])} of {life}"
        return self.pick(
            ["6 years", "12 years", "5.8 years"] if late else ["1 year", "3 years", "1.7 years", "5 months"]
        )

    def window(self, endless=True):
        start = f"from {self.time()} " if self.chance(0.35) else ""
        return start + self.pick([f"for {self.duration()}", f"until {self.time(late=True)}", *[""] * endless])

    def series(self, living=False):
        kind = f"{self.pick(FREQUENCIES)} in {self.pick(['advance', 'arrears'])}"
        kind = "continuously" if self.chance(0.2) else kind
        if not self.lives or self.chance(0.08):
            return f"{kind} {self.window(endless=False)} certain"
        if self.chance(0.12):
            start = self.time()
            proviso = f"if {self.status()} at {self.pick([start, '4 months'])}"
            holding = f"while {self.status()}" if self.chance(0.3) else ""
            return f"{kind} from {start} for {self.duration()} {holding} {proviso}"
        living = living or self.chance(0.4)
        return f"{kind} {self.window(endless=living)} while {self.status(living=living)}"

    def single(self):
        condition = f"if {self.status()}" if self.lives and self.chance(0.85) else "certain"
        return f"at {self.time(late=self.chance(0.7))} {condition}"

    def claim(self, endless=True):
        life = self.pick(self.lives)
        event, others = (
            f"{self.pick(self.events[life])} of {life}",
            [each for each in self.lives if each != life],
        )
        if others and self.chance(0.4):
            named = self.pick(["", f" of {life}, {others[0]}"])
            event, others = f"{self.pick(['first', 'last'])} death{named}", others[1:] if named else []
        if others and self.chance(0.3):
            event += f" if {self.status(others)}"
        paid = self.pick(
            ["immediately", *[f"at {side} of {self.pick(PERIODS)}" for side in ("end", "end", "start")]]
        )
        return f"on {event} {self.window(endless)} paid {paid}"

    def claim_on_reserve(self):
        return (
            self.claim(endless=False).replace("immediately", "at end of year") if self.quick else self.claim()
        )

    def flow(self, kind="benefit"):
        if self.lives and self.chance(0.1):
            return f"{kind} {self.pick(RESERVES)} {self.claim_on_reserve()}"
        if not self.quick and self.chance(0.03):
            return f"{kind} 2% * reserve {self.series()}"
        when = self.pick([self.series, self.single, *[self.claim] * 2 * bool(self.lives)])
        return f"{kind} {self.pick(REFUNDS if self.chance(0.12) else AMOUNTS)} {when()}"

    def contract(self):
        """Premiums of P, and a few other flows."""
        premium = self.pick(["P", "P", "P * by_year(2, 1)", "P * 1.01 ^ t"])
        flows = [f"premium {premium} {self.series(living=True)}"]
        if self.chance(0.2):
            flows.append(f"premium {self.pick(['2 at issue', f'1 {self.single()}', f'1 {self.series()}'])}")
        flows += [self.flow() for _ in range(self.random.randint(1, 3))]
        if self.chance(0.2):
            flows.append(self.pick(["expense 0.5 before issue", self.flow("expense")]))
        return flows

    def extended(self, text):
        """Half of the products gain a construct or two. Drawn last, so that the rest of a seed's product stays."""
        if self.chance(0.5):
            for extension in self.random.sample(self.extensions(), self.pick([1, 1, 2])):
                text = extension(text)
        return text

    def extensions(self):
        on_lives = [self.with_move, self.with_move, self.with_window] if self.lives else []
        return [self.with_account, self.with_values, *on_lives]

    def short_flow(self, amounts):
        """On dates, and not for long: a value in an amount is a whole valuation at each of them."""
        dates = f"{self.pick(FREQUENCIES[:5])} in {self.pick(['advance', 'arrears'])} for {self.duration()}"
        whens = [f"{dates} certain", self.single()]
        if self.lives:
            claim = self.claim_on_reserve()
            whens += [f"{dates} while {self.status()}", claim, claim]
        return f"benefit {self.pick(amounts)} {self.pick(whens)}"

    def with_account(self, text):
        def when():
            dates = f"{self.pick(FREQUENCIES)} in {self.pick(['advance', 'arrears'])} {self.window(False)}"
            return f"at {self.time()}" if self.chance(0.15) else dates

        cost = 'rate_at(table("AT-49 M"), min(40 + year, 90)) * max(50 - fund, 0)'
        movements = [
            f"add {self.pick([*AMOUNTS, 'P'])} to fund {when()}",
            f"take charge: {self.pick(['0.3', '2% * fund', 'min(fund, 1)', cost])} from fund {when()}",
            self.pick([f"add 1% * fund to fund {when()}", f"set fund to max(fund, 3) {when()}"]),
        ]
        flows = [self.short_flow(BALANCES)]
        if self.lives and self.chance(0.4):
            flows.append(f"benefit fund {self.pick([self.series, self.claim])()}")
        opening = f"account fund = {self.pick([0, 10])}"
        return joined(text, opening, *self.random.sample(movements, 3), *flows)

    def with_values(self, text):
        status = f"while {self.status(living=True)}" if self.lives else "certain"
        dates = f"{self.pick(FREQUENCIES[:5])} in {self.pick(['advance', 'arrears'])} {self.window(False)}"
        tariff = f"basis tariff\n  {self.interest()}"
        return joined(text, tariff, f"notional unit: 1 {dates} {status}", self.short_flow(VALUES))

    def with_move(self, text):
        """A share at a time, or a rate that is read at each move."""
        if "decrements dependent" in text:
            return text
        life, name = self.pick(self.lives), "option" if "transition option" not in text else "switch"
        rates = ["15%", "min(1, t / 20)", "(if t < 2.37 then 30% else 5%)", "(if t >= 7 then 1 else 2%)"]
        rates += ["(if fund <= 1 then 40% else 3%)"] * 3 * ("account fund" in text)
        moment = f"at end of {self.pick(PERIODS)} {self.window()}"
        moment = (
            f"at {self.time(late=self.chance(0.3))}"
            if "woolhouse" not in text and self.chance(0.6)
            else moment
        )
        targets = [to for move, to in (("lapse", "lapsed"), ("illness", "sick")) if move in self.events[life]]
        paid = self.pick(["immediately", "at end of year"])
        move = f"{name} of {life} from active to {self.pick(['dead', *targets, *targets])}"
        return joined(
            text,
            *["decrements independent"] * ("decrements" not in text),
            f"transition {move} on {self.pick(rates)} {moment}",
            f"benefit {self.pick(AMOUNTS)} on {name} of {life} {self.window(endless=False)} paid {paid}",
        )

    def with_window(self, text):
        if "decrements dependent" in text:
            return text
        if "transition" not in text:
            move = f"transition accident of {self.pick(self.lives)} from active to dead on 8% continuously"
            text = joined(text, *["decrements independent"] * ("decrements" not in text), move)
        moves = (
            r"(?m)^transition (lapse|accident|illness|recovery) .*(continuously|at end of [\w-]+)(?=$| while)"
        )
        return re.sub(moves, lambda move: f"{move[0]} {self.window(endless=self.chance(0.5))}", text)

    def text(self, *lines):
        return "\n".join([*self.lines, *lines]) + "\n"


def joined(text, *lines):
    return text + "\n".join(lines) + "\n"


def any_product(random, **options):
    writer = Writer(random, **options)
    text = writer.text(writer.interest(), *writer.contract(), writer.pick(["solve P", "input P = 0.7"]))
    return writer.extended(text)
