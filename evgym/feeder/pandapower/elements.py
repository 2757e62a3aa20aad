"""What pandapower's elements are electrically, and what is assumed where they do not say."""

import cmath
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from evgym.errors import InputError
from evgym.feeder.network import IGNORES
from evgym.feeder.pandapower.tables import Element, Net

ZERO_SEQUENCE_FACTOR = 4
"""Out through a core and back through a neutral like it: z0 = z + 3z."""

# What pandapower's three-phase flow or its limits would use, and a `Network` has no place for.
_IGNORED = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "line": ("c0_nf_per_km", "g0_us_per_km", "temperature_degree_celsius", "max_loading_percent"),
    "trafo": (
        *("mag0_percent", "mag0_rx", "si0_hv_partial", "oltc", "autoTap", "max_loading_percent"),
        *("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"),
    ),
}

Assumptions = dict[str, None]
"""Sentences, in order and without repeats."""


@dataclass(frozen=True)
class Line:
    """A line, or several in series. An unrated one has a rating of infinity."""

    name: str
    z1_ohm: complex
    z0_ohm: complex
    charging_us: float
    rating_a: float

    def then(self, other: "Line") -> "Line":
        """This line and the next as one."""
        return Line(
            self.name,
            self.z1_ohm + other.z1_ohm,
            self.z0_ohm + other.z0_ohm,
            self.charging_us + other.charging_us,
            min(self.rating_a, other.rating_a),
        )


def note_ignored(elements: Iterable[Element], assumed: Assumptions) -> None:
    """List the columns that these elements fill in vain."""
    columns = {
        f"{element.table}.{column}"
        for element in elements
        for column in _IGNORED[element.table]
        if element.has(column) and element.cells[column]
    }
    if columns:
        assumed[f"{IGNORES} these columns: {', '.join(sorted(columns))}."] = None


def line_of(line: Element, hertz: float, assumed: Assumptions) -> Line:
    """A row of the table `line`."""
    if line.number("g_us_per_km", 0):
        raise InputError(f"{line} leaks current (g_us_per_km), which is not modelled")
    km, parallel = line.number("length_km", least=0), line.positive("parallel", 1)
    z1 = complex(line.number("r_ohm_per_km", least=0), line.number("x_ohm_per_km", least=0))
    r0, x0 = (line.number(f"{part}0_ohm_per_km", 0, least=0) for part in "rx")
    if not (r0 and x0) and z1:
        assumed[
            f"Lines without zero-sequence data have {ZERO_SEQUENCE_FACTOR} times their "
            "positive-sequence impedance: the current returns in a neutral like the other cores."
        ] = None
    z0 = complex(r0 or ZERO_SEQUENCE_FACTOR * z1.real, x0 or ZERO_SEQUENCE_FACTOR * z1.imag)
    microfarads = line.number("c_nf_per_km", 0, least=0) * km * parallel / 1000
    unrated = str(line.cells.get("max_i_ka")) == "inf"
    rating_a = 0 if unrated else 1000 * line.number("max_i_ka", 0, least=0)
    return Line(
        line.label,
        z1 * km / parallel,
        z0 * km / parallel,
        2 * math.pi * hertz * microfarads,
        min(rating_a * line.positive("df", 1) * parallel, 1e9) or math.inf,
    )


def supply_of(
    net: Net, grid: Element, grid_kv: float, trafo: Element | None, assumed: Assumptions
) -> dict[str, float]:
    """The fields of a `Supply`: the Thevenin equivalent of the grid and the transformer."""
    volts, z1, kva = 1000 * grid_kv / math.sqrt(3), 0j, 0.0
    if grid.has("s_sc_max_mva"):
        ratio = grid.number("rx_max", 0.1, least=0)
        z1 = grid_kv**2 / grid.positive("s_sc_max_mva") * complex(ratio, 1) / math.hypot(ratio, 1)
    else:
        assumed["The external grid has no short-circuit power given, and so no impedance."] = None
    if trafo is None:
        x0 = z1.imag * grid.number("x0x_max", 1, least=0)
        z0 = complex(x0 * grid.number("r0x0_max", 0.1, least=0), x0)
        rated_v = volts
    else:
        _check_windings(trafo, assumed)
        high_kv, low_kv = _tapped_kv(net, trafo, assumed)
        mva = trafo.positive("sn_mva") * trafo.positive("parallel", 1)
        base_ohm = low_kv**2 / mva
        series = base_ohm * _short_circuit_pu(trafo, "vk_percent", "vkr_percent")
        if trafo.number("vk0_percent", 0):
            z0 = base_ohm * _short_circuit_pu(trafo, "vk0_percent", "vkr0_percent")
        else:
            assumed["The transformer's zero-sequence impedance equals its positive one."] = None
            z0 = series
        iron = trafo.number("pfe_kw", 0, least=0) / 1000 / trafo.positive("sn_mva")
        idle = trafo.number("i0_percent", 0, least=0) / 100
        half_shunt = complex(iron, -math.sqrt(max(idle**2 - iron**2, 0))) / base_ohm / 2
        volts, z1 = volts * low_kv / high_kv, z1 * (low_kv / high_kv) ** 2
        for step in (0j, series):  # half of the magnetising branch lies on each side
            divider = 1 + (z1 + step) * half_shunt
            volts, z1 = volts / abs(divider), (z1 + step) / divider
        kva = 1000 * mva * trafo.positive("df", 1)
        rated_v = 1000 * trafo.positive("vn_lv_kv") / math.sqrt(3)
    return {
        **{"no_load_v": volts, "transformer_kva": kva, "rated_v": rated_v},
        **{"r1_ohm": z1.real, "x1_ohm": z1.imag, "r0_ohm": z0.real, "x0_ohm": z0.imag},
    }


