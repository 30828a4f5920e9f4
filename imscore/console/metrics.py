"""The core's figures for Prometheus. They are read when asked for, so calls pay nothing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

if TYPE_CHECKING:
    from imscore.cscf.element import Cscf

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_GAUGES = {
    "transactions": "SIP transactions that are alive.",
    "dialogs": "Dialogs that are alive.",
    "registrations": "Registered devices, without the built-in phones.",
}
_COUNTERS = {
    "calls": "Calls that have had their final response.",
    "calls_answered": "Calls that were answered.",
    "calls_shed": "Requests for a new dialog that got 503 because of overload.",
    "requests_refused": "Initial requests that failed, without challenges and cancelled calls.",
}


class _Figures(Collector):
    def __init__(self, cscf: Cscf) -> None:
        self._cscf = cscf

    def collect(self) -> Iterator[Metric]:
        stats = self._cscf.stats()
        for name, meaning in _GAUGES.items():
            yield GaugeMetricFamily(f"imscore_{name}", meaning, stats[name])
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"imscore_{name}", meaning, stats[name])
        devices = GaugeMetricFamily(
            "imscore_devices", "Registered devices by transport.", labels=["transport"]
        )
        transports = Counter(each.flow.transport for each in self._cscf.registrations.all())
        for transport, count in sorted(transports.items()):
            devices.add_metric([transport], count)
        yield devices


def render(cscf: Cscf) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(cscf))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
