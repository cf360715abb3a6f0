"""What the ageing benchmark records, and its tables and plots."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NotRequired, TypedDict

import harness
import plot
from harness import KIB, MB

POLICIES = ["none", "har", "cbr", "cap", "har+cbr", "har+cap"]
CACHE_POLICIES = ["opt", "opt-container", "lru"]
CACHES = [32, 64, 128]  # MiB


class Night(TypedDict):
    night: int
    bytes: int
    rewritten_bytes: int
    utilization: float
    # Only on sampled nights, after gc.
    live_containers: NotRequired[int]
    manifest_bytes: NotRequired[int]
    stored_bytes: NotRequired[int]
    speed_factor_32: NotRequired[float]
    speed_factor_128: NotRequired[float]


class Restore(TypedDict):
    speed_factor: float
    seconds: float
    cpu_seconds: float


@dataclass(frozen=True)
class Aged:
    """One repository's nights, and the restores after the last of them."""

    nights: list[Night]
    newest: dict[str, dict[int, Restore]]  # by cache policy and size
    oldest: dict[int, Restore]


def rewritten_percent(nights: Sequence[Night]) -> float:
    return (100 * sum(night["rewritten_bytes"] for night in nights)
            / sum(night["bytes"] for night in nights))


def _print_summary(workload: str, results: Mapping[str, Aged], last: int) -> None:
    harness.table(
        f"{workload}: rewriting over all nights, utilization over the last {last}, and what is "
        "left after the last",
        ["Rewriting", "Rewritten %", "Utilization %", "Live containers", "Stored MB", "Manifest B"],
        [[variant, rewritten_percent(aged.nights),
          round(100 * fmean(night["utilization"] for night in aged.nights[-last:])),
          aged.nights[-1]["live_containers"], round(aged.nights[-1]["stored_bytes"] / MB),
          aged.nights[-1]["manifest_bytes"]] for variant, aged in results.items()])


def print_tables(workload: str, results: Mapping[str, Aged], last: int) -> None:
    _print_summary(workload, results, last)
    harness.table(
        f"{workload}: speed factor (seconds) after the last night",
        ["Rewriting", "Version", "Cache policy", *(f"{cache} MiB" for cache in CACHES)],
        [[variant, version, policy,
          *(f"{one['speed_factor']:.2f} ({one['seconds']:.2f})" for one in restores.values())]
         for variant, aged in results.items()
         for version, policy, restores in [*(("newest", *item) for item in aged.newest.items()),
                                           ("oldest", "opt", aged.oldest)]])
    judged = {variant: aged.nights[-last:] for variant, aged in results.items()
              if all("stored_bytes" in night for night in aged.nights[-last:])}
    if judged:
        harness.table(
            f"{workload}: means over the last {last} nights",
            ["Rewriting", "Speed factor, 32 MiB", "Speed factor, 128 MiB", "Rewritten %"],
            [[variant, fmean(night["speed_factor_32"] for night in nights),
              fmean(night["speed_factor_128"] for night in nights), rewritten_percent(nights)]
             for variant, nights in judged.items()])


def _by_night(results: Mapping[str, Aged], title: str, unit: str,
              value: Callable[[Sequence[Night]], float]) -> plot.Panel:
    """`value` is given the nights up to each sampled one."""
    return plot.Panel(title, "night", unit, {
        policy: [(night["night"], value(results[policy].nights[:night["night"]]))
                 for night in results[policy].nights
                 if "stored_bytes" in night and (night["night"] == 1 or night["night"] % 10 == 0)]
        for policy in results})


def _by_cache(title: str, unit: str, series: Mapping[str, Mapping[int, Restore]],
              value: Callable[[Restore], float] = lambda one: one["speed_factor"]) -> plot.Panel:
    return plot.Panel(title, "cache, MiB", unit, {
        name: [(cache, value(one)) for cache, one in restores.items()]
        for name, restores in series.items()}, log_x=True)


def draw(path: Path, results: Mapping[str, Aged]) -> None:
    speed = "MiB per container read"
    newest = {policy: results[policy].newest["opt"] for policy in results}
    plot.write(path, [
        _by_night(results, "Speed factor, newest version, 32 MiB", speed,
                  lambda nights: nights[-1]["speed_factor_32"]),
        _by_night(results, "Speed factor, newest version, 128 MiB", speed,
                  lambda nights: nights[-1]["speed_factor_128"]),
        _by_cache("Speed factor, newest version, last night", speed, newest),
        _by_cache("Speed factor, oldest version, last night", speed,
                  {policy: results[policy].oldest for policy in results}),
        _by_cache("The three caches, under HAR", speed, results["har"].newest),
        _by_cache("Restore time, newest version", "CPU seconds", newest,
                  lambda one: one["cpu_seconds"]),
        _by_night(results, "Rewritten share so far", "% of bytes", rewritten_percent),
        _by_night(results, "Utilization", "%", lambda nights: 100 * nights[-1]["utilization"]),
        _by_night(results, "Live containers", "containers",
                  lambda nights: nights[-1]["live_containers"]),
        _by_night(results, "Manifest size", "KiB",
                  lambda nights: nights[-1]["manifest_bytes"] / KIB),
    ])
