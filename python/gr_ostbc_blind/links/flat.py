"""The flat-fading link."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..codes import ambiguity, get_code
from ..schemes import flat
from ..schemes.ostbc import BlockFrame
from ..support import checks
from ..support.checks import Complex
from ..support.native import native
from .shaped import ShapedLink


@lru_cache(32)
def _best_pilots(code: Any, points: Any, count: int) -> Complex:
    """Of 32 pseudo-random choices, the one that best tells the offset's aliases apart."""
    rivals = ambiguity.symmetries(code, points, span=2 * math.pi)
    choices = [
        points.pilots((count, code.n_symbols), seed) for seed in range(32 if count <= 16 else 1)
    ]

    def merit(choice: Complex) -> list[float]:
        return sorted(np.round(ambiguity.pilot_distances(code, points, choice, rivals), 3))

    return max(choices, key=merit)


@dataclass(frozen=True, kw_only=True)
class FlatLink(ShapedLink):
    """A space-time code in flat fading. The first `pilot_blocks` of each frame are pilots."""

    scheme = "flat"
    methods = flat.METHODS
    options = ("weights", "n_peaks")
    option_users = flat.OPTION_USERS

    code: Any = "alamouti"
    blocks_per_frame: int = 256
    pilot_blocks: int = 4
    powers: Any = None
    differential: bool = False

    def _check_scheme(self) -> None:
        super()._check_scheme()
        code = get_code(self.code)
        n_blocks = checks.integer(
            "blocks_per_frame", self.blocks_per_frame, 1, native.max_frame_samples // code.n_slots
        )
        self._set(
            code=code,
            blocks_per_frame=n_blocks,
            pilot_blocks=checks.integer("pilot_blocks", self.pilot_blocks, 0, n_blocks - 1),
            powers=code.plain_powers(self.powers),
            differential=checks.flag("differential", self.differential),
        )
        self.frame  # noqa: B018 (it checks that code, constellation and powers go together)

    @property
    def n_tx(self) -> int:
        return int(self.code.n_tx)

    @property
    def frame_symbols(self) -> int:
        return int(self.blocks_per_frame * self.code.n_slots)

    @property
    def peak_rate(self) -> float:
        return float(self.code.rate)

    @property
    def mean_power(self) -> float:
        return self.peak_rate

    @cached_property
    def pilot_symbols(self) -> Complex:
        pilots = np.full((self.blocks_per_frame, self.code.n_symbols), np.nan, complex)
        count = 1 if self.differential else self.pilot_blocks
        pilots[:count] = _best_pilots(self.code, self.constellation, count)
        return pilots

    @cached_property
    def frame(self) -> BlockFrame:
        return BlockFrame(
            self.code,
            self.constellation,
            self.pilot_symbols,
            self.code.power_table(self.powers),
            self.differential,
        )

    def modulator(self) -> Any:
        return native.ostbc_modulator(self.frame.native())

    def demodulator(self, method: str, synchronised: bool, **options: Any) -> Any:
        return flat.demodulator(
            self.frame, self.n_rx, method, self.cfo_range(synchronised), **options
        )

    def unresolved(self, method: str, synchronised: bool) -> str:
        return flat.unresolved(self.frame, self.n_rx, method, self.cfo_range(synchronised))
