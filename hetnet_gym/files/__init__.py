"""Users' own files: layouts, gain matrices, and saved networks and allocations."""

from hetnet_gym.files.layout import LAYOUT_OPTIONS, Layout, read_layout
from hetnet_gym.files.messages import LayoutNotice

__all__ = ["LAYOUT_OPTIONS", "Layout", "LayoutNotice", "read_layout"]
