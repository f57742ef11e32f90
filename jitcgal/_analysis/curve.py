"""Pseudo-arclength continuation of f(x, p) = 0. A point is x followed by p."""

from collections.abc import Iterator

import numpy as np

from .._errors import warn
from .._types import FloatArray
from .steady import Steady

LONGEST_STEP, SHORTEST_STEP = 0.01, 1e-9
MAX_POINTS = 5000
_STRAIGHT = np.cos(0.15)


class Curve:
    """Lengths are measured in `units`: each component's largest size so far, and the span."""

    def __init__(
        self, steady: Steady, parameters: FloatArray, index: int, span: FloatArray, x: FloatArray
    ) -> None:
        self.steady, self._parameters, self._index = steady, parameters, index
        self._low, self._high = span.min(), span.max()
        self._first = np.append(x, span[0])
        self._direction = np.sign(span[1] - span[0])
        width = self._high - self._low

        jacobian = steady.jacobians(x, self.parameters_at(self._first))[0]
        change = width * np.abs(
            np.linalg.lstsq(jacobian, self._parameter_slope(self._first), rcond=None)[0]
        )
        # Rounding leaves a zero component not quite zero, which is no measure of its scale.
        is_zero = np.abs(x) <= 1e-14 * np.minimum(np.abs(x).max() or 1, 1) + 1e-9 * change * (
            change < 1e9
        )
        is_zero |= np.abs(x) < 1e-25
        self.units = np.append(
            np.where(is_zero, np.where(change > 1e-14, np.minimum(change, 1e3), 1), np.abs(x)),
            width,
        )

    def parameters_at(self, point: FloatArray) -> FloatArray:
        """Return the values of all parameters."""
        parameters = self._parameters.copy()
        parameters[self._index] = point[-1]
        return parameters

    def _residual(self, point: FloatArray) -> FloatArray:
        return self.steady.residual(point[:-1], self.parameters_at(point))

    def _parameter_slope(self, point: FloatArray) -> FloatArray:
        # This steers the iteration and has no bearing on where it ends.
        step = 1e-6 * min(self._high - self._low, abs(point[-1]) or np.inf)
        above, below = point.copy(), point.copy()
        above[-1] += step * (point[-1] != self._high)
        below[-1] -= step * (point[-1] != self._low)
        return np.nan_to_num(
            (self._residual(above) - self._residual(below)) / (above[-1] - below[-1])
        )

    def _system(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return f's derivative by the point and f, each row in the units of its terms."""
        jacobian, sizes = self.steady.jacobians(point[:-1], self.parameters_at(point))
        slope = self._parameter_slope(point)
        rows = np.column_stack([sizes, np.abs(slope)]) @ self.units + 1e-300
        return np.column_stack([jacobian, slope]) * self.units / rows[:, None], self._residual(
            point
        ) / rows

    def tangent(self, point: FloatArray, roughly: FloatArray) -> FloatArray:
        """Return the unit tangent, in `units`, that is closest to `roughly`."""
        _, values, vectors = np.linalg.svd(self._system(point)[0])
        null = vectors[(values > 1e-11).sum() :]
        tangent = null.T @ (null @ roughly)
        return np.asarray(
            tangent / length if (length := np.linalg.norm(tangent)) > 1e-12 else null[-1]
        )

    def correct(self, point: FloatArray, normal: FloatArray) -> FloatArray | None:
        """Return where the curve meets the plane through `point` with this normal, if nearby."""
        with np.errstate(all="ignore"):
            for _ in range(12):
                matrix, f = self._system(point)
                if not np.isfinite(f).all() or not np.isfinite(matrix).all():
                    return None
                if np.abs(f).max() < 1e-16:
                    return point
                step = np.linalg.lstsq(np.vstack([matrix, normal]), np.append(f, 0), rcond=1e-13)[0]
                point = point - step * self.units
                if np.abs(step).max() < 1e-11:
                    break
        return point if np.abs(f).max() < 1e-10 else None

    def between(self, a: FloatArray, b: FloatArray, share: float) -> FloatArray:
        """Return the point of the curve at this share of the way between two near ones."""
        chord, guess = (b - a) / self.units, a + share * (b - a)
        point = self.correct(guess, chord / np.linalg.norm(chord))
        return (
            guess
            if point is None or np.linalg.norm((point - guess) / self.units) > np.linalg.norm(chord)
            else point
        )

    def points(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Yield each point and its tangent, until the curve leaves the span."""
        along = np.eye(len(self.units))[-1]
        point, step = self._first, LONGEST_STEP / 4
        tangent = self.tangent(point, self._direction * along)
        yield point, tangent
        for _ in range(MAX_POINTS):
            while True:
                guess = point + step * tangent * self.units
                end = np.clip(guess[-1], self._low, self._high)
                is_last = (
                    end != guess[-1]
                    or min(self._high - end, end - self._low)
                    < 1e-3 * step * abs(tangent[-1]) * self.units[-1]
                )
                if is_last:
                    end = self._high if tangent[-1] > 0 else self._low
                    guess = point + (end - point[-1]) / (guess[-1] - point[-1]) * (guess - point)
                ahead = self.correct(guess, along if is_last else tangent)
                if ahead is not None and np.linalg.norm((ahead - guess) / self.units) < 0.2 * step:
                    turned = self.tangent(ahead, tangent)
                    if turned @ tangent > _STRAIGHT and (
                        is_last or self._low <= ahead[-1] <= self._high
                    ):
                        break
                if (step := step / 2) < SHORTEST_STEP:
                    warn(
                        f"The branch ends at {point[-1]:g}, short of the span: it is not smooth "
                        "there, or the equation is undefined beyond. Start anew on the other "
                        "side with guess=…."
                    )
                    return
            if is_last:
                ahead[-1] = end
            grown = np.append(np.maximum(self.units[:-1], np.abs(ahead[:-1])), self.units[-1])
            tangent = turned * self.units / grown
            point, tangent, self.units = ahead, tangent / np.linalg.norm(tangent), grown
            yield point, tangent
            if is_last:
                return
            step = min(1.5 * step, LONGEST_STEP)
        warn(
            f"The branch is cut off at {point[-1]:g} after {MAX_POINTS} points: it seems to run "
            "off to infinity. Choose a span that ends sooner."
        )
