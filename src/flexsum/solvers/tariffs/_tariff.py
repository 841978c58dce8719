"""A tariff is a sum of cost terms, each of which states itself as part of a linear programme."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flexsum.common.arrays import Floats
from flexsum.solvers.tariffs._energy import EnergyCharge
from flexsum.solvers.tariffs._term import CostTerm


@dataclass(frozen=True, eq=False)
class Tariff:
    """What a fleet pays for its profile.

    Attributes:
        energy: The price of energy.
        charges: All other terms, such as a demand charge.
        wear_weight: How much the devices' own cost of wear counts.
    """

    energy: EnergyCharge
    charges: tuple[CostTerm, ...] = ()
    wear_weight: float = 1.0

    @classmethod
    def linear(cls, price: Floats, wear_weight: float = 1.0) -> Tariff:
        """One price for each step."""
        return cls(EnergyCharge(price), (), wear_weight)

    @property
    def terms(self) -> tuple[CostTerm, ...]:
        return self.energy, *self.charges

    @property
    def is_linear(self) -> bool:
        return self.energy.is_linear and not self.charges

    def remaining(self, past: Floats, steps: int) -> Tariff:
        """The tariff of the next `steps`, once the fleet has drawn the profile `past`."""
        charges = tuple(charge.remaining(past, steps) for charge in self.charges)
        return replace(self, energy=self.energy.remaining(past, steps), charges=charges)
