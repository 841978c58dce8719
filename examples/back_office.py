"""A small OCPP 1.6 back office that has `flexsum serve` plan a garage behind one fuse.

    pip install ocpp websockets
    flexsum serve &
    python examples/back_office.py    # chargers connect to ws://127.0.0.1:9000/CP-1 and so on

The profiles that the chargers hold keep the fuse at every instant, now and later, so the garage
stays safe whatever fails next:

- A charger counts at its full current, and starts no transaction, until it has accepted a default
  of 0 A and dropped the profiles of any earlier run.
- A new plan goes out in two rounds. First each car gets the lower of its old and its new profile.
  Only when all have accepted that does any car get more.
- A car whose charger rejects a profile, or does not answer, is planned around as a fixed load.
- Profiles never expire. While the service is down, a new car gets what the others leave.

It keeps its state in memory, so after a restart the cars that are there wait at 0 A until they plug
in again. It checks neither chargers nor drivers. A real one stores its state, and checks both.
"""

import asyncio
import http.client
import json
import logging
import os
import urllib.request
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise

from ocpp.exceptions import OCPPError
from ocpp.routing import after, on
from ocpp.v16 import ChargePoint, call, call_result
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed

LOG = logging.getLogger("back office")
VOLTS, LEAST_AMPS = 230, 6
SPARE_KWH = 0.2  # asked for beyond the need, since a profile arrives after its plan has begun
ROOM_KWH = 3.0  # a profile may allow this much more still, to keep 6 A: a full car stops anyway


@dataclass
class Site:
    """`chargers` gives each one's phases, as the fleet table spells them, and its amps."""

    fuse_amps: float
    chargers: dict[str, tuple[str, float]]

    def lines(self, charger):
        phases = self.chargers[charger][0]
        return [line for line in ("L1", "L2", "L3") if phases == "3" or line in phases]


# A profile is a list of (time, amps). Each holds until the next, and before the first it is 0.
def amps_at(profile, time):
    return next((amps for start, amps in reversed(profile) if start <= time), 0)


def combined(choose, profiles, now):
    """The profile that `choose` makes, at each instant from now on, of the amps of some others."""
    times = sorted({now} | {time for own in profiles for time, _ in own if time > now})
    levels = [(time, choose([amps_at(own, time) for own in profiles])) for time in times]
    return levels[:1] + [later for earlier, later in pairwise(levels) if later[1] != earlier[1]]


def profile_of(payload):
    schedule = payload["csChargingProfiles"]["chargingSchedule"]
    start, periods = (
        datetime.fromisoformat(schedule["startSchedule"]),
        schedule["chargingSchedulePeriod"],
    )
    return [(start + timedelta(seconds=own["startPeriod"]), own["limit"]) for own in periods]


@dataclass(eq=False)
class Stay:
    transaction: int
    charger: str
    connector: int
    departure: datetime
    full_wh: float  # what the meter will show when the car has its energy
    meter_wh: float
    metered_at: datetime
    held: list = field(default_factory=list)  # the most that its charger may be allowing
    unsure: list | None = None  # a profile that was sent, and got no answer


