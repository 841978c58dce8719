"""The example back office, the service and simulated chargers, through a night on a fast clock."""

import asyncio
import runpy
from contextlib import AsyncExitStack, ExitStack
from datetime import UTC, datetime, timedelta

import pytest
from ocpp.v16 import call
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from tests.cli.support import EXAMPLES
from tests.service.chargers import Car, Garage
from tests.service.support import Service

EXAMPLE = runpy.run_path(str(EXAMPLES / "back_office.py"))
START, FUSE = datetime(2026, 1, 13, 12, tzinfo=UTC), 32
CHARGERS = {
    "a": ("3", 16),
    "b": ("3", 32),
    "c": ("L1", 32),
    "d": ("L1", 16),
    "e": ("L2L3", 16),
    "f": ("L2", 32),
}


def day():
    """The cheap hours are from 13 to 16, so the cars fill the fuse then, and are moved about."""
    return [
        Car("a", 0.2, 3.1, 3.1, 15),
        Car("b", 4.1, 19, 19, 35),
        Car("c", 4.6, 18.4, 21, 18),  # leaves late
        Car("a", 5.3, 19.5, 19.5, 20),  # its charger rejects profiles for a while
        Car("e", 6.05, 18, 9.7, 15),  # leaves early
        Car("d", 7.4, 17.2, 17.2, 9),  # its charger falls silent for a while
        Car("f", 8.2, 8.9, 8.9, 4),  # comes and goes while the service is dead
        Car("f", 12.6, 16.1, 16.1, 14),  # needs the cheap hours that the others have been given
        Car("e", 13.4, 15.3, 15.3, 8),
        Car("c", 21.2, 23.8, 23.8, 12),
    ]


def time_at(hours):
    return START + timedelta(minutes=round(60 * hours))


def prices(_):
    return [{"time": time_at(h), "price_per_kwh": 0.1 + 0.02 * abs(h - 14)} for h in range(30)]


async def through_the_day(cars, url, happenings, office_class):
    garage = Garage(START)

    def wish(tag, _):
        return time_at(cars[int(tag)].says), cars[int(tag)].kwh

    office = office_class(EXAMPLE["Site"](FUSE, CHARGERS), url, wish, prices, lambda: garage.now)
    office.timeout = 0.5

    async def settle():
        await garage.chargers["b"].report()  # after which the office has seen all that came before
        done = asyncio.create_task(office.events.join())
        await asyncio.wait([done, planning], return_when=asyncio.FIRST_COMPLETED)
        assert not planning.done(), planning.exception()

    async with AsyncExitStack() as stack:
        server = await stack.enter_async_context(
            serve(office.connect, "127.0.0.1", 0, subprotocols=["ocpp1.6"])
        )
        planning, port = asyncio.create_task(office.run()), server.sockets[0].getsockname()[1]
        for name, (phases, amps) in CHARGERS.items():
            link = connect(
                f"ws://127.0.0.1:{port}/{name}",
                subprotocols=["ocpp1.6"],
                proxy=None,
                ping_interval=None,
            )
            await garage.add(
                name,
                await stack.enter_async_context(link),
                "123" if phases == "3" else phases.replace("L", ""),
                amps,
            )
        await settle()
        beats = range(int(max(car.leaves for car in cars)) + 1)
        for hours in sorted(
            {*beats, *happenings, *(own for car in cars for own in (car.comes, car.leaves))}
        ):
            garage.advance(time_at(hours))
            await asyncio.to_thread(happenings.get(hours, lambda _: None), garage.chargers)
            for charger in (own for own in garage.chargers.values() if own.car):
                await charger.report()
            for tag, car in enumerate(cars):
                if car.leaves == hours:
                    await garage.chargers[car.charger].unplug()
                if car.comes == hours:
                    await garage.chargers[car.charger].plug_in(car, str(tag))
            if hours in beats:
                await garage.chargers["b"].call(call.Heartbeat())
            await settle()
        for task in (planning, *garage.tasks):
            task.cancel()
    return garage


def faulty(name, fault):
    return lambda chargers: setattr(chargers[name], "fault", fault)


@pytest.fixture(scope="module")
def first():
    with Service() as running:
        yield running


def test_a_lost_profile_is_sent_again(first):
    cars = [Car("a", 0.1, 2.4, 2.4, 22)]
    happenings = {0.05: faulty("a", "deaf"), 0.2: faulty("a", None), 0.3: faulty("a", None)}
    cars += [Car("f", 0.3, 0.9, 0.9, 0)]
    asyncio.run(through_the_day(cars, first.url, happenings, EXAMPLE["BackOffice"]))
    assert cars[0].got == pytest.approx(22)


def test_a_restarted_back_office_clears_what_it_does_not_know(first):
    class Forgetful(EXAMPLE["BackOffice"]):
        async def replan(self):
            await super().replan()
            if self.now() < time_at(13.95) and self.stays:
                self.stays, self.confirmed = {}, set()

    cars = [Car("b", 13.9, 18, 18, 20), Car("c", 14.1, 14.9, 14.9, 5)]
    assert asyncio.run(through_the_day(cars, first.url, {}, Forgetful)).worst <= FUSE
    assert cars[1].got == pytest.approx(5)


def test_the_garage_notices_a_back_office_that_raises_before_it_lowers(first):
    class Hasty(EXAMPLE["BackOffice"]):
        async def replan(self):
            stays = list(self.stays.values())[::-1]
            for stay, profile in (await self.plan(stays, [], self.now())).items():
                await self.send(stay, profile)

    cars = [Car("b", 13.9, 18, 18, 20), Car("c", 14.1, 14.9, 14.9, 5)]
    assert asyncio.run(through_the_day(cars, first.url, {}, Hasty)).worst > FUSE + 6


def test_no_fuse_is_passed_and_punctual_cars_are_served(first):
    """It kills the service that the tests above use."""
    cars = day()
    with ExitStack() as stack:
        happenings = {
            8.05: lambda _: first.kill(),
            9.05: lambda _: stack.enter_context(Service(port=first.port)),
            12.5: faulty("a", "rejects"),
            13.3: faulty("d", "silent"),
            13.6: faulty("d", None),
            14.5: faulty("a", None),
        }
        garage = asyncio.run(through_the_day(cars, first.url, happenings, EXAMPLE["BackOffice"]))
    assert FUSE - 1 < garage.worst <= FUSE + 1e-6
    assert garage.chargers["a"].faults and garage.chargers["d"].faults
    served = [car for car in cars if car.leaves >= car.says]
    assert [car.got for car in served] == pytest.approx([car.kwh for car in served])
