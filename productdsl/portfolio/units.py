"""Refuses bare figures under a header such as `rate (%)`, where 0.5 could be 50% or 0.5%."""

from productdsl.checker.product import CheckedProduct
from productdsl.diagnostics import ProductError, error
from productdsl.files.names import fold
from productdsl.files.units import stated_unit
from productdsl.messages import Message
from productdsl.portfolio.columns import Columns

OWN_UNIT = "[%‰]"


def unsettled_units(product: CheckedProduct, columns: Columns) -> dict[str, str]:
    """For each name read as a number, the unit that its header states and that the name does not."""
    return {
        name: unit
        for name, header in columns.headers.items()
        if columns.types[name] != "text"
        and (unit := stated_unit(header))
        and not _expects(product, name, header, unit)
    }


def _expects(product: CheckedProduct, name: str, header: str, unit: str) -> bool:
    if fold(header) == fold(name) and not {"%", "‰"} & set(header):
        return True
    # `rate_percent = 5` is in percent, but `rate_percent = 5%` and `percentage = 0.05` are shares.
    is_share = name in product.inputs and "%" in product.inputs[name].span.text
    return stated_unit(name.partition("_")[2]) == unit and not is_share


def unit_refusal(place: str, name: str, header: str, unit: str, value: float) -> ProductError:
    sign = {"percent": "%", "per mille": "‰"}.get(unit)
    help = Message(
        "portfolio.sign_in_cells" if sign else "portfolio.write_in_full", unit=unit, sign=sign, name=name
    )
    return error(
        Message("portfolio.unit_in_header", place=place, header=header, unit=unit, name=name, value=value),
        help=help,
    )
