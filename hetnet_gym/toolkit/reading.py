"""The part of the toolkit that reads a user's table."""

from hetnet_gym.files.columns import simplify
from hetnet_gym.files.limits import Extent
from hetnet_gym.files.messages import FileError, quoted, reading
from hetnet_gym.files.tables import named_columns
from hetnet_gym.files.text import scan_text
from hetnet_gym.files.values import BadValue, Numbers
