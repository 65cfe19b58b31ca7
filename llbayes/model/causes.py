"""Competing causes: one model for each, in which failures by the others count as survivors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData, records_of, wrapped
from llbayes.errors import DataError, choice
from llbayes.families.ops import Tensor
from llbayes.model import options as checks
from llbayes.model.design import Causes
from llbayes.model.forms import SeriesForm
from llbayes.model.model import Model, Part, Rows
from llbayes.model.parameters import Setting

_ALONE = "Fit it to one cause at a time, with the other failures entered as survivors."


def build_model(data: LifeData, cause: str | None = None, **options: Any) -> Model:
    """Give the model that the options of `llbayes.fit` describe."""
    if cause is None and isinstance(options.get("family"), Mapping):
        raise DataError("family= is a dict, which gives one for each cause. Name the column of causes with cause=.")
    model = Model(data, **options) if cause is None else Competing(data, cause, **options)
    if not model.free.any():
        raise DataError("Every parameter is fixed, so there is nothing to fit. Use llbayes.distribution instead.")
    return model


class Competing(Model):
    """Independent lives in series. Theta holds each cause's in turn, and only its `parts` have a shape or a scale."""

    causes: Causes

    def __init__(
        self,
        data: LifeData,
        cause: str,
        family: str | Mapping[Any, str] = "loglogistic",
        fixed: Mapping[str, float] | None = None,
        **shared: Any,
    ) -> None:
        self.life_data, records = data, records_of(data)
        if records.cut_off:
            raise checks.CombinationError(
                "cause= doesn't go with a cutoff. Leave it out, to fit the unit's whole life."
            )
        labels = Causes(cause, records).labels
        self._families = _by_cause(family, labels)
        self._parts, start = [], 0
        for label, held in _fixed_by_cause(fixed, labels).items():
            part = Model(only(data, cause, [label]), self._families[label], fixed=held, **shared)
            for option in [*part.additions, *["group"] * bool(part.groups)]:
                if option != "shape_formula":
                    raise checks.CombinationError(f"cause= doesn't go with {option}=. {_ALONE}")
            checks.two_parameter_family(part, "cause")
            if "scale" in held:
                raise checks.CombinationError(
                    "With cause=, scale can't be fixed. Give it a narrow Prior on life instead."
                )
            self._parts.append(Part(f"{label}:", part, slice(start, start := start + part.size)))

        first = self._parts[0].model
        self.data = replace(records, changing=first.data.changing, terms=first.data.terms)
        self.causes, self.size = Causes(cause, self.data), start
        self.formula, self.designs, self.design, self.terms = first.formula, first.designs, first.design, first.terms
        self.group, self.groups, self.free_extras, self.log_knots = None, None, [], {}
        self.additions = ["cause", *first.additions]
        self.form = SeriesForm(tuple(labels), tuple(part.model.own_form for part in self._parts))
        self.names = [prefix + name for prefix, part, _ in self._parts for name in part.names]
        self.fixed = {prefix + name: value for prefix, part, _ in self._parts for name, value in part.fixed.items()}
        self.free = np.concatenate([part.model.free for part in self._parts])
        family = family if isinstance(family, str) else self._families
        self.options = first.options | {"family": family, "fixed": self.fixed, "cause": cause}

    @property
    def parts(self) -> list[Part]:
        """The model of each cause."""
        return self._parts

    def named(self, theta: Array) -> dict[str, Array]:
        """Give the parameters in the user's units."""
        each = ((prefix, part.named(theta[place])) for prefix, part, place in self._parts)
        return {prefix + name: value for prefix, named in each for name, value in named.items()}

    def values(self, theta: Array, setting: Setting = Setting()) -> dict[str, Tensor]:  # noqa: B008
        """Give the form's values at one setting."""
        each = ((prefix, part.values(theta[place], setting)) for prefix, part, place in self._parts)
        return {prefix + name: value for prefix, values in each for name, value in values.items()}

    def values_by_row(self, theta: Array, rows: Rows) -> dict[str, Tensor]:
        """Give the form's values at some of the data's rows."""
        each = ((prefix, part.values_by_row(theta[place], rows)) for prefix, part, place in self._parts)
        return {prefix + name: value for prefix, values in each for name, value in values.items()}

    @cached_property
    def _by_label(self) -> dict[str, Part]:
        return dict(zip(self.causes.labels, self._parts, strict=True))

    def keeping(self, labels: list[str], alone: bool) -> tuple[Model, Array]:
        """Give the model of a unit with only some causes, and where its theta lies in this one's.

        With `alone` there is one, and the model is that cause's own, with plain names.
        """
        parts = [self._by_label[choice("cause", label, self._by_label)] for label in labels]
        index = np.concatenate([np.arange(part.place.start, part.place.stop) for part in parts])
        if alone:
            return parts[0].model, index
        fixed = {prefix + name: value for prefix, part, _ in parts for name, value in part.fixed.items()}
        family = self.options["family"]
        family = family if isinstance(family, str) else {label: family[label] for label in labels}
        options: dict[str, Any] = self.options | {"family": family, "fixed": fixed}
        return Competing(only(self.life_data, self.causes.column, labels), **options), index


def only(data: LifeData, cause: str, labels: list[str]) -> LifeData:
    """Give the data with failures by other causes as survivors: at the middle of the interval, if that is all we know.

    For such rows this is only nearly the likelihood of these causes, so it serves for starts, checks and plots.
    """
    records = records_of(data)
    causes = Causes(cause, records)
    others = (causes.all_codes >= 0) & ~np.isin(causes.all_codes, [causes.labels.index(label) for label in labels])
    lower = np.maximum(records.lower, np.nextafter(records.entry, np.inf))  # past entry, so that the row is still used
    lower = np.where(others, np.maximum(lower, lower + (np.where(others, records.upper, 0) - lower) / 2), records.lower)
    upper = np.where(others, np.inf, records.upper)
    return wrapped(
        replace(records, lower=lower, upper=upper, stated_scheme=None if others.any() else records.stated_scheme)
    )


def _by_cause(family: str | Mapping[Any, str], labels: list[str]) -> dict[str, str]:
    if not isinstance(family, Mapping):
        return dict.fromkeys(labels, family)
    given = {choice("cause", str(label), labels): name for label, name in family.items()}
    if missing := [label for label in labels if label not in given]:
        raise DataError(f"family= names none for the cause {missing[0]!r}. Give one for each of: {', '.join(labels)}.")
    return {label: given[label] for label in labels}


def _fixed_by_cause(fixed: Mapping[str, float] | None, labels: list[str]) -> dict[str, dict[str, float]]:
    """Sort values such as "Surge:shape" by cause. A bare name holds that parameter in every cause."""
    if not isinstance(fixed, Mapping | None):
        raise DataError(f'fixed must be a dict such as {{"{labels[0]}:shape": 2}}, not {fixed!r}.')
    found: dict[str, dict[str, float]] = {label: {} for label in labels}
    for key, value in sorted((fixed or {}).items(), key=lambda item: ":" in str(item[0])):
        label, colon, name = str(key).rpartition(":")
        for one in [choice("cause", label, labels)] if colon else labels:
            found[one][name] = value
    return found
