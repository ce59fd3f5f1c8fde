"""A VirtualRouter's `authentication`. The docstrings become the CRD's descriptions."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, model_validator

from vrrp_api.fields import Model, Name, Rule, cel_for, duration, enforce

Window = Annotated[str, *duration("1s", "300s", step="1s")]
RotationPeriod = Annotated[str, *duration("0s", "87600h", step="1s")]

DEFAULT_ROTATION = "720h"

_RULES: list[Rule["Authentication"]] = [
    Rule(
        "type",
        "must be HMAC for mode, replay, window or input to be set",
        "self.type == 'HMAC' || self.mode == 'Enforce' && self.replay == 'Time'"
        " && !has(self.window) && self.input == 'Current'",
        lambda a: (
            a.type == "HMAC"
            or (a.mode, a.replay, a.window, a.input) == ("Enforce", "Time", None, "Current")
        ),
    ),
    Rule(
        "window",
        "has no use with Monotonic replay protection",
        "self.replay == 'Time' || !has(self.window)",
        lambda a: a.replay == "Time" or not a.window,
    ),
    Rule(
        "rotateEvery",
        "is only for a generated HMAC key; a Secret of your own is followed when you edit it",
        "!has(self.rotateEvery) || self.type == 'HMAC' && !has(self.secretName)",
        lambda a: not a.rotate_every or (a.type == "HMAC" and not a.secret_name),
    ),
    Rule(
        "secretName",
        "must name a Secret with the password for SimpleText or AH",
        "self.type in ['HMAC', 'None'] || has(self.secretName)",
        lambda a: not a.uses_password or a.secret_name,
    ),
]


class Authentication(Model):
    model_config = ConfigDict(json_schema_extra=cel_for(_RULES))

    type: Literal["HMAC", "None", "SimpleText", "AH"] = "HMAC"
    """HMAC adds a signed trailer to every advert. The others are for joining other routers by
    Multicast, and protect nothing; SimpleText and AH need version 2."""
    secret_name: Name | None = None
    """The Secret, in the operator's namespace, with `key-<id>` and `active-key`, or with `password`
    for SimpleText and AH. For HMAC in a cluster the default is a generated one."""
    rotate_every: RotationPeriod | None = None
    """How often the operator replaces a generated key: 720h by default, and 0s for never."""
    mode: Literal["Enforce", "Permissive", "ReceiveOnly"] = "Enforce"
    """Enforce drops unsigned adverts. To bring a Multicast group there without a gap, go by
    ReceiveOnly (accepts both, sends unsigned) and Permissive (accepts both, signs)."""
    replay: Literal["Time", "Monotonic"] = "Time"
    """Time needs the members' clocks to agree within the window. Monotonic does not, and keeps the
    last sequences in the speaker's state folder."""
    window: Window | None = None
    """How far an advert's time may be from the receiver's. The default is 5s, or three advert
    intervals if that is longer."""
    input: Literal["Current", "Draft00"] = "Current"
    """Current reads the VRRP checksum as zero, as keepalived 2.4.2 and later do. Draft00 hashes it
    as sent, as keepalived 2.4.1 does, and is for IPv4 only."""

    @property
    def uses_password(self) -> bool:
        return self.type in ("SimpleText", "AH")

    @property
    def needed_secret(self) -> str | None:
        return None if self.type == "None" else self.secret_name

    @model_validator(mode="after")
    def _check_across_fields(self) -> Self:
        enforce(_RULES, self)
        return self
