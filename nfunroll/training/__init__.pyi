# The public names. __init__.py reads this file, and imports each on its first use.

from .codes import find_codes
from .data import ProblemData
from .family import Family
from .module import UnrolledTraining
from .run import train

__all__ = ["Family", "ProblemData", "UnrolledTraining", "find_codes", "train"]
