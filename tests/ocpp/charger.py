"""A charger for the tests: what it draws under a profile, and its side of the protocol."""

import asyncio
import json
from contextlib import suppress
from importlib import import_module

import numpy as np
import pandas as pd
from ocpp.routing import on
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve


def unpack(payload):
    """The connector, the profile and the schedule, in any version."""
    if "connectorId" in payload:
        profile = payload["csChargingProfiles"]
        return payload["connectorId"], profile, profile["chargingSchedule"]
    profile = payload["chargingProfile"]
    return payload["evseId"], profile, profile["chargingSchedule"][0]


def follow(payload, origin, minutes):
    """The kW that a car which never leaves may draw in each minute from ``origin``, at 230 V."""
    schedule = unpack(payload)[2]
    elapsed = (
        60 * np.arange(minutes) - (pd.Timestamp(schedule["startSchedule"]) - origin).total_seconds()
    )
    watts = np.zeros(minutes)
    for period in schedule["chargingSchedulePeriod"]:
        factor = 1 if schedule["chargingRateUnit"] == "W" else 230 * period["numberPhases"]
        watts[elapsed >= period["startPeriod"]] = factor * period.get(
            "limit", period.get("setpoint")
        )
    assert "duration" not in schedule and "validTo" not in unpack(payload)[1]  # it would lapse
    return watts / 1000


async def send(payloads, version, package, most):
    """Play the back office to a charge point on loopback, and return its answers."""
    library = import_module(f"ocpp.{package}")
    results = import_module(f"ocpp.{package}.call_result")

    class Charger(library.ChargePoint):
        @on("SetChargingProfile")
        def set_profile(self, cs_charging_profiles=None, charging_profile=None, **_):
            schedule = (cs_charging_profiles or charging_profile)["charging_schedule"]
            schedule = schedule if cs_charging_profiles else schedule[0]
            fits = len(schedule["charging_schedule_period"]) <= most
            return results.SetChargingProfile(status="Accepted" if fits else "Rejected")

    connected = asyncio.Queue()

    async def back_office(socket):
        await connected.put(socket)
        await socket.wait_closed()

    protocols = [f"ocpp{version}"]
    async with (
        asyncio.timeout(60),
        serve(back_office, "127.0.0.1", 0, subprotocols=protocols) as server,
    ):
        address = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/charger"
        async with connect(address, subprotocols=protocols, proxy=None) as socket:
            listening = asyncio.create_task(Charger("charger", socket).start())
            office, answers = await connected.get(), []
            for number, payload in enumerate(payloads):
                await office.send(json.dumps([2, str(number), "SetChargingProfile", payload]))
                kind, _, answer, *details = json.loads(await office.recv())
                answers.append(answer["status"] if kind == 3 else (answer, details))
            listening.cancel()
            with suppress(asyncio.CancelledError):
                await listening
    return answers
