"""The weak forms in one dimension, on discontinuous elements. The jumps' gain term is in `jump_term`.

Neighbouring cells are coupled by the symmetric interior penalty for diffusion and by upwinding for
transport, so one form serves every kernel, with diffusion or without.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import basix.ufl
import ufl
from ufl import avg, exp, sqrt

from tunedwaves.fem.compiler import CompiledForm
from tunedwaves.meshes.interval import abstract_interval

FIELDS = ("log_w", "growth", "gauge")
CONSTANTS = (
    *("diffusion", "speed", "jump_rate", "culling", "shift"),
    *("log_w_ahead", "slope_ahead", "slope_behind", "stiffness_behind"),
)


@cache
def element(degree: int) -> Any:
    """Legendre polynomials: a lower degree is then the same space less its last modes."""
    return basix.ufl.element("DG", "interval", degree, lagrange_variant=basix.LagrangeVariant.legendre)


class _Terms:
    """The symbols and terms of the equations, at one degree."""

    def __init__(self, degree: int) -> None:
        mesh = abstract_interval()
        space = ufl.FunctionSpace(mesh, element(degree))
        self.symbols = {name: ufl.Coefficient(space) for name in FIELDS}
        self.symbols |= {name: ufl.Constant(mesh) for name in CONSTANTS}
        self.trial, self.test = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.normal = ufl.FacetNormal(mesh)[0]
        self.penalty = 2 * (degree + 1) ** 2 * avg(1 / ufl.CellDiameter(mesh))
        self.dx = ufl.dx(mesh, degree=2 * degree + 7)
        self.D, self.v = self.symbols["diffusion"], self.symbols["speed"]
        self.w = exp(self.symbols["log_w"])
        self.net_growth = self.symbols["growth"] - self.symbols["jump_rate"]

    def jump(self, f: Any) -> Any:
        """The value to the left of a vertex, less that to its right."""
        return 2 * avg(f * self.normal)

    def diffusion(self, f: Any, f_slope: Any, q_slope: Any) -> ufl.Form:
        """D f″."""
        f_jump, q_jump = self.jump(f), self.jump(self.test)
        coupling = avg(f_slope) * q_jump + avg(q_slope) * f_jump - self.penalty * f_jump * q_jump
        return -self.D * f_slope * q_slope * self.dx + self.D * coupling * ufl.dS

    def upwinding(self, f: Any, velocity: Any, characteristic: Any) -> ufl.Form:
        """The part of velocity·f′ at the vertices, with f taken from upwind along the characteristic."""
        q = self.test
        return -self.jump(f) * (velocity * avg(q) + abs(characteristic) / 2 * self.jump(q)) * ufl.dS

    def escape(self, velocity: Any, decay: Any) -> Any:
        """The outward flux of the solution of D f″ + velocity·f′ = decay·f that vanishes beyond an end."""
        return velocity * self.normal / 2 + sqrt(ufl.max_value(velocity**2 / 4 + self.D * decay, 0))

    def fixation(self) -> ufl.Form:
        """0 = D(θ″ + θ′²) − vθ′ + g − μ − w, for θ = ln w. Behind w → 0, and ahead w → g."""
        theta, q, D, v = self.symbols["log_w"], self.test, self.D, self.v
        slope = theta.dx(0)
        velocity = 2 * D * avg(slope) - v
        stiffness, known_slope = self.symbols["stiffness_behind"], self.symbols["slope_behind"]
        sloping = stiffness * (slope - known_slope) - D * known_slope
        behind = ufl.conditional(ufl.gt(stiffness, 0), sloping, -self.escape(-v, -self.net_growth))
        ahead = D * self.symbols["slope_ahead"] + ufl.min_value(v, 0) * (theta - self.symbols["log_w_ahead"])
        return (
            self.diffusion(theta, slope, q.dx(0))
            + ((D * slope - v) * slope + self.net_growth - self.w) * q * self.dx
            + self.upwinding(theta, velocity, velocity)
            + ufl.conditional(ufl.lt(self.normal, 0), behind, ahead) * q * ufl.ds
        )

    def forward(self) -> ufl.Form:
        """A f = D f″ + v f′ + (g − μ − αw) f, for f = exp(gauge)·trial, tested by exp(−gauge)·test."""
        f, q, v = self.trial, self.test, self.v
        gauge_slope = self.symbols["gauge"].dx(0)
        f_slope, q_slope = f.dx(0) + gauge_slope * f, q.dx(0) - gauge_slope * q
        growth = self.net_growth - self.symbols["culling"] * self.w
        return (
            self.diffusion(f, f_slope, q_slope)
            + (v * f_slope + growth * f) * q * self.dx
            + self.upwinding(f, v, v + 2 * self.D * avg(gauge_slope))
            - self.escape(v, -growth) * f * q * ufl.ds
        )

    def shifted(self, operator: ufl.Form) -> CompiledForm:
        """The operator less `shift` times the identity."""
        return CompiledForm(operator - self.symbols["shift"] * self.trial * self.test * self.dx, self.symbols)


@dataclass(frozen=True)
class LineForms:
    residual: CompiledForm
    jacobian: CompiledForm
    forward: CompiledForm


@cache
def line_forms(degree: int) -> LineForms:
    terms = _Terms(degree)
    residual = terms.fixation()
    return LineForms(
        CompiledForm(residual, terms.symbols),
        terms.shifted(ufl.derivative(residual, terms.symbols["log_w"], terms.trial)),
        terms.shifted(terms.forward()),
    )
