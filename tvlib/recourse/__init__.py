"""The recourse function (1.8) of a two-stage stochastic program, for many scenarios at once."""

from tvlib.recourse.function import Recourse

__all__ = ["Recourse"]
