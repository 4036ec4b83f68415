"""Road networks in physical units, and their translation into cells."""

from trafficnet.roads.network import Demand, Link, Movement, Node, Phase, Roads, Signal

__all__ = ["Demand", "Link", "Movement", "Node", "Phase", "Roads", "Signal"]
