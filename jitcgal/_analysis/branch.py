"""`follow_equilibrium`: a branch of equilibria, its stability and its bifurcations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import real_array
from .._equation.parameters import parameter_indices
from .._errors import ResolutionWarning, warn
from .._model.model import GalerkinModel, core_of
from .._plots import plot_branch
from .._types import BoolArray, ComplexArray, FloatArray
from .characteristic import magnitudes, spectral_radius
from .curve import Curve
from .normal_form import HopfNormalForm, why_unsupported
from .roots import MAX_COUNT, rightmost
from .steady import Steady, find_equilibrium, starting_guess
from .switches import has_switches, warn_of_switches

# A change of stability is halved in on this often, and then interpolated.
_BISECTIONS = 14
_REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A point at which roots cross the imaginary axis. `kind` is "hopf", "fold" or "branch"."""

    kind: str
    value: float
    state: FloatArray
    frequency: float | None = None
    lyapunov_coefficient: float | None = None


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria in their order along the curve, the bifurcations among them."""

    values: FloatArray
    states: FloatArray
    stable: BoolArray
    bifurcations: list[Bifurcation]
    _name: str = field(repr=False)

    def plot(self) -> Any:
        """Return a Matplotlib figure of the branch."""
        points = [(point.kind, point.value, point.state) for point in self.bifurcations]
        return plot_branch(self._name, self.values, self.states, self.stable, points)


@dataclass(frozen=True)
class _Point:
    at: FloatArray
    gains: FloatArray
    roots: ComplexArray
    zero: float  # real parts within this of 0 are rounding
    countable: bool  # not so if a neutral equation has infinitely many unstable roots

    @property
    def _margins(self) -> FloatArray:
        # Only a real root can be zero by structure. The others are as sharp as their own size.
        sizes = np.abs(self.roots)
        return np.where(sizes > 10 * self.zero, 1e-13 * sizes, self.zero)

    @property
    def unstable(self) -> int:
        return int((self.roots.real > self._margins).sum())

    @property
    def stable(self) -> bool:
        return self.countable and bool((self.roots.real < -self._margins).all())


class _Inspector:
    """Finds the spectrum along a curve, and the bifurcations between its points."""

    def __init__(self, curve: Curve) -> None:
        self.curve, self.is_complete, self.is_countable = curve, True, True
        self._count = 4

    @cached_property
    def _normal_form(self) -> HopfNormalForm | None:
        if reason := why_unsupported(self.curve.steady):
            warn(
                f"The first Lyapunov coefficient is not supported for {reason}, so Hopf points "
                "have None for it."
            )
            return None
        return HopfNormalForm(self.curve.steady)

    def examine(self, at: FloatArray) -> _Point:
        terms = self.curve.steady.linearise(at[:-1], self.curve.parameters_at(at))
        while True:
            spectrum = rightmost(terms, self._count)
            zero = 1e-13 * float(spectral_radius(magnitudes(terms, 0.0, terms.order == 0)))
            countable = spectrum.essential < 0
            if (
                len(spectrum.roots) < self._count
                or spectrum.roots[-2].real < -zero
                or not countable
            ):
                break
            if self._count == MAX_COUNT:
                self.is_complete = False
                break
            self._count = min(MAX_COUNT, self._count + max(2, self._count // 2))
        self.is_complete &= spectrum.is_complete
        self.is_countable &= countable
        return _Point(at, terms.gain, spectrum.roots, zero, countable)

    def refined(self, a: _Point, b: _Point, depth: int = _REFINEMENTS) -> list[_Point]:
        """Return b, after points wherever a root moves far enough to cross the axis and return."""
        moves = np.abs(a.roots[:, None] - b.roots)
        margins = np.abs(a.roots.real) + np.abs(b.roots.real[moves.argmin(axis=1)])
        if (
            not depth
            or a.unstable != b.unstable
            or (moves.min(axis=1) <= margins + 4 * a.zero).all()
        ):
            return [b]
        middle = self.examine(self.curve.between(a.at, b.at, 0.5))
        return self.refined(a, middle, depth - 1) + self.refined(middle, b, depth - 1)

    def bifurcations(self, a: _Point, b: _Point, turns: bool) -> list[Bifurcation]:
        """Return those between two neighbours. `turns` says that the parameter reverses there."""
        found: list[Bifurcation] = []
        for near, far in self._brackets(a, b, _BISECTIONS) if a.countable and b.countable else ():
            narrow, wide = (np.abs(p.gains - q.gains).max() for p, q in ((near, far), (a, b)))
            if narrow > 0.01 * wide and has_switches(self.curve.steady.equation):
                warn(
                    f"Near {near.at[-1]:g} the branch crosses a corner of f, where roots jump "
                    "across the imaginary axis. That is no Hopf, fold or branch point, so it "
                    "shows only in `stable`."
                )
                turns = False
            else:
                found += self._crossings(near, far, turns)
        if turns and a.countable and not any(point.kind == "fold" for point in found):
            # The curve passes through the tip of a pitchfork, where a root only touches zero.
            low, high = a.at, b.at
            chord = (high - low) / self.curve.units
            first = self.curve.tangent(low, chord)[-1]
            for _ in range(_BISECTIONS):
                middle = self.curve.between(low, high, 0.5)
                low, high = (
                    (middle, high)
                    if self.curve.tangent(middle, chord)[-1] * first > 0
                    else (low, middle)
                )
            found.append(
                Bifurcation("branch", float(low[-1] + high[-1]) / 2, (low + high)[:-1] / 2)
            )
        return found

    def _brackets(self, a: _Point, b: _Point, depth: int) -> list[tuple[_Point, _Point]]:
        """Return pairs of close points between which the number of unstable roots changes."""
        if a.unstable == b.unstable:
            return []
        if not depth:
            return [(a, b)]
        middle = self.examine(self.curve.between(a.at, b.at, 0.5))
        return self._brackets(a, middle, depth - 1) + self._brackets(middle, b, depth - 1)

    def _crossings(self, a: _Point, b: _Point, turns: bool) -> list[Bifurcation]:
        calm, wild = sorted((a, b), key=lambda point: point.unstable)
        crossed = wild.roots[calm.unstable : wild.unstable]
        found: list[Bifurcation] = []
        for k, root in enumerate(crossed):
            # In a symmetric system several equal roots cross at once, and make one point.
            repeats = np.abs(crossed - root) <= 1e-6 * abs(root) + wild.zero
            if root.imag < 0 or repeats[:k].any():
                continue
            before = calm.roots[np.abs(calm.roots - root).argmin()]
            share = (
                float(np.clip(before.real / (before.real - root.real), -(2**_BISECTIONS), 1))
                if before.real != root.real
                else 0.5
            )
            at = calm.at + share * (wild.at - calm.at)
            if root.imag == 0:
                found.append(Bifurcation("fold" if turns else "branch", float(at[-1]), at[:-1]))
            else:
                found.append(
                    self._hopf(
                        at, float(before.imag + share * (root - before).imag), repeats.sum() == 1
                    )
                )
        return found

    def _hopf(self, at: FloatArray, frequency: float, is_simple: bool) -> Bifurcation:
        coefficient = None
        if self._normal_form is not None:
            if is_simple:
                coefficient = self._normal_form.lyapunov_coefficient(
                    at[:-1], self.curve.parameters_at(at), frequency
                )
            if coefficient is None:
                warn(
                    f"The Hopf point at {at[-1]:g} is degenerate, so it has no first Lyapunov "
                    "coefficient."
                )
            elif not np.isfinite(coefficient):
                coefficient = None
                warn(
                    f"The Hopf point at {at[-1]:g} has no first Lyapunov coefficient, as a second "
                    "or third derivative of f is not finite there. Write a steep sigmoid with tanh."
                )
        return Bifurcation("hopf", float(at[-1]), at[:-1], frequency, coefficient)


def follow_equilibrium(
    model: GalerkinModel, parameter: Any, span: Sequence[float], guess: ArrayLike | None = None
) -> Branch:
    """Follow an equilibrium, around folds, while a control parameter stays within `span`.

    It starts at span[0] from `guess`, or from the model's present state. A Hopf point's
    `lyapunov_coefficient` is Re(c₁)/ω for an eigenvector of unit length: negative if supercritical.
    """
    core = core_of(model)
    equation = core.setup.equation
    steady, (index,), ends = (
        Steady(equation),
        parameter_indices(equation, [parameter]),
        real_array(span, "span"),
    )
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise ValueError(f"span must be two different numbers, (start, stop), but is {span!r}.")
    parameters = core.setup.parameters.copy()
    parameters[index] = ends[0]
    x = find_equilibrium(steady, starting_guess(core, guess), parameters)
    curve = Curve(steady, parameters, index, ends, x)
    inspector = _Inspector(curve)

    rows: list[tuple[FloatArray, bool]] = []
    bifurcations: list[Bifurcation] = []
    (at, tangent), *rest = curve.points()
    last = inspector.examine(at)
    rows.append((at, last.stable))
    is_isolated = False
    for at, following in rest:
        ahead, turns, tangent = inspector.examine(at), tangent[-1] * following[-1] < 0, following
        is_isolated |= bool((np.abs(ahead.roots) > ahead.zero).all())
        for point in [ahead] if turns or not ahead.countable else inspector.refined(last, ahead):
            for found in inspector.bifurcations(last, point, turns):
                bifurcations.append(found)
                rows.append((np.append(found.state, found.value), False))
            rows.append((point.at, point.stable))
            last = point
    if rest and not is_isolated:
        warn(
            "Zero is a root all along the branch, as under a conservation law. The branch need "
            "not keep the conserved total, and never counts as stable. Use the law to eliminate "
            "a component."
        )
    if not inspector.is_complete:
        warn(
            "On part of the branch it could not be confirmed, within the size limits, that no "
            "unstable root is missing. Choose a narrower span.",
            ResolutionWarning,
        )
    if not inspector.is_countable:
        warn(
            "On part of the branch the neutral terms alone can sustain growth. That part counts "
            "as unstable, and no bifurcations are sought on it."
        )
    points = np.array([at for at, _ in rows])
    warn_of_switches(
        steady, points[:, :-1], lambda some: np.array([*map(curve.parameters_at, points[some])])
    )
    stable = np.array([flag for _, flag in rows])
    return Branch(
        points[:, -1], points[:, :-1], stable, bifurcations, equation.parameter_names[index]
    )
