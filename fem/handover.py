"""Results as objects of DOLFINx and PETSc, for users who go on with their own forms and solvers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from tunedwaves.fem.fields import Piecewise
from tunedwaves.fem.line.forms import element
from tunedwaves.fem.line.operators import ForwardOperator
from tunedwaves.meshes.interval import Interval
from tunedwaves.meshes.square import create_square
from tunedwaves.meshes.wedge import create_upright_wedge
from tunedwaves.models.arrays import Floats
from tunedwaves.models.errors import InputError
from tunedwaves.models.units import Units

# Named values at rows of points.
type Sampler = Callable[[Floats], Mapping[str, Floats]]

# By dimension, the rule of `dx` is exact to twice the degree and this much more, for the exponentials.
_EXTRA_EXACTNESS = {1: 20, 2: 6, 3: -1}


def create_mesh(comm: MPI.Comm, breaks: Floats, order: int, *, square: bool) -> dolfinx.mesh.Mesh:
    """The wedge x ≥ y ≥ z, or else the square. No cell is inside out."""
    return create_square(comm, breaks) if square else create_upright_wedge(comm, breaks, order)


def interpolated(space: dolfinx.fem.FunctionSpace, fields: Sampler, breaks: Floats) -> dict[str, Any]:
    nodes = np.clip(space.tabulate_dof_coordinates()[:, : space.mesh.geometry.dim], breaks[0], breaks[-1])
    functions = {}
    for name, values in fields(nodes).items():
        functions[name] = dolfinx.fem.Function(space, name=name)
        functions[name].x.array[:] = values
    return functions


@dataclass(frozen=True, eq=False)
class DolfinxFields:
    """A distributed `mesh` in the user's units, and `functions` on it by name.

    Polynomials cannot follow a field over hundreds of decades, so the `functions` are logarithms and ratios.
    `fields[name]` gives one of them, or the UFL expression for a field itself: `fields["w"]` is exp(log_w).
    `dx` has a rule that suits these. The mesh holds one of `copies` mirror images of a symmetric moment.
    """

    mesh: dolfinx.mesh.Mesh
    functions: dict[str, dolfinx.fem.Function]
    dx: ufl.Measure
    copies: int

    @classmethod
    def of(
        cls, comm: MPI.Comm, breaks: Floats, order: int, degree: int, fields: Sampler, *, square: bool = False
    ) -> "DolfinxFields":
        """A field `f` must come as `log_f`, or as `f_ratio` and `log_f_scale`, or else be gentle."""
        mesh = create_mesh(comm, breaks, order, square=square)
        # On the square the solution is discontinuous, and Gauss points lie in one cell each.
        variant = basix.LagrangeVariant.gl_warped if square else basix.LagrangeVariant.gll_warped
        lagrange = basix.ufl.element("P", mesh.basix_cell(), degree, variant, discontinuous=square)
        functions = interpolated(dolfinx.fem.functionspace(mesh, lagrange), fields, breaks)
        dx = ufl.dx(mesh, degree=2 * degree + _EXTRA_EXACTNESS[order])
        return cls(mesh, functions, dx, 1 if square else math.factorial(order))

    @property
    def expressions(self) -> dict[str, ufl.core.expr.Expr]:
        """The fields whose logarithms or ratios the `functions` hold."""
        found = {}
        for name, function in self.functions.items():
            field = name.removeprefix("log_").removesuffix("_scale")
            if name == f"log_{field}_scale":
                found[field] = self.functions[f"{field}_ratio"] * ufl.exp(function)
                found[f"log_{field}"] = ufl.ln(abs(self.functions[f"{field}_ratio"])) + function
            elif name == f"log_{field}":
                found[field] = ufl.exp(function)
        return found

    def __getitem__(self, name: str) -> ufl.core.expr.Expr:
        if name not in (known := self.expressions | self.functions):
            raise KeyError(f"there is no field {name!r}; the fields are {', '.join(known)}")
        return known[name]

    def __repr__(self) -> str:
        return f"DolfinxFields({self.mesh.topology.cell_name()} mesh with {', '.join(self.functions)})"


@dataclass(frozen=True, eq=False)
class Operators:
    """The eigenproblem A ψ = λ B ψ in the user's units. Its modes are f = exp(gauge)·ψ.

    `A` is the weak form of exp(−gauge) (v∂ + M + g − αw) exp(gauge), with α = 2n/(n + 1) at this `order`.
    Without the gauge it would be so far from normal that its eigenvalues were lost to rounding. `B` is the
    mass matrix, which is diagonal. Both are distributed AIJ matrices, and are the caller's to destroy.
    The unknowns are the Legendre coefficients of ψ in `space`, cell by cell from the left.
    """

    A: PETSc.Mat
    B: PETSc.Mat
    gauge: dolfinx.fem.Function
    order: int
    _interval: Interval

    @classmethod
    def of(cls, operator: ForwardOperator, log_w: Piecewise, order: int, units: Units) -> "Operators":
        """Collective, from the operator in reduced units."""
        line = operator.space
        blocks = operator.create_matrix()
        operator.assemble(blocks, log_w, order)
        matrix = blocks.convert("aij", PETSc.Mat())
        matrix.scale(units.rate * units.length)
        sizes = line.vector(np.repeat(line.cell_sizes[:, None] * units.length, line.modes, axis=1))
        mass = PETSc.Mat().createAIJ(matrix.getSizes(), nnz=(1, 0), comm=line.comm)
        mass.setDiagonal(sizes)
        mass.assemble()
        blocks.destroy()
        sizes.destroy()
        # The line's own mesh is in reduced units, and passes to the next solve.
        interval = Interval(line.breaks * units.length, line.comm)
        space = dolfinx.fem.functionspace(interval.mesh, element(line.degree))
        gauge = _on_line(space, interval, operator.gauge.coefficients, "gauge")
        return cls(matrix, mass, gauge, order, interval)

    @property
    def space(self) -> dolfinx.fem.FunctionSpace:
        return self.gauge.function_space

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        return self._interval.mesh

    def function(self, vector: PETSc.Vec) -> dolfinx.fem.Function:
        """Collective: ψ as a function in `space`, from a vector such as `A.createVecRight()`."""
        if vector.getSize() != self.A.getSize()[1]:
            raise InputError(
                f"the vector has {vector.getSize()} entries, but A has {self.A.getSize()[1]} rows"
            )
        whole = np.concatenate(self._interval.comm.allgather(vector.array_r))
        return _on_line(self.space, self._interval, whole.reshape(len(self._interval.breaks) - 1, -1), "psi")

    def __repr__(self) -> str:
        size = self.A.getSize()[0]
        return f"Operators(A ψ = λ B ψ at order {self.order}, with {size:,} unknowns and f = exp(gauge)·ψ)"


def _on_line(space: dolfinx.fem.FunctionSpace, interval: Interval, coefficients: Floats, name: str) -> Any:
    function = dolfinx.fem.Function(space, name=name)
    function.x.array[space.dofmap.list] = coefficients[interval.local_cells]
    return function
