"""Readers: bytes -> a table of text -> columns with a meaning -> kW, kWh and instants."""
