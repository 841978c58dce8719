"""Turn a plan into the OCPP SetChargingProfile requests that make chargers follow it."""

from flexsum.integrations.ocpp._profiles import ChargingProfiles, charging_profiles

__all__ = ["ChargingProfiles", "charging_profiles"]
