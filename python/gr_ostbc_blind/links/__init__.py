"""Link descriptions: one immutable object that both ends of a link are given."""

from .base import FORMAT_VERSION, Link
from .delay import DelayLink
from .distributed import DistributedLink
from .files import PRESETS, get_preset, link_from_dict, load_link, save_link
from .flat import FlatLink
from .ofdm import OfdmLink

__all__ = [
    "FORMAT_VERSION", "PRESETS", "DelayLink", "DistributedLink", "FlatLink", "Link", "OfdmLink",
    "get_preset", "link_from_dict", "load_link", "save_link",
]  # fmt: skip
