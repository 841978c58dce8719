"""Where on which charger a profile goes, and the id that it has there."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from flexsum.common.errors import InputError
from flexsum.integrations.ocpp._stays import FleetRow, Stay

_INTEGERS = 2**31  # OCPP's integers are signed, and have 32 bits
_LONGEST_TRANSACTION = 36  # characters, in OCPP 2.x
# A profile id is a serial number times this, plus the connector. So the ids of two connectors
# cannot be the same, on any charger that has no more than this many.
_CONNECTORS = 128
_SERIALS = _INTEGERS // _CONNECTORS - 1


class Address(NamedTuple):
    """A stay's place on its charger, in the terms of one version of OCPP."""

    charger: str | None
    group: str | None  # only where no charger is named: connectors then count within the group
    connector: int  # the connectorId in 1.6, and the evseId later
    transaction: int | str | None
    placed: bool  # the row names a charger or a connector, so that others may share it

    @property
    def socket(self) -> tuple[str | None, str | None, int]:
        """The same for all stays that use one connector."""
        return self.charger, self.group, self.connector


def address_of(device: FleetRow, version: str) -> Address:
    """Check a row's address. ``evse`` and ``connector`` stand in for each other, and 1 for both."""
    columns = ("connector", "evse") if version == "1.6" else ("evse", "connector")
    column = next((name for name in columns if getattr(device, name) is not None), None)
    connector = 1 if column is None else _integer(getattr(device, column))
    if connector is None or connector < 1:
        raise InputError(
            f"{device}: {column} is {getattr(device, str(column))}. "
            f"Give the {column}'s number on its charger, counting from 1."
        )
    group = device.group if device.charger is None else None
    placed = device.charger is not None or column is not None
    return Address(device.charger, group, connector, _transaction(device, version), placed)


def _transaction(device: FleetRow, version: str) -> int | str | None:
    if (text := device.transaction) is None:
        return None
    if version != "1.6":
        if len(text) > _LONGEST_TRANSACTION:
            raise InputError(
                f"{device}: transaction has {len(text)} characters, and OCPP allows "
                f"{_LONGEST_TRANSACTION}."
            )
        return text
    if (number := _integer(text)) is None:
        raise InputError(
            f"{device}: transaction is {text!r}, and OCPP 1.6 needs a 32-bit whole number. "
            "Correct it, or use --version 2.0.1."
        )
    return number


def _integer(text: str) -> int | None:
    match = re.fullmatch(r"(-?[0-9]{1,10})(\.0*)?", text.strip())
    return int(match[1]) if match and abs(int(match[1])) < _INTEGERS else None


def profile_ids(stays: list[Stay], addresses: list[Address]) -> list[int]:
    """An id from 1 to 2**31 - 1 for each stay, which follows from its address alone.

    Stays have the same id only if they have the same address, since the charger can then hold
    only one of their profiles. Where the ids of two addresses on a charger would be the same, the
    one that arrives first keeps it, and the other takes the next that no stay has by right.
    """
    keys = [
        (address, None if address.placed or address.transaction is not None else stay.device.id)
        for stay, address in zip(stays, addresses, strict=True)
    ]
    by_arrival = sorted(range(len(keys)), key=lambda i: (stays[i].edges[0], repr(keys[i])))
    ids = {keys[i]: _natural_id(*keys[i]) for i in by_arrival}
    reserved = {(address.charger, number) for (address, _), number in ids.items()}
    taken = set()
    for key, number in ids.items():
        charger = key[0].charger
        if (charger, number) in taken:
            while (charger, number) in reserved:
                number = number % (_SERIALS * _CONNECTORS) + _CONNECTORS
            reserved.add((charger, number))
        taken.add((charger, number))
        ids[key] = number
    return [ids[key] for key in keys]


def _natural_id(address: Address, name: str | None) -> int:
    """``name`` is the id of a stay that has no address at all.

    A numeric transaction is added to the hash, so that nearby numbers never collide.
    """
    text = None if address.transaction is None else str(address.transaction)
    number = None if text is None else _integer(text)
    identity = [address.charger, address.group, name, text if number is None else 0]
    digest = hashlib.sha256(json.dumps(identity).encode()).digest()
    serial = 1 + (int.from_bytes(digest) + (number or 0)) % _SERIALS
    return serial * _CONNECTORS + address.connector % _CONNECTORS


def successions(stays: list[Stay], addresses: list[Address]) -> Iterator[tuple[int, int]]:
    """The positions of each stay and of the next to arrive on the same connector."""
    sharing = defaultdict(list)
    for i in sorted(range(len(stays)), key=lambda i: stays[i].edges[0]):
        if addresses[i].placed:
            sharing[addresses[i].socket].append(i)
    return (pair for queue in sharing.values() for pair in pairwise(queue))
