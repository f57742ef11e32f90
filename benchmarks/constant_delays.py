"""The constant-delay cases: speed at equal accuracy, work against precision, and the estimate."""

from collections import defaultdict
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cases import CASES
from timing import COLUMNS, TOLS, Problem, print_table, ratio, side_by_side

FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "work_precision.png"


@cache
def problem(name: str) -> Problem:
    case = CASES[name]
    return Problem(
        case.dde(), case.past, case.times(case.long_end), len(case.times(case.end)), case.settings
    )


def speed() -> None:
    rows = ([name, *problem(name).columns()] for name in CASES)
    print_table("Constant delays", ["Case", *COLUMNS], rows)


def precision() -> None:
    figure, panels = plt.subplots(3, 3, figsize=(10, 8.5), layout="constrained")
    rows = []
    for name, axes in zip(CASES, panels.flat, strict=True):
        own = problem(name)
        entries = [
            ("jitcdde, rtol 1e-3 to 1e-9", own.native_error(10.0**-k), own.native_timer(10.0**-k))
            for k in range(3, 10)
        ]
        for label, option, values in (
            ("N = 8 to 128", "N", (8, 16, 32, 64, 128)),
            ("tol 1e-2 to 1e-8", "tol", TOLS[:7]),
        ):
            models = (own.model(**{option: value}) for value in values)
            entries += [(label, e, own.timer(m)) for m in models if (e := own.error(m)) < 0.5]
        curves = defaultdict(list)
        times = side_by_side(*(timer for *_, timer in entries), budget=0.5)
        for (label, error, _), time in zip(entries, times, strict=True):
            curves[label].append((error, time))
        for label, points in curves.items():
            axes.loglog(*np.transpose(points), "o-", markersize=4, label=label)
        axes.set(title=name, xlim=(1, 1e-9))

        # jitcdde's time at exactly this error, over our quickest run that is no less accurate.
        errors, seconds = np.log(sorted(curves["jitcdde, rtol 1e-3 to 1e-9"])).T
        rows.append([name])
        for target in (1e-4, 1e-7):
            theirs = np.exp(np.interp(np.log(target), errors, seconds))
            ours = min(time for error, time in curves["tol 1e-2 to 1e-8"] if error <= target)
            rows[-1].append(ratio(theirs / ours))
    figure.supxlabel("relative error (the reference's own is 1e-9 to 1e-8)")
    figure.supylabel("run time in seconds")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    figure.savefig(FIGURE, dpi=90)
    print_table("Speed-up with tol at a given error", ["Case", "1e-4", "1e-7"], rows)


def estimates() -> None:
    def row(name: str) -> list[str]:
        case, cells = CASES[name], [name]
        own = Problem(case.dde(), case.past, np.linspace(0, case.end, 201)[1:], 200, case.settings)
        for size in (8, 16, 32):
            model = own.model(N=size)
            model.set_integration_parameters(rtol=1e-9, atol=1e-20)
            error = own.error(model)
            model.integrate(case.end)
            cells.append(f"{error:.1e} / {model.truncation_error:.1e}")
        return cells + [f"{own.error(own.model(tol=tol)):.0e}" for tol in (1e-3, 1e-6)]

    header = ["Case", "N = 8", "N = 16", "N = 32", "tol = 1e-3", "tol = 1e-6"]
    print_table("True error / estimate", header, map(row, CASES))