def _check_windings(trafo: Element, assumed: Assumptions) -> None:
    """Only windings that hide the grid from the zero sequence are modelled."""
    group = trafo.text("vector_group")
    if not group:
        assumed["The transformer has no vector group given, and is taken as Dyn."] = None
    elif not re.fullmatch(r"(dyn|dzn|yzn)\d*", group.lower()):
        raise InputError(f"{trafo} has vector group {group!r}; only Dyn, Dzn and Yzn are modelled")
    if trafo.number("xn_ohm", 0) or trafo.number("rn_ohm", 0):
        raise InputError(f"{trafo} is earthed through an impedance, which is not modelled")


def _tapped_kv(net: Net, trafo: Element, assumed: Assumptions) -> tuple[float, float]:
    """The windings' voltages. A tap's angle turns the whole feeder, so only its size counts."""
    kv = {"hv": trafo.positive("vn_hv_kv"), "lv": trafo.positive("vn_lv_kv")}
    if trafo.flag("tap_dependency_table", False) or trafo.flag("tap_dependent_impedance", False):
        raise InputError(f"{trafo} has a table of values by tap, which is not modelled")
    for tap in ("tap", "tap2"):
        neutral = trafo.number(f"{tap}_neutral", 0)
        steps = trafo.number(f"{tap}_pos", neutral) - neutral
        if not steps:
            continue
        if why := _why_idle(net, trafo, tap):
            assumed[f"{IGNORES} {tap}_pos, as pandapower does, since {why}."] = None
            continue
        angle = math.radians(trafo.number(f"{tap}_step_degree", 0))
        ratio = 1 + cmath.rect(steps * trafo.number(f"{tap}_step_percent") / 100, angle)
        if ratio.real <= 0:
            raise InputError(f"{trafo} has a {tap}_pos that leaves no winding")
        kv[trafo.text(f"{tap}_side")] *= abs(ratio)
    return kv["hv"], kv["lv"]


def _why_idle(net: Net, trafo: Element, tap: str) -> str:
    """Why pandapower would not let a tap change the ratio; empty if it would."""
    for column in (f"{tap}_neutral", f"{tap}_step_percent"):
        if not trafo.has(column):
            return f"{column} is missing"
    if trafo.text(f"{tap}_side") not in ("hv", "lv"):
        return f"{tap}_side is neither hv nor lv"
    kind, shifter = f"{tap}_changer_type", f"{tap}_phase_shifter"
    # Before version 3 a tap had no type, but a flag for whether it only shifts the phase.
    typed = net.since_3 or "tap_changer_type" in trafo.cells
    if kind in trafo.cells or (typed and shifter not in trafo.cells):
        scales = trafo.text(kind) in ("Ratio", "Symmetrical")
        return "" if scales else f"{kind} is neither Ratio nor Symmetrical"
    if trafo.flag(shifter, False) and trafo.number(f"{tap}_step_percent"):
        raise InputError(f"{trafo} has {shifter}, which pandapower 2 and 3 read differently")
    return ""


def _short_circuit_pu(trafo: Element, whole: str, real: str) -> complex:
    size = trafo.positive(whole)
    usual = size * trafo.number("vkr_percent") / trafo.positive("vk_percent")
    resistance = trafo.number(real, usual, least=0)
    if resistance > size:
        raise InputError(f"{trafo} has {real} above {whole}")
    return complex(resistance, math.sqrt(size**2 - resistance**2)) / 100


def phase_of(load: Element) -> int | None:
    """The one phase that a load draws on, or None if it does not say."""
    if load.text("type") == "delta":
        raise InputError(f"{load} is connected in delta, but a home lies between phase and neutral")
    for column in load.cells:
        if str(column).startswith(("const_z", "const_i")) and load.number(column, 0):
            raise InputError(f"{load} has {column}, but only constant power is modelled")
    drawn = [
        index
        for index, phase in enumerate("abc")
        if load.number(f"p_{phase}_mw", 0) or load.number(f"q_{phase}_mvar", 0)
    ]
    if len(drawn) > 1:
        raise InputError(f"{load} draws on several phases, but a home has one; make it one a phase")
    return drawn[0] if drawn else None
