"""The units that a heading may name, and the factor that turns each into its column's own."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from itertools import product

Factors = Mapping[str, Decimal]

ONE, PERCENT, THOUSANDTH = Decimal(1), Decimal("0.01"), Decimal("0.001")
_NOT_SIGNIFICANT = re.compile(r"[^\w%$€£¥¢]|_")
_PER = ("", "per")
_CURRENCIES = "$ us$ usd € eur euro £ gbp ¥ aud cad nzd chf inr zar"
_YEAR = "yr y year a annum"
_COUNT = " 1 f occ no failures outages"


def squeezed(text: str) -> str:
    """Text without case, spaces or punctuation.

    >>> squeezed("Outages per 100 km-yr"), squeezed("VOLL ($/MWh)")
    ('outagesper100kmyr', 'voll$mwh')
    """
    return _NOT_SIGNIFICANT.sub("", unicodedata.normalize("NFKC", text).casefold())


def factor_of(spelling: str, unit: str) -> Decimal | None:
    """What turns a unit, `squeezed`, into `unit`. None if it measures something else.

    >>> factor_of("days", "h"), factor_of("mwh", "MW")
    (Decimal('24'), None)
    """
    factors = _factors(unit)
    return factors.get(spelling) or factors.get(spelling.removeprefix("in"))


def is_unit(spelling: str) -> bool:
    """Whether this, `squeezed`, is a unit of any column."""
    units = ("", "MW", "MWh", "h", "1/yr", "1/km/yr", "km", "$", "$/MWh", "kV", "m/s", "ohm", "A")
    return any(factor_of(spelling, unit) for unit in units)


def converted(value: float, factor: Decimal) -> float:
    """In decimal, so that 8.1 % is exactly the float 0.081."""
    return value if factor == 1 else float(Decimal(repr(value)) * factor)


def in_words(factor: Decimal) -> str:
    """What a factor other than 1 does to a number."""
    return f"times {float(factor):g}" if factor > 1 else f"divided by {float(1 / factor):g}"


def _spelt(*rows: tuple[str, Decimal | int | str]) -> Factors:
    return {word: Decimal(factor) for words, factor in rows for word in words.split(" ")}


def _ratio(above: Factors, below: Factors) -> Factors:
    return {
        top + per + end: above[top] / below[end] for top, per, end in product(above, _PER, below)
    }


def _prefixed(bases: Iterable[str]) -> Factors:
    sizes = {"k": THOUSANDTH, "m": ONE, "g": Decimal(1000)}
    return {prefix + base: size for (prefix, size), base in product(sizes.items(), bases)}


@cache
def _factors(unit: str) -> Factors:
    money = _spelt((_CURRENCIES, 1))
    length = _spelt(("km kms kilometres kilometers", 1), ("mi mile miles", "1.609344"))
    match unit:
        case "" | "pu":
            bases = "pu100mva puon100mva puon100mvabase pu100mvabase"
            return _spelt((f"pu perunit fraction {bases}", 1), ("% pct percent", PERCENT))
        case "MW":
            return _prefixed(("w", "we", "wac", "va"))
        case "MWh":
            return _prefixed(("wh",))
        case "h":
            minutes = ("min mins minutes", ONE / 60)
            longer = ("d day days", 24), ("wk week weeks", 168), ("yr year years", 8760)
            return _spelt(("h hr hrs hour hours", 1), minutes, *longer)
        case "1/yr":
            period = _spelt((f"{_YEAR} pa", 1), ("h hr hour", ONE / 8760), ("day", ONE / 365))
            return _ratio(_spelt((_COUNT, 1)), period)
        case "1/km/yr":
            route = {**length, **{f"100{name}": 100 * km for name, km in length.items()}}
            count, year = _spelt((_COUNT, 1)), _spelt((_YEAR, 1))
            by_route = _ratio(count, route)
            return {**by_route, **_ratio(by_route, year), **_ratio(_ratio(count, year), route)}
        case "km":
            return length
        case "A":
            return _spelt(("amp amps ampere amperes", 1), ("ka", 1000))
        case "ohm":
            return _spelt(("ohm ohms \u03c9", 1))
        case "ohm/km":
            return _ratio(_factors("ohm"), length)
        case "$":
            return {**money, **{f"k{name}": Decimal(1000) for name in money}}
        case "$/MWh" | "$/kWh":
            size = ONE if unit == "$/MWh" else THOUSANDTH
            energy = {name: mwh / size for name, mwh in _prefixed(("wh",)).items()}
            return _ratio({**_factors("$"), **_spelt(("", 1), ("c ct cents ¢", PERCENT))}, energy)
        case "$/kW":
            return _ratio({**money, "": ONE}, _spelt(("kw", 1), ("mw", 1000)))
    return {squeezed(unit): ONE}
