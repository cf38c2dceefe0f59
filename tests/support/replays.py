"""Playing a log that is in memory into a fleet."""

from cellcache.inputs.options import LogOptions
from cellcache.replay.log_player import LogPlayer
from cellcache.studies.simulation.workloads import workload_of


def log_player_for(link, scenario, timeline):
    return LogPlayer(link, scenario, workload_of(scenario, timeline, [], LogOptions(), seed=0))
