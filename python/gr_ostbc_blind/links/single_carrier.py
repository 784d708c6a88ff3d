"""The three single-carrier links."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import ambiguity, checks, delay, distributed, flat
from ..checks import Complex, Range
from ..codes import get_code
from ..native import native
from ..ostbc import BlockFrame, check_constellation
from .base import Link, Waveform


@dataclass(frozen=True, kw_only=True)
class _ShapedLink(Link):
    samples_per_symbol: int = 2
    rolloff: float = 0.35

    def _check_scheme(self) -> None:
        self._set(
            samples_per_symbol=checks.integer("samples_per_symbol", self.samples_per_symbol, 2, 16),
            rolloff=checks.number("rolloff", self.rolloff, 0.1, 1),
        )

    @property
    def waveform(self) -> Waveform:
        return Waveform(
            self.samples_per_symbol, self.rolloff, band=1, spread=0, lead=0, jitter=0.01
        )


@dataclass(frozen=True, kw_only=True)
class FlatLink(_ShapedLink):
    """A space-time code in flat fading. The first `pilot_blocks` of each frame are pilots."""

    scheme = "flat"
    methods = flat.METHODS
    options = ("weights",)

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
        """Of 32 pseudo-random choices, the one that best tells the offset's aliases apart."""
        code, points = self.code, self.constellation
        pilots = np.full((self.blocks_per_frame, code.n_symbols), np.nan, complex)
        count = 1 if self.differential else self.pilot_blocks
        rivals = ambiguity.symmetries(code, points, span=2 * math.pi)
        choices = [
            points.pilots((count, code.n_symbols), seed) for seed in range(32 if count <= 16 else 1)
        ]

        def merit(choice: Complex) -> list[float]:
            return sorted(np.round(ambiguity.pilot_distances(code, points, choice, rivals), 3))

        pilots[:count] = max(choices, key=merit)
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


@dataclass(frozen=True, kw_only=True)
class DelayLink(_ShapedLink):
    """Structured transmit delay. The first `pilot_blocks` of each frame are pilots."""

    scheme = "delay"
    methods = delay.METHODS
    options = ("equaliser",)

    n_tx: int = 2
    order: int = 12
    symbols_per_block: int = 40
    blocks_per_part: int = 96
    pilot_blocks: int = 2
    orders: Any = None

    def _check_scheme(self) -> None:
        super()._check_scheme()
        self._set(
            n_tx=checks.integer("n_tx", self.n_tx, 2, 4),
            order=checks.integer("order", self.order, 0, delay.MAX_ORDER),
            symbols_per_block=checks.integer(
                "symbols_per_block", self.symbols_per_block, 1, delay.MAX_SYMBOLS_PER_BLOCK
            ),
            blocks_per_part=checks.integer("blocks_per_part", self.blocks_per_part, 1, 1 << 16),
        )
        self._set(
            pilot_blocks=checks.integer("pilot_blocks", self.pilot_blocks, 0, self.n_blocks - 1)
        )
        if self.orders is not None:
            orders = tuple(
                checks.integer("each of orders", o, 0, self.order)
                for o in checks.items("orders", self.orders)
            )
            if len(orders) != self.n_tx:
                raise ValueError(
                    f"orders needs one value for each of {self.n_tx} transmit antennas"
                )
            self._set(orders=orders)
        if self.n_rx < self.n_tx:
            raise ValueError(
                f"n_rx must be at least n_tx ({self.n_tx}), not {self.n_rx}: every antenna sends "
                "its own stream, and fewer receive antennas give fewer samples than there are "
                "symbols"
            )

    @property
    def n_blocks(self) -> int:
        return self.blocks_per_part * (self.n_tx if self.orders is None else 1)

    @property
    def frame_symbols(self) -> int:
        return self.n_blocks * (self.symbols_per_block + self.order + self.n_tx - 1)

    @property
    def peak_rate(self) -> float:
        return self.n_tx

    @property
    def mean_power(self) -> float:
        return 1

    @property
    def waveform(self) -> Waveform:
        return super().waveform._replace(spread=self.order, lead=0.45 * self.order, jitter=0.03)

    @cached_property
    def pilot_symbols(self) -> Complex:
        pilots = np.full((self.n_blocks, self.n_tx, self.symbols_per_block), np.nan, complex)
        pilots[: self.pilot_blocks] = self.constellation.pilots(
            pilots[: self.pilot_blocks].shape, seed=0
        )
        return pilots

    def _format(self) -> Any:
        return delay.frame_format(self.constellation, self.pilot_symbols, self.order, self.orders)

    def modulator(self) -> Any:
        return native.delay_modulator(self._format())

    def demodulator(self, method: str, synchronised: bool, **options: Any) -> Any:
        return delay.demodulator(
            self._format(), self.n_rx, method, self.cfo_range(synchronised), **options
        )

    def unresolved(self, method: str, synchronised: bool) -> str:
        return delay.unresolved(self.constellation, self.pilot_symbols)


