"""Training unrolled networks with Lightning. Importing this package loads Lightning."""

from nfunroll.training.data import ProblemData
from nfunroll.training.family import Family
from nfunroll.training.module import UnrolledTraining
from nfunroll.training.run import train

__all__ = ["Family", "ProblemData", "UnrolledTraining", "train"]
