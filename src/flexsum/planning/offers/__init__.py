"""Offers: exact ones of a fleet that is known, and from a log ones that hold with a probability."""

from flexsum.planning.offers._offer import offer
from flexsum.planning.offers._result import BID_DIRECTIONS, Offer, past_offers

__all__ = ["BID_DIRECTIONS", "Offer", "offer", "past_offers"]
