"""Schemes: each is one numerical method, which carries out some of the operations of `Dynamics`."""

from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.dynamics.schemes.black_box import BlackBoxSteps
from msfilter_core.dynamics.schemes.euler import Euler
from msfilter_core.dynamics.schemes.grid import Grid
from msfilter_core.dynamics.schemes.leap import Leap, NestedLeap, StationaryLeap
from msfilter_core.dynamics.schemes.multiscale import MultiscaleIntegrator
from msfilter_core.dynamics.schemes.nested_ssa import NestedSSA
from msfilter_core.dynamics.schemes.quadrature import Quadrature
from msfilter_core.dynamics.schemes.runge_kutta import RungeKutta
from msfilter_core.dynamics.schemes.ssa import SSA
from msfilter_core.dynamics.schemes.stationary_ssa import StationarySSA

SCHEMES: list[type[Scheme]] = [
    Euler,
    RungeKutta,
    MultiscaleIntegrator,
    Quadrature,
    Grid,
    SSA,
    NestedSSA,
    StationarySSA,
    Leap,
    NestedLeap,
    StationaryLeap,
    BlackBoxSteps,
]
"""Of those that apply and offer an operation, the last carries it out."""
