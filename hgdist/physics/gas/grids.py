"""This module chooses the grids of a gas: where its atoms sit, and how the laser and the harmonics are sampled.

Every length across the beam is a fixed multiple of the first waist, and every place along it a fixed fraction of the
gas. So J is a smooth function of the geometry, and obeys the scaling law of Heyl et al., Optica 3 (2016) 75, exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.gas.arguments import Cell, Profile
from hgdist.physics.gas.media import LOWEST_HARMONIC, STANDARD_DENSITY, Medium
from hgdist.physics.systems.resolution import Drive
from hgdist.physics.systems.trajectories import classical_trajectories
from hgdist.physics.tunnelling import Tunnelling
from hgdist.reading import display

# The laser keeps its frequencies up to this many times the carrier, which includes its own low harmonics.
HIGHEST_ORDER = 7.5
# The laser's modes vanish at this many times its radius, and number this many for each waist of that.
WALL_RADII = 4.0
MODES_IN_A_WAIST = 12
# The atoms reach out to where the intensity has fallen to 30%, which is this fraction of the squared radius.
SOURCE_EXTENT = 0.6
# The plasma is a lens, whose focal length is the Rayleigh length over about this many times its phase on the axis.
LENS_STRENGTH = 10.0


class Grids(NamedTuple):
    """`Grids` holds the sizes of a gas."""

    planes: int  # of atoms, along the beam
    rings: int  # of atoms, in each plane
    extent: float  # the squared radius up to which they reach, in squared waists
    wall: float  # the radius at which the laser's modes vanish, in waists
    modes: int  # of the laser
    steps: int  # of the laser, from the entrance to the exit
    sampling: float  # 2 pi over the time between the laser's samples
    fine_planes: int  # to which the atoms' light is interpolated
    fine_rings: int
    carrier: float  # the frequency of the laser's lowest strong colour
    laser_top: float  # the highest frequency that the laser keeps
    lowest: float  # the frequency from which the harmonics are summed
    highest: float  # the one up to which they are

    @property
    def atoms(self) -> int:
        return self.planes * self.rings

    def scaled(self, factor: float) -> "Grids":
        """Return the grids with each count multiplied by this factor, and a little more room across the beam."""
        counts = ("planes", "rings", "modes", "steps", "fine_planes", "fine_rings")
        return self._replace(
            **{name: math.ceil(factor * getattr(self, name)) for name in counts},
            extent=round(self.extent * factor**0.3, 3),
            wall=round(self.wall * factor**0.3, 2),
            sampling=round(self.sampling * factor, 3),
        )


def gauss_nodes(count: int) -> tuple[Real, Real]:
    """Return the nodes and the weights of Gauss and Legendre's rule from 0 to 1."""
    nodes, weights = legendre.leggauss(count)
    return (1 + nodes) / 2, weights / 2


def beam_areas(cell: Cell, profile: Profile, frequency: float) -> tuple[float, float]:
    """Return the least and the largest squared radius that the beam has in vacuum within the gas, in squared waists."""
    half = cell.length * (0.9 if profile.is_jet else 0.5)
    nearest, farthest = max(abs(cell.position) - half, 0), abs(cell.position) + half
    rayleigh = cell.rayleigh_length(frequency)
    return 1 + (nearest / rayleigh) ** 2, 1 + (farthest / rayleigh) ** 2


def carrier_of(drive: Drive) -> float:
    """Return the frequency of the field's lowest strong colour. A field that has none gets the lowest that fits."""
    carrier = float(optics.carrier(drive.grid, drive.field[0]))
    return max(carrier if carrier > 0 else 0, 2 * drive.grid.spacing)


def _harmonic_range(drive: Drive, binding: float, cut_off: float, wanted: tuple[float, float]) -> tuple[float, float]:
    """Return the frequencies between which the light is summed: the plateau, and the target's band with its wings."""
    bottom, top = wanted
    if drive.band is not None and bottom < LOWEST_HARMONIC:
        raise InputError(
            f"target: its band begins at {display.photon_energy(bottom)}, and the optical constants of a gas are known "
            f"only from {display.photon_energy(LOWEST_HARMONIC)} on. Raise the band, or remove [gas]."
        )
    # A window spreads each frequency over about ten of the grid's.
    margin = 0.25 * (top - bottom) + 10 * drive.grid.spacing
    lowest = max(min(binding, bottom - margin) if bottom else binding, 0.8 * LOWEST_HARMONIC)
    return round(lowest, 3), round(max(1.2 * cut_off + 0.4 * binding, top + margin), 2)


