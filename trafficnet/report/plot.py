"""Matplotlib figures, as `trafficnet.plot`. Each draws on the axes `ax`, or on new ones."""

from trafficnet.report.figures import plot_acceptance as acceptance
from trafficnet.report.figures import plot_distribution as distribution
from trafficnet.report.figures import plot_learning_curve as learning_curve
from trafficnet.report.figures import plot_screening as screening
from trafficnet.report.traffic_figures import animate as animation
from trafficnet.report.traffic_figures import plot_fundamental_diagram as fundamental_diagram
from trafficnet.report.traffic_figures import plot_network as network
from trafficnet.report.traffic_figures import plot_time_space as time_space

__all__ = [
    "acceptance",
    "animation",
    "distribution",
    "fundamental_diagram",
    "learning_curve",
    "network",
    "screening",
    "time_space",
]
