"""The outcome of a comparison, and how it is shown."""

import html
import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._plots import plot_comparison
from .._types import FloatArray

# A solution tracks the reference until its relative error first exceeds this.
TRACKING = 0.05


@dataclass(frozen=True)
class Trial:
    """One solver's samples, NaN from where it failed, and what they cost."""

    label: str
    states: FloatArray
    seconds: float
    compile_seconds: float
    remarks: tuple[str, ...] = ()


class Comparison:
    """Models beside jitcdde. The mappings have a key for each N and each tol."""

    def __init__(
        self,
        start: float,
        times: FloatArray,
        reference: FloatArray,
        own: Trial,
        models: dict[Any, Trial],
        footnote: str,
    ) -> None:
        self._start, self.times, self.reference = start, times, reference
        self._own, self._models, self._footnote = own, models, footnote
        sizes = np.abs(reference).max(axis=0)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self.solutions = {key: trial.states for key, trial in models.items()}
        self.errors = {key: float(self._error(trial).max()) for key, trial in models.items()}
        self.horizons = {key: self._horizon(trial) for key, trial in models.items()}
        self.speedups = {key: own.seconds / trial.seconds for key, trial in models.items()}

    def _error(self, trial: Trial) -> FloatArray:
        with np.errstate(over="ignore"):
            errors = (np.abs(trial.states - self.reference) / self._sizes).max(axis=1)
        return np.where(np.isnan(errors), np.inf, errors)

    def _horizon(self, trial: Trial) -> float:
        lost = self._error(trial) > TRACKING
        return float(np.append(self._start, self.times)[lost.argmax() if lost.any() else -1])

    def _distance(self, trial: Trial) -> float:
        """Return the Wasserstein distance of the values' distributions over their range."""
        gaps = np.abs(np.sort(trial.states, axis=0) - np.sort(self.reference, axis=0)).mean(axis=0)
        return float((gaps / np.maximum(np.ptp(self.reference, axis=0), 1e-9 * self._sizes)).max())

    @cached_property
    def _is_sensitive(self) -> bool:
        """Whether the equation itself, not just a poor model, ends pointwise agreement."""
        errors = self._error(self._own)
        if not np.isfinite(errors).all():
            return False
        # The error of a regular solution grows like t or t², that of a chaotic one far faster.
        grows = errors.max() > 1e-3 and errors.max() > 300 * errors[: len(errors) // 4 + 1].max()
        return bool(errors.max() > TRACKING or (grows and max(self.errors.values()) > TRACKING))

    def _table(self) -> list[list[str]]:
        rows = [["", "error", "tracks to t", "distribution", "run", "speed-up", "compile"]]
        for trial in (self._own, *self._models.values()):
            error, speedup = self._error(trial).max(), self._own.seconds / trial.seconds
            rows.append(
                [
                    trial.label,
                    f"{error:.1e}" if np.isfinite(error) else "failed",
                    f"{self._horizon(trial):.6g}",
                    f"{self._distance(trial):.1e}" if np.isfinite(error) else "-",
                    _duration(trial.seconds),
                    f"{speedup:.{0 if speedup >= 10 else 1}f}x" if np.isfinite(speedup) else "-",
                    _duration(trial.compile_seconds),
                ]
            )
        return rows if self._is_sensitive else [row[:3] + row[4:] for row in rows]

    def _notes(self) -> list[str]:
        notes = [f"{self._footnote} A solution tracks until its error passes {TRACKING:.0%}."]
        if self._is_sensitive:
            notes.append(
                "Small errors grow here, jitcdde's own too, as they do in chaos, so pointwise "
                "agreement ends. Judge by 'distribution': the Wasserstein distance between the "
                "sampled values and the reference's, over their range."
            )
        trials = (self._own, *self._models.values())
        return notes + [f"{trial.label}: {remark}" for trial in trials for remark in trial.remarks]

    def __str__(self) -> str:
        rows = self._table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
        return "\n".join([*lines, "", *(textwrap.fill(note, 88) for note in self._notes())])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        head, *body = self._table()
        rows = ["".join(f"<th>{html.escape(cell)}</th>" for cell in head)]
        rows += ["".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in body]
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table>{table}</table>" + "".join(
            f"<p>{html.escape(note)}</p>" for note in self._notes()
        )

    def plot(self) -> Any:
        """Return a Matplotlib figure of the solutions and their errors."""
        trials, own = self._models.values(), self._error(self._own)
        return plot_comparison(
            self.times,
            self.reference,
            {trial.label: trial.states for trial in trials},
            {trial.label: self._error(trial) for trial in trials},
            own if np.isfinite(own).all() else None,
        )


def _duration(seconds: float) -> str:
    if not np.isfinite(seconds):
        return "-"
    return (
        f"{seconds:.1f} s"
        if seconds >= 0.3
        else f"{seconds * 1e3:.{2 if seconds < 0.01 else 0}f} ms"
    )
