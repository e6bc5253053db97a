"""The questions that a study's emulator answers. Each is declared once, for Python, files, commands and stores."""

from tmsk_dist.questions import sensitivity, propagation, probability, best  # noqa: I001  # a study answers them in this order

__all__ = ["best", "probability", "propagation", "sensitivity"]
