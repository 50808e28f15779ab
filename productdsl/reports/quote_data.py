"""A quote as data for a program: the JSON of `price`."""

from collections.abc import Sequence

from productdsl.notation.derivation import Derivation
from productdsl.notation.equation import equation_of
from productdsl.notation.plain import plain
from productdsl.reports.figures import Column, Figures, fractional_methods, known, state_words
from productdsl.runs.run import Run


def quote_data(run: Run) -> dict[str, object]:
    derivation = Derivation(run)
    contract, figures = derivation.scene.contract, Figures(derivation.scene)
    methods, equation = fractional_methods(run, contract), equation_of(derivation)

    def listed(column: Column, times: Sequence[float] = figures.times) -> list[dict[str, float | None]]:
        return [
            {"time": time, "value": known(value)} for time, value in zip(times, column.values, strict=False)
        ]

    data: dict[str, object] = {
        "product": run.product.title,
        "solved": run.solved,
        "inputs": {name: value for name, value in run.inputs.items() if name not in run.solved},
        "fractional": methods[0] if methods else None,
        "fractional_methods": methods,
        "flows": [
            {
                "name": each.flow.label,
                "kind": each.flow.statement.kind,
                "formula": plain(each.symbolic),
                "value": each.value,
            }
            for each in derivation.flows
        ],
        "epv": {f"{kind}s": derivation.total(kind) for kind in ("premium", "benefit", "expense")},
        "equation": equation and plain(equation.symbolic or equation.target or equation.check),
        "reserves": listed(figures.prospective),
        "reserves_by_state": {
            state_words(contract, state): listed(each) for state, each in figures.other_states.items()
        },
        "reserves_by_basis": {name: listed(each) for name, each in figures.bases.items()},
    }
    if figures.net_share is not None:
        reserves = listed(figures.by_duration("net_reserve"))
        data["net"] = {"share": figures.net_share, "premium": figures.net_premium, "reserves": reserves}
    if figures.profit_measures:
        data["profit_test"] = {
            **{name: known(each.values[0]) for name, each in figures.profit_measures.items()},
            **{
                name: listed(figures.by_profit_year(name), figures.profit_years)
                for name in ("profit", "signature")
            },
        }
    data["warnings"] = [each.as_json() for each in (*run.product.warnings, *run.warnings)]
    return data
