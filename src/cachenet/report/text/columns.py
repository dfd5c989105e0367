"""Moved to `cachenet.text`."""

from cachenet.text import columns as columns
from cachenet.text import number as number
from cachenet.text import percent as percent
