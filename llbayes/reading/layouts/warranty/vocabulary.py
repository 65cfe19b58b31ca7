"""What the names in a warranty table say of its rows and columns."""

import re

from llbayes.reading.cells.names import words

_RETURNS = re.compile(r"\b(returns?|returned|claims?|claimed|failures?|failed|fails?|repairs?|repaired|rmas?)\b")
_UNITS = re.compile(
    r"\b(ship|shipped|shipments?|sold|sales?|qty|quantity|units|volume|produced|built|count|number)\b|^n$"
)
_SHIPPING = re.compile(r"\b(ship\w*|sold|sales?|in service|install\w*|deliver\w*|cohort|purchase\w*)\b")
_MAKING = re.compile(r"\b(buil[dt]|produc(ed|tion)|manufactur\w+|mfg)\b")
_WHEN = re.compile(r"\b(month|date|period|week|quarter|year|cohort)\b")
_AGE = re.compile(r"\b(age|mis|(months|weeks|quarters|years|days|periods)( (in|of) service)?)\b")
_SUM = re.compile(r"\b((grand ?|sub ?)?totals?|sum|summe|gesamt|all|ytd)\b")
_DERIVED = re.compile(r"\b(cumulative|rate|percent|ppm|remaining|surviv(ors?|ing)|suspen(sions|ded)|average|mean)\b")
_OF_A_CLAIM = re.compile(
    r"\b(modes?|causes?|reasons?|defects?|faults?|serial|id|vin|dealer|cost|amount|notes?|index)\b"
)
_MODE = re.compile(r"\b(modes?|causes?|reasons?|defect|fault|symptom)\b")
_NOT_PLAIN_UNITS = re.compile(r"\b(cum|cumul\w*|running|ytd|to date|000s?|1000s|x ?1000|thousands?|k)\b")
_MONEY = re.compile(r"\b(price|cost|value|revenue|amount)\b")


def _has(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(words(name[:200])))


def of_returns(name: str) -> bool:
    """Say whether a name speaks of what came back."""
    return _has(_RETURNS, name)


def of_units(name: str) -> bool:
    """Say whether a name speaks of a number of units."""
    return _has(_UNITS, name) and not of_money(name)


def of_shipping(name: str) -> bool:
    """Say whether a name speaks of units going into service."""
    return _has(_SHIPPING, name) and not (of_returns(name) or of_age(name))


def of_making(name: str) -> bool:
    """Say whether a name speaks of production, which stands in for shipping where nothing else does."""
    return _has(_MAKING, name)


def of_period(name: str) -> bool:
    """Say whether a name is that of a column of periods."""
    return _has(_WHEN, name)


def of_age(name: str) -> bool:
    """Say whether a name is that of a column of ages."""
    return _has(_AGE, name)


def of_sum(name: str) -> bool:
    """Say whether a name speaks of a total."""
    return _has(_SUM, name)


def of_rate(name: str) -> bool:
    """Say whether a name speaks of a rate, a running total or the survivors."""
    return _has(_DERIVED, name) or "%" in name


def derived(name: str) -> bool:
    """Say whether a name is that of a total, a rate, or anything else that is worked out from the returns."""
    return of_sum(name) or of_rate(name)


def of_a_claim(name: str) -> bool:
    """Say whether a name describes a claim, and not the shipment that it came from."""
    return _has(_OF_A_CLAIM, name) or of_returns(name)


def of_mode(name: str) -> bool:
    """Say whether a name is that of a column of failure modes."""
    return _has(_MODE, name)


def qualifies_units(name: str) -> bool:
    """Say whether a name says that its units are a running total, or in thousands."""
    return _has(_NOT_PLAIN_UNITS, name)


def of_money(name: str) -> bool:
    """Say whether a name speaks of money."""
    return _has(_MONEY, name)
