"""What a sweep simulates, in a form that JSON can hold. docs/sweeps.md lists the keys."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..links import Link, link_from_dict
from ..support import checks

FORMAT_VERSION = 1

Record = TypeVar("Record", "Conditions", "Method", "Sweep")


def _from_dict(kind: type[Record], what: str, given: Any) -> Record:
    if not isinstance(given, dict):
        raise ValueError(f"{what} must be a JSON object, not {checks.shown(given)}")
    names = [f.name for f in dataclasses.fields(kind)]
    return kind(**{checks.choice(f"{what} key", key, names): v for key, v in given.items()})


def _object(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a JSON object, not {checks.shown(value)}")
    return value


@dataclass(frozen=True)
class Conditions:
    """The channel of a simulation. Offsets are in radians per sample; in OFDM, per OFDM symbol."""

    snr_db: float = 10.0
    n_paths: int = 1
    """Rayleigh paths of equal power, at whole delays from 0."""
    path_delays: Any = None
    """In OFDM: (low, high), between which the paths lie at random instead."""
    taps: Any = None
    """{"re": ..., "im": ...}, [tap, N, M]: a given channel in place of a random one."""
    fixed: bool = False
    """One random channel for all frames, so that the bias can be measured."""
    common_zero: bool = False
    """In the delay scheme: every link has a zero at z = 1."""
    fluctuation_db: float | None = None
    """In flat fading and OFDM: the power of each block's own departure from the channel."""
    cfo: Any = 0.0
    cfo_spread: float = 0.0
    """A random offset, uniform within this much of `cfo`; in `distributed`, for each link."""
    training_only: bool = False
    """In `distributed`: no data follow the training, as the Cramér-Rao bound assumes."""

    def __post_init__(self) -> None:
        checks.number("snr_db", self.snr_db, -100, 200)
        object.__setattr__(self, "n_paths", checks.integer("n_paths", self.n_paths, 1, 512))
        checks.array("cfo", self.cfo, float)
        checks.number("cfo_spread", self.cfo_spread, 0, 3.15)
        checks.flag("fixed", self.fixed)
        checks.flag("training_only", self.training_only)
        checks.flag("common_zero", self.common_zero)
        if self.path_delays is not None:
            checks.interval("path_delays", self.path_delays)
        if self.fluctuation_db is not None:
            checks.number("fluctuation_db", self.fluctuation_db, -200, 20)
        if self.taps is not None:
            checks.complex_from_json("taps", _object("taps", self.taps))


@dataclass(frozen=True)
class Method:
    """One curve: a receiver, and any changes to the link that it needs."""

    method: str = "auto"
    label: str = ""
    link: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return str(self.label or self.method).strip()


@dataclass(frozen=True)
class Case:
    link: Link
    conditions: Conditions
    method: str
    options: dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    """Curves of `methods` over `values` of the parameter `over`: any of the link or the channel,
    or several separated by commas, each value then being a list.

    A point stops after `frames`, or once every method has made `errors` bit errors (0: never).
    """

    link: dict[str, Any] = field(default_factory=lambda: {"preset": "flat-2x2"})
    channel: dict[str, Any] = field(default_factory=dict)
    methods: Any = ("auto", "informed")
    options: dict[str, Any] = field(default_factory=dict)
    over: str = "snr_db"
    values: Any = (0, 5, 10)
    frames: int = 1000
    errors: int = 0
    seed: int = 0
    title: str = ""

    def __post_init__(self) -> None:
        for name, low, high in (("frames", 1, 10**9), ("errors", 0, 10**12), ("seed", 0, 2**63)):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), low, high))
        checks.integer("the number of values", len(checks.items("values", self.values)), 1, 1000)
        names = [method.name for method in self.curves]
        if not 0 < len(names) == len(set(names)) <= 100:
            raise ValueError("methods must list 1 to 100 methods, with different names or labels")
        for point in range(len(self.values)):
            self.cases(point)

    @classmethod
    def from_dict(cls, description: Any) -> "Sweep":
        given = dict(_object("a sweep", description))
        checks.integer(
            "a sweep's format_version", given.pop("format_version", 1), 1, FORMAT_VERSION
        )
        return _from_dict(Sweep, "sweep", given)

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **dataclasses.asdict(self)}

    @property
    def curves(self) -> list[Method]:
        return [
            Method(m) if isinstance(m, str) else _from_dict(Method, "method", m)
            for m in checks.items("methods", self.methods)
        ]

    def cases(self, point: int) -> list[Case]:
        names = [name.strip().lower() for name in str(self.over).split(",")]
        value = self.values[point]
        values = (value,) if len(names) == 1 else checks.items("each of values", value)
        if len(values) != len(names):
            raise ValueError(
                f"each of values needs {len(names)} entries, one for each name in 'over'"
            )
        link, channel = dict(_object("link", self.link)), dict(_object("channel", self.channel))
        for name, v in zip(names, values, strict=True):
            (channel if name in Conditions.__dataclass_fields__ else link)[name] = v
        conditions = _from_dict(Conditions, "channel", channel)
        cases = []
        for curve in self.curves:
            changes = {"differential": True} if curve.name.lower() == "differential" else {}
            own = link_from_dict(link | changes | _object("a method's link", curve.link))
            options = _object("options", self.options) | _object(
                "a method's options", curve.options
            )
            method = checks.choice(f"{own.scheme} method", curve.method, own.methods)
            cases.append(
                Case(
                    own,
                    conditions,
                    method,
                    {
                        checks.choice("option", k, ("cfo_range", *own.options)): v
                        for k, v in options.items()
                    },
                )
            )
        return cases
