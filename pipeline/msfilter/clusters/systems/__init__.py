"""What each batch system spells in its own way. To add one: a file here, and a preset in conf/cluster/."""

from msfilter.clusters.systems.base import BatchSystem
from msfilter.clusters.systems.lsf import LSF
from msfilter.clusters.systems.pbs import PBS
from msfilter.clusters.systems.sge import GridEngine
from msfilter.clusters.systems.slurm import Slurm

SYSTEMS: dict[str, type[BatchSystem]] = {"slurm": Slurm, "pbs": PBS, "sge": GridEngine, "lsf": LSF}