class BackOffice:
    """`wish(id_tag, now)` gives a driver's departure and kWh, and `prices(now)` the price rows."""

    def __init__(self, site, service, wish, prices, clock=lambda: datetime.now(UTC)):
        self.site, self.service, self.wish, self.prices = site, service, wish, prices
        self.now = lambda: clock().replace(microsecond=0)
        self.links, self.stays, self.confirmed = {}, {}, set()
        self.transactions = count(int(self.now().timestamp()) % 2**30)  # not those of a past run
        self.events = asyncio.Queue()
        self.timeout = 30  # seconds, for a charger's answer

    async def connect(self, socket):
        """The handler of a websockets server."""
        name = socket.request.path.strip("/")
        if name in self.site.chargers:
            self.links[name] = Link(name, socket, self)
            self.events.put_nowait("connection")
            with suppress(ConnectionClosed):
                await self.links[name].start()

    async def run(self):
        """Plan after each event, and once for all that came in the meantime."""
        while True:
            events = [await self.events.get()]
            events += [self.events.get_nowait() for _ in range(self.events.qsize())]
            for name in self.links.keys() - self.confirmed:
                if await self.links[name].reset():
                    self.confirmed.add(name)
            await self.replan()
            for _ in events:
                self.events.task_done()

    def unconfirmed(self, now):
        """A stay at full current for each charger of which nothing is known."""
        end = now + timedelta(days=1)
        return [
            Stay(0, name, 1, end, 0, 0, now, [(now, amps), (end, 0)])
            for name, (_, amps) in self.site.chargers.items()
            if name not in self.confirmed
        ]

    async def replan(self):
        fixed = set()
        while True:
            now, stays = self.now(), list(self.stays.values())
            free = [own for own in stays if own not in fixed and own.departure > now]
            try:
                loads = [own for own in stays if own in fixed] + self.unconfirmed(now)
                wanted = await self.plan(free, loads, now)
            except (OSError, ValueError, http.client.HTTPException) as error:
                LOG.warning("There is no plan: %s", error)
                return await self.share_what_is_left(free)
            failed = await self.send_all(
                {own: combined(min, [own.held, new], now) for own, new in wanted.items()}
            )
            if not failed and not (failed := await self.send_all(wanted)):
                return
            fixed |= failed

    async def plan(self, free, fixed, now):
        """A profile for each of the `free` stays, from the service."""
        if not free:
            return {}
        devices = [self.row_of(stay, now) for stay in free]
        for stay in fixed:
            phases, periods = self.site.chargers[stay.charger][0], combined(max, [stay.held], now)
            devices += [
                {
                    "kind": "load",
                    "phases": phases,
                    "arrival": start,
                    "departure": end,
                    "max_kw": self.kw(stay, amps),
                }
                for (start, amps), (end, _) in pairwise(periods)
                if amps
            ]
        options = {
            "now": now,
            "limit_amps": self.site.fuse_amps,
            "fill": "last-day",
            "time_limit": 10,
        }
        body = {
            "devices": devices,
            "prices": self.prices(now),
            "options": options,
            "ocpp": {"unit": "A"},
        }
        answer = await asyncio.to_thread(self.post, body)
        found = {line["id"]: profile_of(line["payload"]) for line in answer["charging_profiles"]}
        return {stay: found[f"car-{stay.transaction}"] for stay in free}

    def post(self, body):
        headers = {"Content-Type": "application/json"}
        if token := os.environ.get("FLEXSUM_TOKEN"):
            headers["Authorization"] = f"Bearer {token}"
        data = json.dumps(body, default=datetime.isoformat).encode()
        request = urllib.request.Request(f"{self.service}/v1/schedule", data, headers)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=30) as response:
            return json.load(response)

    def kw(self, stay, amps):
        return amps * len(self.site.lines(stay.charger)) * VOLTS / 1000

    def row_of(self, stay, now):
        phases, amps = self.site.chargers[stay.charger]
        # Since the last reading the car has drawn at most what it was allowed.
        periods = [own for own in combined(max, [stay.held], stay.metered_at) if own[0] < now]
        since = sum(
            self.kw(stay, own) * (end - start) / timedelta(hours=1)
            for (start, own), (end, _) in pairwise([*periods, (now, 0)])
        )
        left = (stay.full_wh - stay.meter_wh) / 1000
        need = max(left - since, 0) + SPARE_KWH if left > 0 else 0
        return {
            "id": f"car-{stay.transaction}",
            "charger": stay.charger,
            "connector": stay.connector,
            "transaction": stay.transaction,
            "phases": phases,
            "max_a": amps,
            "min_a": LEAST_AMPS,
            "departure": stay.departure,
            "initial_kwh": 0,
            "target_kwh": need,
            "target_max_kwh": need + ROOM_KWH * (need > 0),
        }

    async def share_what_is_left(self, stays):
        """Without the service: a car that has no profile yet gets what the others leave."""
        await self.send_all({own: own.unsure for own in stays if own.unsure})
        for stay in sorted((own for own in stays if not own.held), key=lambda own: own.departure):
            now = self.now()
            others = [*self.stays.values(), *self.unconfirmed(now)]
            rooms = [[(now, self.site.chargers[stay.charger][1]), (stay.departure, 0)]]
            for line in self.site.lines(stay.charger):
                on_line = [own.held for own in others if line in self.site.lines(own.charger)]
                rooms.append(combined(lambda amps: self.site.fuse_amps - sum(amps), on_line, now))
            whole = combined(lambda amps: int(min(amps)) * (min(amps) >= LEAST_AMPS), rooms, now)
            await self.send(stay, whole)

    async def send_all(self, profiles):
        """Returns the stays whose chargers did not accept."""
        accepted = await asyncio.gather(*map(self.send, profiles, profiles.values()))
        return {stay for stay, done in zip(profiles, accepted, strict=True) if not done}

    async def send(self, stay, profile):
        now = self.now()
        if combined(max, [profile], now) == combined(max, [stay.held], now) and not stay.unsure:
            return True
        before, stay.held = stay.held, combined(max, [stay.held, profile], now)
        phases = len(self.site.lines(stay.charger))
        status = await self.links[stay.charger].set_profile(
            stay.connector, profile, phases, stay.transaction
        )
        if status == "Accepted":
            stay.held, stay.unsure = profile, None
        elif status is None:  # the charger may hold either
            stay.unsure = profile
        else:
            stay.held = before
        return status == "Accepted" or stay.transaction not in self.stays


