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

# These are constants, or fields if the kernel depends on x. A field's name starts with LOCAL.
KERNEL, LOCAL = ("diffusion", "speed", "jump_rate"), "local_"
FIELDS = ("log_w", "growth", "gauge", *(LOCAL + name for name in KERNEL))
CONSTANTS = (
    *(*KERNEL, "culling", "shift"),
    *("log_w_ahead", "inflow_ahead", "slope_ahead", "stiffness_ahead", "slope_behind", "stiffness_behind"),
)


@cache
def element(degree: int) -> Any:
    """Legendre polynomials: a lower degree is then the same space less its last modes."""
    return basix.ufl.element("DG", "interval", degree, lagrange_variant=basix.LagrangeVariant.legendre)


class _Terms:
    """The symbols and terms of the equations, at one degree."""

    def __init__(self, degree: int, modulated: bool) -> None:
        mesh = abstract_interval()
        space = ufl.FunctionSpace(mesh, element(degree))
        self.symbols = {name: ufl.Coefficient(space) for name in FIELDS}
        self.symbols |= {name: ufl.Constant(mesh) for name in CONSTANTS}
        self.trial, self.test = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.normal = ufl.FacetNormal(mesh)[0]
        self.penalty = 2 * (degree + 1) ** 2 * avg(1 / ufl.CellDiameter(mesh))
        self.dx = ufl.dx(mesh, degree=2 * degree + 7)
        self.D, self.v, jump_rate = (self.symbols[LOCAL * modulated + name] for name in KERNEL)
        self.modulated = modulated
        self.w = exp(self.symbols["log_w"])
        self.net_growth = self.symbols["growth"] - jump_rate

    def jump(self, f: Any) -> Any:
        """The value to the left of a vertex, less that to its right."""
        return 2 * avg(f * self.normal)

    def curvature(self, f: Any, f_slope: Any, q: Any, q_slope: Any) -> ufl.Form:
        """f″, tested by q."""
        f_jump, q_jump = self.jump(f), self.jump(q)
        coupling = avg(f_slope) * q_jump + avg(q_slope) * f_jump - self.penalty * f_jump * q_jump
        return -f_slope * q_slope * self.dx + coupling * ufl.dS

    def damping(self, f_jump: Any, characteristic: Any) -> ufl.Form:
        """What turns the mean of both sides of a vertex into the value from upwind."""
        return -abs(avg(characteristic)) / 2 * f_jump * self.jump(self.test) * ufl.dS

    def escape(self, velocity: Any, decay: Any) -> Any:
        """The outward flux of the solution of D f″ + velocity·f′ = decay·f that vanishes beyond an end."""
        return velocity * self.normal / 2 + sqrt(ufl.max_value(velocity**2 / 4 + self.D * decay, 0))

    def fixation(self) -> ufl.Form:
        """0 = D(θ″ + θ′²) − vθ′ + g − μ − w, for θ = ln w. At each end w → 0, or ahead w → g."""
        theta, q, D, v, known = self.symbols["log_w"], self.test, self.D, self.v, self.symbols
        slope = theta.dx(0)
        velocity = 2 * D * slope - v
        behind, ahead = (
            side * (D * known[f"slope_{end}"] - known[f"stiffness_{end}"] * (slope - known[f"slope_{end}"]))
            for side, end in ((-1, "behind"), (1, "ahead"))
        )
        behind = ufl.conditional(
            ufl.gt(known["stiffness_behind"], 0), behind, -self.escape(-v, -self.net_growth)
        )
        ahead += known["inflow_ahead"] * ufl.min_value(v, 0) * (theta - known["log_w_ahead"])
        return (
            self.curvature(theta, slope, D * q, (D * q).dx(0))
            + ((D * slope - v) * slope + self.net_growth - self.w) * q * self.dx
            - self.jump(theta) * avg(velocity) * avg(q) * ufl.dS
            + self.damping(self.jump(theta), velocity)
            + ufl.conditional(ufl.lt(self.normal, 0), behind, ahead) * q * ufl.ds
        )

    def forward(self) -> ufl.Form:
        """A f = (D f)″ + (v f)′ + (g − μ − αw) f, for f = exp(gauge)·trial, tested by exp(−gauge)·test."""
        f, q, D, v = self.trial, self.test, self.D, self.v
        gauge_slope = self.symbols["gauge"].dx(0)
        growth, f_jump = self.net_growth - self.symbols["culling"] * self.w, self.jump(f)
        if self.modulated:
            # Where a factor jumps, so does f. It is D f that goes on, or without diffusion v f.
            carrier = ufl.conditional(ufl.gt(D, 0), D, abs(v)) + 1e-100
            f_jump = self.jump(carrier * f) / avg(carrier)
        return (
            self.curvature(D * f, (D * f).dx(0) + gauge_slope * D * f, q, q.dx(0) - gauge_slope * q)
            + ((v * f).dx(0) + (v * gauge_slope + growth) * f) * q * self.dx
            - self.jump(v * f) * avg(q) * ufl.dS
            + self.damping(f_jump, v + 2 * D * gauge_slope)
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
def line_forms(degree: int, modulated: bool = False) -> LineForms:
    terms = _Terms(degree, modulated)
    residual = terms.fixation()
    return LineForms(
        CompiledForm(residual, terms.symbols),
        terms.shifted(ufl.derivative(residual, terms.symbols["log_w"], terms.trial)),
        terms.shifted(terms.forward()),
    )
