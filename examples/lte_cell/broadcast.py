"""The broadcast channel's code, after 3GPP TS 36.212: a CRC, a tail-biting convolutional code, rate
matching and scrambling. A frame's 480 soft bits are positive for 0."""

import binascii
from dataclasses import dataclass
from typing import Any

import numpy as np
import standard as lte

GENERATORS = (0o133, 0o171, 0o165)
CRC_MASKS = {1: 0x0000, 2: 0xFFFF, 4: 0x5555}
BANDWIDTHS = (6, 15, 25, 50, 75, 100)
"""Resource blocks."""
COLUMNS = [int(f"{column:05b}"[::-1], 2) for column in (*range(16, 32), *range(16))]
_PLACES = np.array([row * 32 + column - 24 for column in COLUMNS for row in (0, 1)])
ORDER = np.concatenate([3 * _PLACES[_PLACES >= 0] + stream for stream in range(3)])
"""The codeword's bit at each of 120 places on the air."""
_OUTPUTS = np.array([[1 - 2 * (bin(r & g).count("1") % 2) for g in GENERATORS] for r in range(128)])
"""[register, stream], with the newest bit at the register's top."""


@dataclass(frozen=True)
class Message:
    """The master information block."""

    bits: int
    ports: int

    @property
    def resource_blocks(self) -> int:
        return BANDWIDTHS[self.bits >> 21]

    @property
    def frame_number(self) -> int:
        """Of the first of the four frames that carry it."""
        return 4 * (self.bits >> 10 & 0xFF)

    def in_frame(self, number: int) -> "Message":
        return Message(self.bits & ~(0xFF << 10) | (int(number) // 4 & 0xFF) << 10, self.ports)

    def with_crc(self) -> int:
        return (
            self.bits << 16
            | binascii.crc_hqx(self.bits.to_bytes(3, "big"), 0) ^ CRC_MASKS[self.ports]
        )


def _scrambler(cell: int, frame_number: Any) -> Any:
    return 1 - 2 * lte.gold(cell, 1920).reshape(4, 480)[frame_number % 4]


def _codewords(bits: Any) -> Any:
    """From [..., 40] bits to [..., 120] signs, in their order on the air."""
    registers = sum(np.roll(bits, age, axis=-1) << (6 - age) for age in range(7))
    return _OUTPUTS[registers].reshape(*bits.shape[:-1], 120)[..., ORDER]


def encode(message: Message, cell: int, frame_number: int) -> Any:
    bits = np.array([int(bit) for bit in f"{message.in_frame(frame_number).with_crc():040b}"])
    return np.tile(_codewords(bits), 4) * _scrambler(cell, frame_number)


def gathered(soft: Any, cell: int, frame_number: Any) -> Any:
    """From [..., 480] soft bits to those of the codeword, which a frame repeats four times."""
    return (soft * _scrambler(cell, frame_number)).reshape(*soft.shape[:-1], 4, 120).sum(axis=-2)


def _viterbi(soft: Any) -> Any:
    """[word, 40] bits. A tail-biting code has no known start, so it goes round twice."""
    steps = soft[:, np.argsort(ORDER)].reshape(-1, 40, 3)
    metrics, choices, words = np.zeros((len(soft), 64)), [], np.arange(len(soft))
    for step in range(-20, 60):
        paths = (np.tile(metrics, 2) + steps[:, step % 40] @ _OUTPUTS.T).reshape(-1, 64, 2)
        choices.append(paths[..., 1] > paths[..., 0])
        metrics = np.maximum(paths[..., 0], paths[..., 1])
    state, bits = metrics.argmax(axis=1), []
    for chosen in reversed(choices):
        bits.append(state >> 5)
        state = (2 * state + chosen[words, state]) % 64
    return np.transpose(bits[::-1][20:60])


def decode(soft: Any, ports: int) -> tuple[int, Message | None]:
    """Of [guess, 120] soft bits, the guess that fits a codeword best, and its message. Those that
    pass their CRC come first; if none does, there is no message."""
    bits = _viterbi(soft)
    fits = np.sum(_codewords(bits) * soft, axis=1)
    values = bits @ (1 << np.arange(39, -1, -1))
    # A wrong guess passes a CRC of 16 bits now and then, but seldom fits nearly as well as the
    # best.
    for guess in np.argsort(-fits)[:8]:
        message = Message(int(values[guess]) >> 16, ports)
        if message.with_crc() == values[guess] and message.bits >> 21 < len(BANDWIDTHS):
            return int(guess), message
    return int(fits.argmax()), None
