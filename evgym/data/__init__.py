"""Readers for users' files as they come: sessions, base load, prices, chargers and logs.

Each takes a path or a DataFrame, works out the layout, says what it understood, and raises
`evgym.InputError`, naming the option to set, where a file can be read in more than one way.
"""

from evgym.data.options import ReadOptions
from evgym.data.results import Records, Sessions, Values
from evgym.data.sessions import read_sessions

__all__ = ["ReadOptions", "Records", "Sessions", "Values", "read_sessions"]
