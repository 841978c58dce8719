"""Simulated OCPP 1.6 chargers, with their cars and the fuse above them, on a clock of their own."""

import asyncio
from dataclasses import dataclass
from datetime import datetime, timedelta

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call, call_result

SECOND = timedelta(seconds=1)


@dataclass
class Car:
    """Hours count from the garage's start. It `says` when it will leave, and `leaves` at will."""

    charger: str
    comes: float
    says: float
    leaves: float
    kwh: float
    got: float = 0.0


def period_starts(profile):
    schedule = profile["charging_schedule"]
    start = datetime.fromisoformat(schedule["start_schedule"])
    return [start + own["start_period"] * SECOND for own in schedule["charging_schedule_period"]]


def limit_of(profile, time):
    """The amps of a profile, or None where it has not begun or has expired."""
    schedule, starts = profile["charging_schedule"], period_starts(profile)
    valid = [
        datetime.fromisoformat(profile.get(key, time.isoformat()))
        for key in ("valid_from", "valid_to")
    ]
    over = "duration" in schedule and time >= starts[0] + schedule["duration"] * SECOND
    if time < starts[0] or over or not valid[0] <= time <= valid[1]:
        return None
    return float(
        schedule["charging_schedule_period"][sum(own <= time for own in starts) - 1]["limit"]
    )


class Charger(ChargePoint):
    """One connector. A `fault` is "rejects"; "silent", when it obeys but does not answer; or
    "deaf", when it does neither.
    """

    def __init__(self, name, socket, garage, lines, amps):
        super().__init__(name, socket)
        self.garage, self.lines, self.amps = garage, lines, amps
        self.profiles, self.transaction, self.car, self.meter_wh = [], None, None, 0.0
        self.fault, self.faults = None, 0

    async def _send(self, message):
        if not (self.fault in ("silent", "deaf") and message.startswith("[3")):
            await super()._send(message)

    @on("SetChargingProfile")
    def set_profile(self, connector_id, cs_charging_profiles):
        self.garage.advance(self.garage.now + SECOND)  # a message takes time
        new, self.faults = cs_charging_profiles, self.faults + (self.fault is not None)
        starts = [
            own["start_period"] for own in new["charging_schedule"]["charging_schedule_period"]
        ]
        valid = starts[0] == 0 and starts == sorted(set(starts))
        if new["charging_profile_purpose"] == "TxProfile":
            valid &= connector_id == 1 and new.get("transaction_id") == self.transaction is not None
        if not valid or self.fault in ("rejects", "deaf"):
            return call_result.SetChargingProfile("Rejected")

        def place(connector, own):
            return connector, own["charging_profile_purpose"], own["stack_level"]

        self.profiles = [
            old
            for old in self.profiles
            if place(*old) != place(connector_id, new)
            and old[1]["charging_profile_id"] != new["charging_profile_id"]
        ] + [(connector_id, new)]
        self.garage.check_from_now_on()
        return call_result.SetChargingProfile("Accepted")

    @on("ClearChargingProfile")
    def clear(self, charging_profile_purpose):
        before = len(self.profiles)
        self.profiles = [
            own
            for own in self.profiles
            if own[1]["charging_profile_purpose"] != charging_profile_purpose
        ]
        return call_result.ClearChargingProfile(
            "Accepted" if len(self.profiles) < before else "Unknown"
        )

    def allowed(self, time):
        """A transaction's profile beats a default, and a connector's default the charger's."""
        ranked = [
            (own["charging_profile_purpose"] == "TxProfile", connector, own["stack_level"], amps)
            for connector, own in self.profiles
            if (amps := limit_of(own, time)) is not None
        ]
        amps = min(max(ranked)[-1], self.amps) if ranked else self.amps
        return amps if self.car and amps >= 6 else 0.0

    async def plug_in(self, car, tag):
        self.car = car
        self.garage.check_from_now_on()
        start = call.StartTransaction(1, tag, int(self.meter_wh), self.garage.now.isoformat())
        answer = await self.call(start)
        assert answer.id_tag_info["status"] == "Accepted"
        self.transaction = answer.transaction_id

    async def unplug(self):
        ended, self.car, self.transaction = self.transaction, None, None
        self.profiles = [
            own for own in self.profiles if own[1]["charging_profile_purpose"] != "TxProfile"
        ]
        await self.call(
            call.StopTransaction(int(self.meter_wh), self.garage.now.isoformat(), ended)
        )

    async def report(self):
        sample = {
            "timestamp": self.garage.now.isoformat(),
            "sampledValue": [{"value": f"{self.meter_wh:.1f}"}],
        }
        await self.call(call.MeterValues(1, [sample], self.transaction))


class Garage:
    """`worst` is the highest current on any line that the chargers' profiles have ever allowed."""

    def __init__(self, start):
        self.now, self.chargers, self.worst, self.tasks = start, {}, 0.0, []

    async def add(self, name, socket, lines, amps):
        self.chargers[name] = charger = Charger(name, socket, self, lines, amps)
        self.tasks.append(asyncio.create_task(charger.start()))
        await charger.call(call.BootNotification("simulated", "flexsum"))

    def changes(self):
        held = (own for charger in self.chargers.values() for _, own in charger.profiles)
        return sorted({self.now} | {t for own in held for t in period_starts(own) if t > self.now})

    def check_from_now_on(self):
        """As if no other message ever came, and no car left or filled up."""
        for time in self.changes():
            amps = [(own.lines, own.allowed(time)) for own in self.chargers.values()]
            for line in "123":
                self.worst = max(self.worst, sum(own for lines, own in amps if line in lines))

    def advance(self, until):
        for time in [*(own for own in self.changes()[1:] if own < until), max(until, self.now)]:
            hours = (time - self.now) / timedelta(hours=1)
            for own in (own for own in self.chargers.values() if own.car):
                kwh = min(
                    own.allowed(self.now) * 0.23 * len(own.lines) * hours, own.car.kwh - own.car.got
                )
                own.car.got, own.meter_wh = own.car.got + kwh, own.meter_wh + 1000 * kwh
            self.now = time
