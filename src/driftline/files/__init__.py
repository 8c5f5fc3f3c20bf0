"""Data files as people save them, read into a pandas frame or refused with the reason."""

from driftline.files.flags import add_options, options_from
from driftline.files.reader import read

__all__ = ["add_options", "options_from", "read"]
