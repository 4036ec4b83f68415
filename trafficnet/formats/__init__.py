"""Scenario files, result files, and the network formats of other programs."""
