"""Imports the class of a metric by its name, from this package or from a plug-in, and gives the metrics' titles."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from nmt.base.plugins import load_plugin
from nmt.evaluation.metrics.table import ENTRY_POINT_GROUP, METRICS

if TYPE_CHECKING:
    from nmt.evaluation.metrics.metric import Metric


@cache
def metric_class(name: str) -> type["Metric"]:
    """Return the class of a metric. A built-in one wins over a plug-in of the same name."""
    from nmt.evaluation.metrics.metric import Metric

    if name not in METRICS:
        return load_plugin(ENTRY_POINT_GROUP, name, Metric, "metric")  # type: ignore[type-abstract]
    module_name, _, class_name = METRICS[name].class_path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module_name}"), class_name)


class _Titles(dict[str, str]):
    def __missing__(self, plugin: str) -> str:
        return metric_class(plugin).title or plugin


TITLES = _Titles({name: entry.title for name, entry in METRICS.items()})
