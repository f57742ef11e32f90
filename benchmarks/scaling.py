"""The wait for the first result, and how time and memory grow."""

import os
import resource
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from time import perf_counter

import numpy as np
from cases import CASES
from kinds import kuramoto
from timing import best_time, print_table

from jitcgal import to_galerkin


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def make(name: str):
    if name in CASES:
        return CASES[name].dde()
    dde, phases = kuramoto(100, int(name.split()[1]) // 100)
    dde.constant_past(phases)
    return dde


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def first_result(name: str, options: dict | None) -> tuple[float, float]:
    """Return the seconds and megabytes that jitcdde's compilation or our first sample takes."""
    import sympy  # noqa: F401  (so that jitcdde is not charged for importing it)

    dde, memory, began = make(name), peak_megabytes(), perf_counter()
    if options is None:
        dde.compile_C()
    else:
        to_galerkin(dde, **options).integrate(1)
    return perf_counter() - began, peak_megabytes() - memory


def compile_times() -> None:
    def row(name: str) -> list[str]:
        large = {"N": 100} if name in CASES else {"N": 24}
        results = [
            in_new_process(first_result, name, options) for options in (None, {"N": 16}, large, {})
        ]
        return [name, *(f"{seconds:.1f} s" for seconds, _ in results), f"{results[1][1]:.0f} MB"]

    names = ["Mackey-Glass", "Hes1", "SEIQR", "Network, 500 edges", "Network, 5000 edges"]
    header = [
        "Case",
        "jitcdde's compile",
        "N = 16",
        "N = 100 (networks: 24)",
        "tol = 1e-5",
        "memory at N = 16",
    ]
    print_table("Time to the first result", header, map(row, names))


def long_run(options: dict, end: float) -> tuple[float, float]:
    case = CASES["Mackey-Glass"]
    model = to_galerkin(case.dde(), **options)
    model.integrate(1)
    memory, times = peak_megabytes(), np.linspace(1, end, 1000)
    seconds = best_time(lambda _: model.trajectory(times), partial(model.constant_past, case.past))
    return seconds, peak_megabytes() - memory


def horizons() -> None:
    def row(options: dict) -> list[str]:
        results = [in_new_process(long_run, options, end) for end in (2e4, 2e5, 2e6)]
        return [
            options,
            *(f"{seconds * 1e3:.1f} ms, {memory:.1f} MB" for seconds, memory in results),
        ]

    header = ["Mackey-Glass, 1000 samples", "to 20 000", "to 200 000", "to 2 000 000"]
    print_table(
        "Time and extra memory over the horizon", header, map(row, [{"N": 24}, {"tol": 1e-3}])
    )


def watch() -> None:
    def seconds(name: str, flags: str) -> float:
        case, os.environ["CFLAGS"] = CASES[name], flags
        model, times = to_galerkin(case.dde(), 16), case.times(case.long_end)
        model.integrate(times[0])
        del os.environ["CFLAGS"]
        return min(
            best_time(lambda _: model.trajectory(times), partial(model.constant_past, case.past))
            for _ in range(8)
        )

    rows = (
        [name, f"{seconds(name, '') / seconds(name, '-DJITCGAL_UNWATCHED') - 1:.0%}"]
        for name in ("Mackey-Glass", "Bimodal", "ENSO", "Hes1")
    )
    print_table("Cost of the error estimate at N = 16", ["Case", "extra time"], rows)
