"""The two engines that run a scenario, and their random streams."""
