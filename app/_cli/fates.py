"""The options that ask for the fate of a mutation or a variant, and the usual formulas for a fixed size."""

from argparse import ArgumentParser, Namespace, _ArgumentGroup
from dataclasses import dataclass
from typing import Any

import tunedwaves
from tunedwaves._cli import options
from tunedwaves.models import checks
from tunedwaves.models.errors import InputError
from tunedwaves.models.model import Model


def add_fates(parser: ArgumentParser) -> _ArgumentGroup:
    """Read them with `Newcomers.of`."""
    fates = parser.add_argument_group("fates, relative to a neutral mutant")
    fates.add_argument(
        "--effect", type=float, action="append", help="how often a mutation of this effect fixes"
    )
    fates.add_argument("--cost", type=float, help="a direct cost to the growth rate of the variant")
    options.add_model(parser, "variant-", "a variant, such as a mutator; what is left out is as in the model")
    return fates


@dataclass(frozen=True)
class Newcomers:
    effects: list[float]
    variant: Model | None
    cost: float

    @classmethod
    def of(cls, args: Namespace, resident: Model) -> "Newcomers":
        variant = options.second_model(args, "variant-", resident)
        if variant is None and (args.cost is not None or getattr(args, "neutral_cost", False)):
            flag = "--neutral-cost" if args.cost is None else "--cost"
            raise InputError(f"{flag} needs a variant, such as --variant-kernel")
        effects = checks.finite_array("--effect", args.effect or []).tolist()
        return cls(effects, variant, checks.finite("--cost", args.cost or 0.0))

    def fates(self, result: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Their odds in a wave or a prediction, and the errors of these, by name."""
        found: dict[str, Any] = {}
        errors: dict[str, Any] = {}
        for table, odds in ((found, result.relative_fixation), (errors, result.relative_fixation_error)):
            if self.effects:
                table["relative_fixation_by_effect"] = {repr(each): odds(each) for each in self.effects}
            if self.variant is not None:
                table["relative_fixation"] = odds(self.variant, self.cost)
        return found, errors


def formulas(model: Model, size: float) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, formula in tunedwaves.speed_formulas(model, fixed_size=size).items():
        found.setdefault("formula" if formula.in_range else "formula_out_of_range", {})[name] = formula.speed
    return found
