"""Peers, approximate methods and experiments. None of this is part of the package."""
