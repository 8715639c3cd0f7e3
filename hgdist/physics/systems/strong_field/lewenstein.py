"""This module computes Lewenstein's integral for the dipole of an atom in a strong field, and its pull-back.

The model is that of M. Lewenstein, Ph. Balcou, M. Yu. Ivanov, A. L'Huillier and P. B. Corkum, Phys. Rev. A 49 (1994)
2117. In atomic units, with the field e(t), A = -integral of e, B = integral of A and C = integral of A^2, an electron
that is freed at t' = t - tau and returns at t has

    p = (B - B') / tau,        S = (Ip - p^2/2) tau + (C - C') / 2,
    X(t) = i integral of g(tau) (pi / (epsilon + i tau/2))^1.5 d(p - A) d(p - A') s(t') exp(-i S) dtau.

The dipole is 2 Re X. Here d(v) = 2^3.5 (2 Ip)^1.25 v / (pi (v^2 + 2 Ip)^3) is hydrogen's dipole element, g cuts off
the long excursions, and the source s is the field, times any corrections. A prime marks a value at t'.

The terms form a table with a row for each tau and a column for each t. It is worked through in tiles that fit a cache,
and the way back computes each tile again, so memory grows only with the number of samples.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from hgdist.arrays import Complex, Real
from hgdist.monitor import tick

EPSILON = 1e-4
# The weight g is 1 up to the first of these numbers of periods, and falls as cos^2 to zero at the second.
EXCURSION = (1.0, 1.5)
# The way back holds more arrays at once, so its tiles have fewer rows.
TILE_ROWS = 24
TILE_ROWS_BACK = 20
TILE_COLUMNS = 512
# An integral in time takes each interval from the polynomial through so many samples on each side of its middle.
STENCIL = 5
# These are the values of Riemann's zeta function at -1/2, -3/2 and -5/2.
_ZETA = (-0.2078862249773546, -0.0254852018898330, 0.0085169287778503)


@cache
def _interval_weights() -> Real:
    offsets = np.arange(2 * STENCIL) - STENCIL + 0.5
    powers = np.arange(2 * STENCIL)
    integrals = np.where(powers % 2, 0, 0.5**powers / (powers + 1))
    return np.linalg.solve(offsets ** powers[:, None], integrals)


def integral(samples: Real, step: float) -> Real:
    """Return the running integral of smooth samples. Within `STENCIL` samples of an end it is not accurate."""
    intervals = np.convolve(samples, step * _interval_weights())[STENCIL : STENCIL + len(samples) - 1]
    return np.concatenate([[0.0], np.cumsum(intervals)])


def integral_pull_back(cotangent: Real, step: float) -> Real:
    """Apply the transpose of `integral`."""
    of_intervals = np.cumsum(cotangent[:0:-1])[::-1]
    return np.convolve(of_intervals, step * _interval_weights())[STENCIL - 1 : STENCIL - 1 + len(cotangent)]


class Motion(NamedTuple):
    """A `Motion` holds A, B, C and the source at the same times, or the derivatives of J by them."""

    potential: Real
    position: Real
    action: Real
    source: Real


class _Tile(NamedTuple):
    """A `_Tile` holds the kinematics of some excursions (rows) that end at some times (columns)."""

    rows: slice
    columns: slice
    momentum: Real  # p
    returning: Real  # p - A
    leaving: Real  # p - A'
    half_phase: Real  # (S - Ip tau) / 2
    source: Real  # s'


class Lewenstein:
    """A `Lewenstein` computes X at times that are `step` apart, for one ionisation energy and one optical period."""

    def __init__(self, binding: float, step: float, period: float, samples: int) -> None:
        full, end = (each * period for each in EXCURSION)
        self._count = max(min(math.floor(end / step), samples), len(_ZETA))
        # The longest excursion comes first, so that t' rises from row to row.
        excursions = step * np.arange(self._count, 0, -1)
        cut_off = np.cos(np.pi / 2 * np.clip((excursions - full) / (end - full), 0, 1)) ** 2
        spreading = (np.pi / (EPSILON + 0.5j * excursions)) ** 1.5
        self._alpha = 2 * binding
        scale = 2**7 * self._alpha**2.5 / np.pi**2
        self._weights = 1j * step * scale * cut_off * spreading * np.exp(-1j * binding * excursions)
        # The integrand begins as sqrt(tau), which would leave the sum with an error of the order of step^1.5. Navot's
        # form of the Euler-Maclaurin formula takes that away, by correcting the first few weights.
        first = np.arange(1.0, len(_ZETA) + 1)
        exponents = np.arange(len(_ZETA))[:, None] + 0.5
        self._weights[::-1][: len(_ZETA)] *= 1 - np.linalg.solve(first**exponents, _ZETA)
        self._inverse_excursions = 1 / excursions[:, None]

    def _tiles(self, motion: Motion, max_rows: int) -> Iterator[_Tile]:
        samples = len(motion.source)
        quarter_action = motion.action / 4

        def earlier(values: Real) -> Real:
            """Return a view of the values at t', which are zero before the first sample."""
            return sliding_window_view(np.concatenate([np.zeros(self._count), values]), samples)

        potential, position, action, source = map(earlier, motion._replace(action=quarter_action))
        width = math.ceil(samples / max(round(samples / TILE_COLUMNS), 1))
        height = math.ceil(self._count / math.ceil(self._count / max_rows))
        for left in range(0, samples, width):
            tick(left / samples)
            columns = slice(left, min(left + width, samples))
            # The rows above this one begin before the first sample.
            for top in range(max(self._count - columns.stop, 0), self._count, height):
                rows = slice(top, min(top + height, self._count))
                distance = motion.position[columns] - position[rows, columns]
                momentum = distance * self._inverse_excursions[rows]
                distance *= momentum
                distance *= -0.25
                distance += quarter_action[columns]
                distance -= action[rows, columns]
                returning = momentum - motion.potential[columns]
                leaving = momentum - potential[rows, columns]
                yield _Tile(rows, columns, momentum, returning, leaving, distance, source[rows, columns])

    def _inverse_energies(self, velocities: Real) -> Real:
        """Return 1 / (v^2 + 2 Ip)."""
        out = velocities * velocities
        out += self._alpha
        return np.reciprocal(out, out)

    def dipole(self, motion: Motion) -> Complex:
        """Return X at the times of `motion`."""
        out = np.zeros((len(motion.source), 2))
        # With u = tan(phase / 2), exp(-i phase) is 2 (1 - i u) / (1 + u^2) - 1. One tangent costs less than a sine.
        by_part = [factor * self._weights for factor in (-1, 2, -2j)]
        of_amplitude, of_quotient, of_tangent = (each.view(float).reshape(-1, 2) for each in by_part)
        for rows, columns, _, returning, leaving, half_phase, source in self._tiles(motion, TILE_ROWS):
            amplitude = returning * leaving
            amplitude *= source
            for velocities in returning, leaving:
                velocities *= velocities
                velocities += self._alpha
            energies = np.multiply(returning, leaving, returning)
            cubes = np.multiply(energies, energies, leaving)
            cubes *= energies
            amplitude /= cubes
            tangent = np.tan(half_phase, half_phase)
            quotient = np.multiply(tangent, tangent, cubes)
            quotient += 1
            np.divide(amplitude, quotient, quotient)
            tangent *= quotient
            out[columns] += amplitude.T @ of_amplitude[rows] + quotient.T @ of_quotient[rows]
            out[columns] += tangent.T @ of_tangent[rows]
        return out.view(complex)[:, 0]

    def pull_back(self, motion: Motion, cotangent: Complex) -> Motion:
        """Return the derivatives by `motion` of the real part of the sum of cotangent * X."""
        samples = len(motion.source)
        # These have a row for each part of a `Motion`. Those at t' begin before the first sample.
        at_return = np.zeros((3, samples))
        at_birth = np.zeros((4, self._count + samples))
        sizes, half_angles = np.abs(cotangent), np.angle(cotangent) / 2
        weights, half_delays = np.abs(self._weights), np.angle(self._weights)[:, None] / 2
        # The derivative of v / (v^2 + 2 Ip)^3 is slope (1 / (v^2 + 2 Ip) - 5 / slope) / (v^2 + 2 Ip)^3. The tiles leave
        # out the first factor where they can.
        slope = 6 * self._alpha
        momentum_factors = slope / 2 * self._inverse_excursions
        buffers = cache(_skewed_buffers)
        for rows, columns, momentum, returning, leaving, half_phase, source in self._tiles(motion, TILE_ROWS_BACK):
            height, width = momentum.shape
            by_birth, by_return = buffers(TILE_ROWS_BACK, width)
            by_birth = by_birth[:, :height, : width + height - 1]
            of_leaving, of_distance, of_phase, of_source = by_return[:, :height]
            # The term is |cotangent| |weight| d d' s' cos(phase), once the phase has their arguments too.
            half_phase -= half_angles[columns]
            half_phase -= half_delays[rows]
            tangent = np.tan(half_phase, half_phase)
            on_return, on_leaving = map(self._inverse_energies, (returning, leaving))
            common = on_return * on_leaving
            cosine = common * common
            common *= cosine
            common *= sizes[columns]
            np.multiply(tangent, tangent, cosine)
            cosine += 1
            common /= cosine
            np.subtract(2, cosine, cosine)
            cosine *= common
            common *= tangent
            product = np.multiply(returning, leaving, tangent)
            np.multiply(cosine, product, of_source)
            product *= source
            np.multiply(common, product, of_phase)  # This is -1/2 times the derivative by the phase.
            cosine *= source
            for factor, other in (on_return, leaving), (on_leaving, returning):
                factor -= 5 / slope
                factor *= other
            of_returning = np.multiply(on_return, cosine, on_return)
            np.multiply(on_leaving, cosine, of_leaving)
            of_momentum = np.add(of_returning, of_leaving, on_leaving)
            of_momentum *= momentum_factors[rows]
            momentum *= of_phase
            np.add(of_momentum, momentum, of_distance)  # This is half the derivative by B - B'.
            for total, part in zip(at_return, (of_returning, of_distance, of_phase)):
                total[columns] += weights[rows] @ part
            first = rows.start + columns.start
            at_birth[:, first : first + by_birth.shape[-1]] += weights[rows] @ by_birth
        of_leaving, of_distance, of_phase, of_source = at_birth[:, self._count :]
        return Motion(
            potential=-slope * (at_return[0] + of_leaving),
            position=2 * (at_return[1] - of_distance),
            action=of_phase - at_return[2],
            source=of_source,
        )


def _skewed_buffers(height: int, width: int) -> tuple[Real, Real]:
    """Return four tiles in which each column has one time of birth, and a view in which it has one time of return."""
    by_birth = np.zeros((4, height, width + height - 1))
    tile, row, column = by_birth.strides
    return by_birth, as_strided(by_birth, (4, height, width), (tile, row + column, column))