@dataclass(frozen=True, kw_only=True)
class DistributedLink(_ShapedLink):
    """An offset on every link, each within max_offset_hz. `code=None` sends independent streams."""

    scheme = "distributed"
    methods = distributed.METHODS
    options = ("correlator_length",)

    n_tx: int = 2
    code: Any = "alamouti"
    training: str = "random"
    training_length: int = 64
    blocks_per_frame: int = 480

    def _check_scheme(self) -> None:
        super()._check_scheme()
        self._set(
            n_tx=checks.integer("n_tx", self.n_tx, 1, 8),
            code=None if self.code is None else get_code(self.code),
            training=checks.choice("training", self.training, distributed.TRAINING_KINDS),
            training_length=len(self.training_symbols),
            blocks_per_frame=checks.integer(
                "blocks_per_frame", self.blocks_per_frame, 1, native.max_frame_samples
            ),
        )
        if self.code and self.code.n_tx != self.n_tx:
            raise ValueError(
                f"n_tx is {self.n_tx}, but code {self.code.name} is for {self.code.n_tx} antennas"
            )
        if self.code:
            check_constellation(self.constellation, self.code)

    @property
    def training_symbols(self) -> Complex:
        return distributed.training_sequence(self.training_length, self.n_tx, self.training)

    @property
    def frame_symbols(self) -> int:
        return self.training_length + self.blocks_per_frame * (
            self.code.n_slots if self.code else 1
        )

    @property
    def peak_rate(self) -> float:
        return float(self.code.rate) if self.code else self.n_tx

    @property
    def mean_power(self) -> float:
        return 1

    @property
    def waveform(self) -> Waveform:
        # Each link's offset moves its chirp's peak, as an echo would.
        most = (
            0.1
            if self.max_offset_hz is None
            else self.max_offset_hz * self.samples_per_symbol / self.sample_rate
        )
        return super().waveform._replace(spread=2 * 64 * most, common_offset=False)

    @property
    def offset_limit_hz(self) -> float:
        return 0.1 * self.symbol_rate if self.max_offset_hz is None else self.max_offset_hz

    @cached_property
    def pilot_symbols(self) -> Complex:
        return np.full(
            (self.blocks_per_frame, self.code.n_symbols if self.code else self.n_tx),
            np.nan,
            complex,
        )

    def cfo_range(self, synchronised: bool) -> Range:
        # The synchroniser removes the mean offset, from which a link may lie twice as far.
        limit = min(
            super().cfo_range(False)[1] * (2 if synchronised else 1) + 0.03 * synchronised, math.pi
        )
        return -limit, limit

    def _format(self) -> Any:
        return distributed.frame_format(
            self.constellation, self.training_symbols, self.code, self.blocks_per_frame
        )

    def modulator(self) -> Any:
        return native.distributed_modulator(self._format())

    def demodulator(self, method: str, synchronised: bool, **options: Any) -> Any:
        return distributed.demodulator(
            self._format(), self.n_rx, method, self.cfo_range(synchronised), **options
        )

    def unresolved(self, method: str, synchronised: bool) -> str:
        low, high = self.cfo_range(synchronised)
        apart = 2 * math.pi / (1 << (self.n_tx - 1).bit_length())
        if self.training == "hadamard" and self.n_tx > 1 and high - low >= apart:
            return (
                "which link is which, since Hadamard rows are frequency shifts of each other "
                "(use training='random')"
            )
        return ""