class Link(ChargePoint):
    """The connection to one charger."""

    def __init__(self, name, socket, office):
        super().__init__(name, socket, response_timeout=office.timeout)
        self.office = office

    async def set_profile(self, connector, profile, phases, transaction=None):
        """The charger's status, or None if it gave none. A connector's profiles share one id."""
        start = profile[0][0]
        periods = [
            {
                "startPeriod": int((time - start).total_seconds()),
                "limit": amps,
                "numberPhases": phases,
            }
            for time, amps in profile
        ]
        content = {
            "chargingProfileId": 1 + connector,
            "stackLevel": 0,
            "chargingProfilePurpose": "TxProfile" if transaction else "TxDefaultProfile",
            "chargingProfileKind": "Absolute",
            "transactionId": transaction,
            "chargingSchedule": {
                "startSchedule": start.isoformat(),
                "chargingRateUnit": "A",
                "chargingSchedulePeriod": periods,
            },
        }
        return await self.status_of(call.SetChargingProfile(connector, content))

    async def status_of(self, request):
        try:
            return (await self.call(request, suppress=False)).status
        except (TimeoutError, ConnectionClosed, OCPPError):
            return None

    async def reset(self):
        """Whether it now gives every car 0 A."""
        nothing = [(self.office.now() - timedelta(days=1), 0)]
        if await self.set_profile(0, nothing, 3) != "Accepted":
            return False
        clear = call.ClearChargingProfile(charging_profile_purpose="TxProfile")
        return await self.status_of(clear) is not None

    @on("BootNotification")
    def boot(self, **_):
        return call_result.BootNotification(self.office.now().isoformat(), 900, "Accepted")

    @on("Heartbeat")
    def heartbeat(self):
        return call_result.Heartbeat(self.office.now().isoformat())

    @on("StatusNotification")
    def status(self, **_):
        return call_result.StatusNotification()

    @on("Authorize")
    def authorize(self, **_):
        return call_result.Authorize(
            {"status": "Accepted" if self.id in self.office.confirmed else "Blocked"}
        )

    @on("StartTransaction")
    def start_transaction(self, connector_id, id_tag, meter_start, **_):
        office, number = self.office, next(self.office.transactions)
        if self.id not in office.confirmed:
            return call_result.StartTransaction(number, {"status": "Blocked"})
        departure, kwh = office.wish(id_tag, now := office.now())
        meter = meter_start + 1000 * kwh, meter_start, now
        office.stays[number] = Stay(number, self.id, connector_id, departure, *meter)
        return call_result.StartTransaction(number, {"status": "Accepted"})

    @on("MeterValues")
    def meter_values(self, meter_value, transaction_id=None, **_):
        stay, energy = self.office.stays.get(transaction_id), "Energy.Active.Import.Register"
        for sample in meter_value[-1]["sampled_value"] if stay else ():
            if sample.get("measurand", energy) == energy and "phase" not in sample:
                stay.meter_wh = float(sample["value"]) * (
                    1000 if sample.get("unit") == "kWh" else 1
                )
                stay.metered_at = datetime.fromisoformat(meter_value[-1]["timestamp"])
        return call_result.MeterValues()

    @on("StopTransaction")
    def stop_transaction(self, transaction_id, **_):
        self.office.stays.pop(transaction_id, None)
        return call_result.StopTransaction()

    # Each of these is a reason to plan. A heartbeat makes up for whatever failed before.
    @after("BootNotification")
    def after_boot(self, **_):
        self.office.events.put_nowait("boot")

    @after("StartTransaction")
    def after_start(self, **_):
        self.office.events.put_nowait("arrival")

    @after("StopTransaction")
    def after_stop(self, **_):
        self.office.events.put_nowait("departure")

    @after("Heartbeat")
    def after_heartbeat(self):
        self.office.events.put_nowait("heartbeat")


async def main():
    site = Site(32, {"CP-1": ("3", 16), "CP-2": ("3", 16), "CP-3": ("L1", 32), "CP-4": ("L2", 32)})

    def wish(id_tag, now):
        return now + timedelta(hours=10), 20

    def prices(now):
        hours = [now.replace(minute=0, second=0) + timedelta(hours=k) for k in range(48)]
        return [{"time": own, "price_per_kwh": 0.1 if own.hour < 5 else 0.3} for own in hours]

    office = BackOffice(site, "http://127.0.0.1:8000", wish, prices)
    async with serve(office.connect, "127.0.0.1", 9000, subprotocols=["ocpp1.6"]):
        await office.run()


if __name__ == "__main__":
    asyncio.run(main())