def grids_for(drive: Drive, medium: Medium, profile: Profile, tunnelling: Tunnelling, level: float) -> Grids:
    """Return the grids for the strongest field in the gas. They follow from estimates, and take no propagation.

    `tunnelling` is the rate of the whole atom. Each unit of `level` makes the counts a third larger.
    """
    grid, (field,), band, cell = drive
    carrier = carrier_of(drive)
    highest_colour = optics.highest_frequency(grid, field, 1e-3)
    if highest_colour > medium.highest_frequency:
        raise InputError(
            f"field: has light at {display.wavelength(highest_colour)}, and the refractive index of this gas is known "
            f"only beyond {display.wavelength(medium.highest_frequency)}. Give a longer or smoother pulse."
        )
    trajectories = classical_trajectories(grid, field, band)
    lowest, highest = _harmonic_range(
        drive, tunnelling.binding, trajectories.cut_off(tunnelling.binding), trajectories.wanted
    )
    least_area, largest_area = beam_areas(cell, profile, carrier)

    # These are the phases that the laser gathers on the axis, and its loss of intensity.
    column = cell.density * cell.length
    depth = cell.length / cell.rayleigh_length(carrier)
    depletion = tunnelling.depletion(grid.dt, field)
    # The plasma spreads the beam, and so limits itself.
    plasma = min(2 * math.pi * column * -math.expm1(-depletion) / (optics.SPEED_OF_LIGHT * carrier), 2 + 2 / depth**0.5)
    neutral = carrier * column / STANDARD_DENSITY * float(medium.refraction(carrier)) / optics.SPEED_OF_LIGHT
    gouy = min(profile.span * depth / least_area, math.pi)
    loss = min(1 - least_area / largest_area + LENS_STRENGTH / 2 * plasma * min(depth, 1), 0.7)
    slip = gouy + plasma + 0.05 * neutral
    # The phase of a harmonic changes by about 2 pi times this number, from no intensity to the whole.
    turns = trajectories.ponderomotive / carrier
    # Beyond saturation the light comes from farther out, where the intensity is lower.
    extent = largest_area * (SOURCE_EXTENT + 0.1 * math.log(max(depletion / 0.2, 1)))
    # Interpolating the long trajectories' phase takes 1.8 rings for each turn. A few turns are covered by the constant.
    rings = math.ceil((4.5 + turns + 0.8 * max(turns - 6, 0)) * (extent / least_area / SOURCE_EXTENT) ** 0.5)
    planes = math.ceil((2.7 + turns * (0.25 * loss + 0.08 * slip) + 0.7 * slip) * (1.5 if profile.is_jet else 1))

    harmonic = max(trajectories.wanted[1], tunnelling.binding + 0.2)
    frequencies = np.linspace(max(trajectories.wanted[0], tunnelling.binding), harmonic, 8)
    own = (
        2 * math.pi * column * np.abs(medium.scattering_factor(frequencies) / frequencies).max() / optics.SPEED_OF_LIGHT
    )
    mismatch = profile.span * (harmonic / carrier * (gouy + max(plasma, neutral)) + own)
    curvature = harmonic / carrier * (plasma + extent * math.sqrt(largest_area - 1) / largest_area)
    ratios = cell.waists / cell.waists[0]
    exit_area = 1 + ((abs(cell.position) + profile.span * cell.length / 2) / cell.rayleigh_length(carrier)) ** 2
    wall = WALL_RADII * max(ratios.max(), 1) * math.sqrt(exit_area) * (1 + min(plasma * depth, 1))
    laser_top = min(max(HIGHEST_ORDER * carrier, 2.5 * highest_colour), medium.highest_frequency)
    grids = Grids(
        planes=planes,
        rings=rings,
        extent=round(extent, 3),
        wall=round(float(wall), 2),
        modes=math.ceil(MODES_IN_A_WAIST * wall / ratios.min()),
        steps=math.ceil(profile.span**0.5 * (8 + 8 * plasma + 10 * depth + 2 * neutral)),
        sampling=round(max(32 * carrier, 16 * highest_colour, 3 * laser_top), 3),
        fine_planes=math.ceil(2 * planes + 16 + 0.4 * mismatch),
        fine_rings=math.ceil(2 * rings + 12 + 0.7 * curvature),
        carrier=float(f"{carrier:.4g}"),
        laser_top=round(laser_top, 4),
        lowest=lowest,
        highest=highest,
    )
    return grids.scaled(1.33**level) if level else grids
