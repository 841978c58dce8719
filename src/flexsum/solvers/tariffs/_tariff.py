"""A tariff is a sum of cost terms, each of which states itself as part of a linear programme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from flexsum.common.arrays import Floats, Ints
from flexsum.solvers.tariffs._charge import Charge
from flexsum.solvers.tariffs._energy import EnergyCharge


@dataclass(frozen=True, eq=False)
class Tariff:
    """What a fleet pays for its profile.

    Attributes:
        energy: The price of energy.
        charges: All other terms, such as a demand charge.
        wear_weight: How much the devices' own costs count: their wear, less what they store.
    """

    energy: EnergyCharge
    charges: tuple[Charge, ...] = ()
    wear_weight: float = 1.0

    @classmethod
    def linear(cls, price: Floats, wear_weight: float = 1.0) -> Tariff:
        """One price for each step."""
        return cls(EnergyCharge(price), (), wear_weight)

    @property
    def is_linear(self) -> bool:
        return self.energy.is_linear and not self.charges

    @property
    def has_convex_charges(self) -> bool:
        return all(charge.hinges or charge.rates.is_convex for charge in self.charges)

    def at_nodes(self, nodes: Ints, numbers: Ints) -> Tariff:
        """With its charges at these ascending `nodes` only, which get new `numbers`."""
        charges = (charge.at_nodes(nodes, numbers) for charge in self.charges)
        return replace(self, charges=tuple(charge for charge in charges if len(charge.nodes)))

    def remaining(self, first: int, steps: int, drawn: Callable[[Ints], Floats]) -> Tariff:
        """For some `steps` from `first` on. `drawn` gives the energy of nodes until then."""
        charges = (charge.remaining(drawn(charge.nodes), steps) for charge in self.charges)
        energy = self.energy.during(slice(first, first + steps))
        return replace(self, energy=energy, charges=tuple(filter(None, charges)))
