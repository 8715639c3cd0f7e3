"""This module follows each value's unit through a formula, and refuses a result that a reader would not expect.

Formulas convert each number first: a wavelength to its frequency, and an intensity to its peak field. Those two
conversions are not linear, so sums and multiples mean something else afterwards. All values are in atomic units.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from hgdist.errors import MisreadError
from hgdist.reading import units
from hgdist.reading.functions import SYNONYMS
from hgdist.reading.syntax import Apply, Chain, Name, Node, Number, children, parse
from hgdist.text import significant

# These numbers belong to the shape of a formula. Any other bare number may be a quantity in atomic units.
_PLAIN_NUMBERS = (0.25, 0.5, 1, 2, 3, 4, 6, 8)
# The speed of light, 2 pi c and h c have these values in the units that people use.
_LIGHT_CONSTANTS = (137.036, 861.02, 45.563, 1239.84, 299.79, 1883.65, 2.9979e8)
_TIME_POWERS = {units.TIME: 1.0, units.ENERGY: -1.0, "": 0.0}
_VARIABLE_POWERS = {"t": 1.0, "w": -1.0}
_KEEP_THE_UNIT = ("neg", "abs", "real", "min", "max")
_TAKE_ANY_UNIT = ("step", "sign", "band", "gauss", "imag", "conj", "log", "log10", "log2")
# A phase beyond a full turn was probably meant in degrees.
MAX_PHASE = 6.3


def about_bare_phase(value: float) -> str:
    """Return the refusal of a large phase without a unit."""
    return f'{value:g} has no unit, and is large for a phase. Write "{value:g} deg", or "{value:g} rad".'


class _Trace(NamedTuple):
    """A `_Trace` holds what is known of one part of a formula."""

    value: float | None = None  # if it is a real constant
    time_power: float | None = None  # its dimension as a power of time, if that is evident
    has_unit: bool = False  # A number with a unit went into it.
    is_mismatched: bool = False  # It is a product of times and frequencies that do not cancel.
    wavelengths: frozenset[float] = frozenset()  # the frequencies of the wavelengths that it is made of
    centre: float | None = None  # if it is a power of w minus a constant, that constant
    as_intensity: float | None = None  # the field that it would be if its intensities were converted last
    bare: float = 0.0  # if it is a number without a unit, or a sum with one, that number
    is_root: bool = False
    is_in_hertz: bool = False
    is_speed: bool = False  # It is a wavelength over a time.


def _nanometres(frequency: float) -> str:
    if not frequency > 0:
        return f"{significant(frequency / units.size_of('eV'))} eV"
    wavelength = significant(units.in_unit(frequency, "nm"), 4)
    return f"{wavelength} nm ({significant(frequency / units.size_of('eV'), 4)} eV)"


def _watts(field: float) -> str:
    return f"{significant(units.in_unit(min(abs(field), 1e100), 'W/cm^2'), 6)} W/cm^2"


def _as_wavelength(frequency: float) -> str:
    return f"{units.in_unit(frequency, 'nm'):.9g} nm"


def _as_energy(frequency: float) -> str:
    return f"{frequency / units.size_of('eV'):.9g} eV"


def _leaf(number: Number) -> _Trace:
    if not number.unit:
        value = None if number.value.imag else number.value.real
        return _Trace(value, 0.0 if abs(number.value) in _PLAIN_NUMBERS else None, bare=value or 0.0)
    if number.value == 0:
        return _Trace(0.0)
    value = units.convert(number.value.real, number.unit, spatial=False).value.real
    if (unit := units.find_unit(number.unit)) is None:
        return _Trace(value)
    power = {"fs2": 2.0, "fs3": 3.0}.get(number.unit.lower(), _TIME_POWERS.get(unit.kind))
    if unit.wavelength:
        return _Trace(value, -1.0, has_unit=True, wavelengths=frozenset([value]))
    as_intensity = value if unit.power != 1 else None
    return _Trace(value, power, power != 0, as_intensity=as_intensity, is_in_hertz=number.unit.lower().endswith("hz"))


class Review:
    """A `Review` goes through one formula that has already been resolved, and may raise a `MisreadError`."""

    def __init__(
        self, parameters: Mapping[str, Any], variable: Callable[[str], str | None], constant: Callable[[Node], Any]
    ) -> None:
        """`variable` returns the variable that a name stands for, if any. `constant` returns a tree's value or None."""
        self._parameters = parameters
        self._variable = variable
        self._constant = constant
        self._known: dict[str, _Trace] = {}

    def whole(self, node: Node, *, is_plain: bool = False) -> _Trace:
        """Review a key's whole value, or a parameter's. With `is_plain`, it must have no dimension."""
        trace = self._trace(node)
        if is_plain:
            self._check_is_plain(trace, "the formula")
        if trace.value is None:
            return trace
        if trace.as_intensity is not None and not math.isclose(abs(trace.value), trace.as_intensity):
            raise MisreadError(
                f'an intensity stands for its peak field here. Write "{_watts(trace.as_intensity)}" for that multiple '
                f'of the intensity, or "{_watts(trace.value)}" for that multiple of the field. A factor under sqrt() '
                "multiplies the intensity."
            )
        return trace._replace(as_intensity=trace.as_intensity and abs(trace.value))

    def _check_divisors(self, node: Chain, parts: list[_Trace]) -> None:
        """Refuse a wavelength over an integer, if it is written out or has a name that says "wavelength"."""
        for before, first, operator, wavelength, divisor in zip(
            ("*", *node.operators), node.operands, node.operators, parts, parts[1:]
        ):
            is_named = isinstance(first, Name) and re.search("(?i)lam|wave|λ|^wl", first.text)
            order = 0 if divisor.has_unit else divisor.value or 0
            is_fraction = (before, operator) == ("*", "/") and order > 1 and order % 1 == 0
            if is_fraction and (is_named or isinstance(first, Number)) and wavelength.wavelengths and wavelength.value:
                raise MisreadError(
                    f'a wavelength stands for its frequency here. Write "{_as_wavelength(wavelength.value * order)}" '
                    f'for the harmonic, or "{_as_wavelength(wavelength.value / order)}" for that fraction of the '
                    "frequency. A wavelength times an order is that harmonic too."
                )

    def _name(self, name: str) -> _Trace:
        if (variable := self._variable(name)) is not None:
            return _Trace(time_power=_VARIABLE_POWERS.get(variable), centre=0.0 if variable == "w" else None)
        if name not in self._parameters:
            return _Trace(time_power=0.0)
        if name not in self._known:
            given = self._parameters[name]
            trace = self.whole(parse(given) if isinstance(given, str) else Number(float(given)))
            self._known[name] = trace if trace.has_unit else trace._replace(time_power=None)
        return self._known[name]

    def _trace(self, node: Node) -> _Trace:
        if isinstance(node, Number):
            return _leaf(node)
        value = self._constant(node)
        value = value if isinstance(value, float) else None
        if isinstance(node, Name):
            return self._name(node.text)._replace(value=value)
        parts = [self._trace(part) for part in children(node)]
        if isinstance(node, Apply):
            trace = self._call(SYNONYMS.get(node.function.lower(), node.function.lower()), parts)
        elif node.operators[0] in "+-":
            trace = self._sum([1, *(1 if operator == "+" else -1 for operator in node.operators)], parts)
        else:
            self._check_divisors(node, parts)
            trace = self._product([1, *(1 if operator == "*" else -1 for operator in node.operators)], parts)
        return trace._replace(value=value, has_unit=any(part.has_unit for part in parts))

    def _sum(self, signs: list[int], parts: list[_Trace]) -> _Trace:
        total = sum(sign * part.value for sign, part in zip(signs, parts) if part.value is not None)
        light = [(sign, part) for sign, part in zip(signs, parts) if part.wavelengths and part.time_power in (-1, None)]
        wavelengths = frozenset().union(*(part.wavelengths for _, part in light))
        is_detuning = any(part.centre is not None for part in parts)
        if len({part.wavelengths for _, part in light}) > 1:
            frequencies = [sign * (part.value or -(part.centre or math.inf)) for sign, part in light]
            # To a reader, a factor on a wavelength multiplies its length.
            of_lengths = abs(sum(each / max(part.wavelengths) ** 2 for each, (_, part) in zip(frequencies, light)))
            raise MisreadError(
                f'a wavelength stands for its frequency here. Write "{_as_wavelength(1 / (of_lengths or math.inf))}" '
                f'for the sum of the wavelengths, or "{_as_energy(abs(sum(frequencies)))}" for that of the frequencies.'
            )
        fields = [sign * part.as_intensity**2 for sign, part in zip(signs, parts) if part.as_intensity is not None]
        if len(fields) == len(parts):
            raise MisreadError(
                f'an intensity stands for its peak field here. Write "{_watts(math.sqrt(abs(sum(fields))))}" for the '
                f'sum of the intensities, or "{_watts(total)}" for that of the fields.'
            )
        bare = max((part.bare for part in parts), key=abs)
        if bare and any(part.has_unit and part.time_power == 1 for part in parts):
            raise MisreadError(
                f'{bare:g} has no unit, and is added to a time that has. Write "{bare:g} fs", or "{bare:g} au".'
            )
        powers = [part.time_power for part in parts if part.time_power]
        return _Trace(
            bare=bare,
            time_power=powers[0] if powers else None if any(part.time_power is None for part in parts) else 0.0,
            is_mismatched=any(part.is_mismatched for part in parts),
            wavelengths=wavelengths,
            centre=abs(total) + sum(part.centre or 0 for part in parts) if is_detuning else None,
        )

    def _check_two_pi(self, factors: list[tuple[int, _Trace]]) -> None:
        """Refuse a frequency in hertz that is multiplied by 2 pi, or turned into a period without it."""
        in_hertz = [power for power, part in factors if part.is_in_hertz]
        plain = [abs(part.value) ** power for power, part in factors if part.value and not part.has_unit]
        has_pi = any(math.isclose(each, math.pi * k, rel_tol=1e-3) for each in plain for k in (1, 2))
        if in_hertz == [1] and has_pi and math.prod(plain) > 6:
            raise MisreadError(
                "a frequency f in hertz is made angular here. Write f alone for the light of that frequency, or give f "
                "in rad/fs for 2*pi times as much."
            )
        if in_hertz == [-1] and not has_pi and len(plain) == len(factors) - 1:
            raise MisreadError(
                "a frequency f in hertz is made angular here. Write 2*pi/f for its period, or give f in rad/fs for the "
                "time of one radian."
            )

    def _check_speed_of_light(self, factors: list[tuple[int, _Trace]]) -> None:
        """Refuse the speed of light over a wavelength, to make the frequency that it stands for already."""
        below = [part for power, part in factors if power < 0 and part.wavelengths and part.time_power == -1]
        above = [part for power, part in factors if power > 0 and part.value]
        is_constant = any(
            math.isclose(part.value or 0, each, rel_tol=2e-3) for part in above for each in _LIGHT_CONSTANTS
        )
        if below and (is_constant or any(part.is_speed for part in above)):
            raise MisreadError(
                f"{_nanometres(max(below[0].wavelengths))} stands for its angular frequency already, so 2*pi*c over it "
                "is no frequency. Use the wavelength alone, as in cos(800 nm*t), or give it in bohr."
            )

    def _check_width(self, centre: _Trace, width: _Trace) -> None:
        """Refuse a width that comes from a shorter wavelength than its centre's."""
        foreign = width.wavelengths - centre.wavelengths
        if not (centre.centre and foreign and max(foreign) > 1.01 * centre.centre):
            return
        electronvolt = units.size_of("eV")
        meant = centre.centre**2 / max(foreign) / electronvolt
        raise MisreadError(
            f"a width cannot be a wavelength, since {_nanometres(max(foreign))} stands for that light's frequency. "
            f'Write "{significant(meant)} eV" for a band of that width at this centre, or '
            f'"{_as_energy(max(foreign))}" for that frequency.'
        )

    def _product(self, powers: list[int], parts: list[_Trace]) -> _Trace:
        factors = list(zip(powers, parts))
        self._check_two_pi(factors)
        self._check_speed_of_light(factors)
        detuning = next((part for power, part in factors if part.centre and power > 0), None)
        for power, part in factors:
            if detuning and part.value and part.wavelengths and power * (part.time_power or -1) > 0:
                self._check_width(detuning, part)
        dimensional = [part for part in parts if part.time_power]
        time_power = None
        if all(part.time_power is not None for part in parts):
            time_power = sum(power * (part.time_power or 0) for power, part in factors)
        has_units = len(dimensional) > 1 and any(part.has_unit for part in dimensional)
        is_over_a_time = any(power < 0 and part.time_power == 1 for power, part in factors)
        trace = _Trace(
            time_power=time_power,
            is_speed=bool(parts[0].wavelengths) and is_over_a_time,
            is_mismatched=bool(time_power) and (has_units or any(part.is_mismatched for part in parts)),
        )
        # A constant times one thing with a unit is still that kind of thing.
        scaled = [(power, part) for power, part in factors if part.has_unit or part.value is None]
        if len(scaled) == 2 and [power for power, _ in scaled] == [1, -1]:
            self._check_ratio(scaled[0][1], scaled[1][1])
        if len(scaled) != 1:
            return trace
        ((power, only),) = scaled
        as_intensity = only.as_intensity if power > 0 else None
        for own_power, part in factors:
            if as_intensity is not None and part is not only and part.value:
                as_intensity *= abs(part.value) ** (own_power if part.is_root else own_power / 2)
        return trace._replace(
            time_power=power * only.time_power if only.time_power and only.value is not None else time_power,
            wavelengths=only.wavelengths,
            centre=only.centre if power > 0 else None,
            as_intensity=as_intensity if all(part.value for part in parts) else None,
            is_in_hertz=only.is_in_hertz and power > 0,
        )

    def _check_ratio(self, above: _Trace, below: _Trace) -> None:
        if above.as_intensity and below.as_intensity and above.as_intensity != below.as_intensity:
            ratio = above.as_intensity / below.as_intensity
            raise MisreadError(
                f"an intensity stands for its peak field here. Write {significant(ratio * ratio, 6)} for the ratio of "
                f"the intensities, or {significant(ratio, 6)} for that of the fields."
            )

    def _check_is_plain(self, trace: _Trace, what: str) -> None:
        if trace.is_mismatched and trace.time_power:
            raise MisreadError(
                f"{what} should be a plain number, and has the unit of a time to the power {trace.time_power:g}. Check "
                "which of its parts are times, and which are frequencies. If it is meant, give those in au."
            )

    def _call(self, function: str, parts: list[_Trace]) -> _Trace:
        first = parts[0]
        if function in _KEEP_THE_UNIT:
            return first if len(parts) == 1 else _Trace(time_power=first.time_power or parts[1].time_power)
        if function in ("**", "sqrt"):
            exponent = 0.5 if function == "sqrt" else parts[1].value
            if exponent == 0.5 and first.as_intensity:
                raise MisreadError(
                    "an intensity stands for its peak field here. Remove the root for the field of that intensity, or "
                    f"write {math.sqrt(first.as_intensity):.6g} for the root of that field in atomic units."
                )
            if exponent is None:
                return _Trace()
            power = first.time_power and first.time_power * exponent
            return first._replace(time_power=power, as_intensity=None, is_root=exponent == 0.5, is_in_hertz=False)
        if function == "gauss" and first.centre is not None and parts[1].value and parts[2].value:
            self._check_width(parts[1]._replace(centre=parts[1].value), parts[2])
        if function in ("sin", "cos") and first.has_unit and abs(first.bare) > MAX_PHASE and first.bare % 1 == 0:
            raise MisreadError(about_bare_phase(first.bare))
        if function not in _TAKE_ANY_UNIT:
            self._check_is_plain(first, f"the argument of {function}")
        return _Trace(time_power=0.0)
