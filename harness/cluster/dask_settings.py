"""Decide which of the user's own settings for dask-jobqueue, as in a `jobqueue.yaml`, apply to a run's jobs.

dask-jobqueue would take every argument that it is not given from those settings. They may be left from other work, and
some would replace the cores and memory that the cluster file asks for.
"""

from importlib.resources import files
from typing import Any, NamedTuple

from harness.cluster.file import ClusterFile

#: The settings that describe the site, and of which a cluster file says nothing.
_OF_THE_SITE = ("local-directory", "shebang", "lsf-units", "use-stdin", "submit-command-extra")
#: The settings that apply unless the cluster file has the key that is named.
_UNLESS_GIVEN = {"queue": "queue", "account": "account", "project": "account", "interface": "interface"}


class DaskSettings(NamedTuple):
    """The settings with which dask-jobqueue is to write a script."""

    values: dict[str, Any]
    remark: str  # what the user is told of their own settings, or "" if they have none


def settings_for(cluster: ClusterFile) -> DaskSettings:
    """Return dask-jobqueue's defaults, with those of the user's settings that the cluster file leaves room for."""
    import dask.config
    from ruamel.yaml import YAML

    defaults = YAML(typ="safe").load((files("dask_jobqueue") / "jobqueue.yaml").read_text())
    defaults = defaults["jobqueue"][cluster.scheduler]
    found = {key.replace("_", "-"): value for key, value in dask.config.get(f"jobqueue.{cluster.scheduler}").items()}
    own = {key: value for key, value in found.items() if value is not None and value != defaults.get(key)}
    open_keys = [*_OF_THE_SITE, *(key for key, ours in _UNLESS_GIVEN.items() if getattr(cluster, ours) is None)]
    taken = {key: value for key, value in own.items() if key in open_keys}
    remarks = [f"Dask has settings of its own for {cluster.scheduler}, as in a jobqueue.yaml."] if own else []
    if taken:
        remarks.append(f"The jobs take these: {'; '.join(f'{key}: {value}' for key, value in taken.items())}.")
    if own.keys() - taken.keys():
        unused = ", ".join(sorted(own.keys() - taken.keys()))
        remarks.append(f"The cluster file decides in place of these: {unused}.")
    return DaskSettings(values=defaults | taken, remark=" ".join(remarks))
