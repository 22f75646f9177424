"""Users' own files: layouts, traces, gain matrices, and saved networks and allocations."""

from hetnet_gym.files.gains import read_gain_stack, read_gains
from hetnet_gym.files.layout import LAYOUT_OPTIONS, Layout, read_layout
from hetnet_gym.files.messages import LayoutNotice
from hetnet_gym.files.saved import load_allocation, load_network, save_allocation, save_network
from hetnet_gym.files.trace import Trace, read_trace

__all__ = [
    "LAYOUT_OPTIONS",
    "Layout",
    "LayoutNotice",
    "Trace",
    "load_allocation",
    "load_network",
    "read_gain_stack",
    "read_gains",
    "read_layout",
    "read_trace",
    "save_allocation",
    "save_network",
]
