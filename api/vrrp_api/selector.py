"""Kubernetes' label selector."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from vrrp_api.fields import Model, cel
from vrrp_api.problems import Inconsistent

_VALUES_RULE = "In and NotIn need values; Exists and DoesNotExist take none"


class Requirement(Model):
    model_config = ConfigDict(
        json_schema_extra=cel(
            (
                "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
                _VALUES_RULE,
            )
        )
    )

    key: str
    """The label's name."""
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    """How the label is tested."""
    values: list[str] | None = None
    """For In and NotIn."""

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if (self.operator in ("In", "NotIn")) != bool(self.values):
            raise Inconsistent("values", _VALUES_RULE)
        return self

    def matches(self, labels: Mapping[str, str]) -> bool:
        found = labels.get(self.key) in self.values if self.values else self.key in labels
        return found == (self.operator in ("In", "Exists"))


class PlainSelector(Model):
    match_labels: dict[str, str] | None = None
    """Labels that must all be there, with these values."""
    match_expressions: Annotated[list[Requirement], Field(max_length=64)] | None = None
    """Requirements that must all hold."""

    def matches(self, labels: Mapping[str, str]) -> bool:
        return (self.match_labels or {}).items() <= labels.items() and all(
            requirement.matches(labels) for requirement in self.match_expressions or ()
        )


class Selector(PlainSelector):
    any_of: Annotated[list[PlainSelector], Field(min_length=1, max_length=64)] | None = None
    """Selectors of which at least one must match as well."""

    def matches(self, labels: Mapping[str, str]) -> bool:
        is_one_met = not self.any_of or any(each.matches(labels) for each in self.any_of)
        return is_one_met and super().matches(labels)
