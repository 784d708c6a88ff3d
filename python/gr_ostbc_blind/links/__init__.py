"""Link descriptions: one immutable object that both ends of a link are given."""

from .base import FORMAT_VERSION, Link
from .files import PRESETS, get_preset, link_from_dict, load_link, save_link
from .ofdm import OfdmLink
from .single_carrier import DelayLink, DistributedLink, FlatLink

__all__ = [
    "FORMAT_VERSION", "PRESETS", "DelayLink", "DistributedLink", "FlatLink", "Link", "OfdmLink",
    "get_preset", "link_from_dict", "load_link", "save_link",
]  # fmt: skip
