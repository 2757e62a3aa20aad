"""Households of a user's own, in plain NumPy."""

import contextlib
import zlib
from abc import abstractmethod
from types import SimpleNamespace
from typing import Any, ClassVar, Literal, NoReturn, get_origin

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ConfigDict

from evgym.behaviours.base import Behaviour, CopySettings, Households, stated_rates
from evgym.behaviours.world import World
from evgym.core.draws import OWN, episode_keys, normals, uniforms
from evgym.core.rates import ANY_SHARE, YES_OR_NO, as_drawn, in_words, nearest_rates
from evgym.core.settings import Positive
from evgym.core.state import ALWAYS, DRAWN, NEEDED, SLOTS_LEFT, State
from evgym.errors import InputError

_TRIAL_COPIES = 3
_TRIAL_DAYS = 2


class Cars:
    """The cars that a `CustomBehaviour` drives. Arrays have a row a copy and a column a household.

    Attributes:
        shape: The copies and the households.
        slot: The number of slots since the episode began.
        slot_hours: A slot's length.
        charger_kw: Each household's charger power.
        edges: Pairs of neighbours, shape (edges, 2).
        tariff: The scenario's `[tariff]` table.
        memory: Set any attribute on it, to keep it until the episode ends.
    """

    def __init__(self, world: World, state: State, charger_kw: NDArray[np.float64]) -> None:
        self.shape = (state.copies, world.households)
        self.slot = 0
        self.slot_hours = world.slot_hours
        self.charger_kw = charger_kw
        self.edges = np.array(world.edges, np.intp).reshape(-1, 2)
        self.tariff = world.tariff
        self.memory = SimpleNamespace()
        self._world, self._state = world, state
        self._labels: set[str] = set()
        self._may_plug_in = False

    @property
    def hour(self) -> float:
        """Hours since midnight."""
        return self.slot % self._world.slots_per_day * self._world.slot_minutes / 60

    @property
    def weekday(self) -> int:
        """0 on Monday, to 6 on Sunday."""
        return self.slot // self._world.slots_per_day % 7

    @property
    def plugged_in(self) -> NDArray[np.bool_]:
        """Whether each car is at its charger."""
        return self._plane(SLOTS_LEFT) != 0

    @property
    def energy_needed_kwh(self) -> NDArray[np.float64]:
        """What each car still wants."""
        return self._plane(NEEDED) * (self.charger_kw * self.slot_hours)

    @property
    def hours_left(self) -> NDArray[np.float64]:
        """The time until each car leaves, this slot included; 0 for one that is away."""
        return np.maximum(self._plane(SLOTS_LEFT), 0, dtype=np.float64) * self.slot_hours

    def published_prices(self) -> NDArray[np.float64]:
        """In `decide`, the prices of the coming slots that notice has made known, slot by slot."""
        ring, notice = self._state.published, self._world.notice_slots
        rows = (self.slot + 1 + np.arange(notice)) % (notice + 1)
        return ring[rows][:, self._state.groups].transpose(0, 2, 1)

    def uniform(self, label: str) -> NDArray[np.float64]:
        """A number between 0 and 1 for each car, fixed by the seed, the slot and `label`."""
        return uniforms(self._keys(label), self.slot, OWN, self.shape[1])

    def normal(self, label: str) -> NDArray[np.float64]:
        """A standard normal number for each car, fixed by the seed, the slot and `label`."""
        return normals(self._keys(label), self.slot, OWN, self.shape[1])

    def plug_in(self, where: ArrayLike, energy_kwh: ArrayLike, stay_hours: ArrayLike) -> None:
        """In `arrive`, connect the cars in `where` that are away.

        A stay is rounded to slots, and its energy is cut to what the stay allows.
        """
        if not self._may_plug_in:
            raise InputError("behaviour: cars.plug_in can be called in arrive() alone.")
        new = self._flags(where, "plug_in's where") & ~self.plugged_in
        energy, stay = (np.broadcast_to(x, self.shape)[new] for x in (energy_kwh, stay_hours))
        if not (np.isfinite(energy + stay) & (energy >= 0) & (stay >= 0)).all():
            raise InputError("behaviour: plug_in's energy and stay must be finite and 0 or more.")
        slots = np.maximum(np.rint(stay / self.slot_hours), 1)
        slot_kwh = np.broadcast_to(self.charger_kw * self.slot_hours, self.shape)[new]
        self._plane(SLOTS_LEFT)[new] = slots
        self._plane(NEEDED)[new] = np.minimum(energy / slot_kwh, slots)

    def _plane(self, plane: int) -> NDArray[np.float32]:
        return self._state.cars[plane, :, : self.shape[0]].T

    def _fits(self, values: NDArray[Any]) -> bool:
        return values.shape in (self.shape, self.shape[1:], (), (self.shape[0], 1))

    def _shares(self, decision: Any, rates: tuple[float, ...]) -> NDArray[Any]:
        values = np.asarray(decision)
        if values.dtype == np.bool_ and rates == YES_OR_NO and self._fits(values):
            return values
        if values.dtype.kind not in "bfiu" or not self._fits(values):
            fault = f"is {values.dtype} in shape {values.shape}"
        elif np.isnan(shares := nearest_rates(values, rates)).any():
            fault = f"has {float(values[np.isnan(shares)][0]):g}"
        else:
            return as_drawn(shares)
        usual = {YES_OR_NO: "True or False", ANY_SHARE: "a share from 0 to 1, or True or False"}
        wanted = usual.get(rates, f"one of {in_words(rates)}")
        raise InputError(
            f"behaviour: what decide() returns must be {wanted} for each car, in shape "
            f"{self.shape}, but {fault}. The class's charging_rates() says which shares of full "
            "power it may return: their list, or () for any."
        )

    def _flags(self, values: Any, what: str) -> NDArray[np.bool_]:
        flags = np.asarray(values)
        if flags.dtype == np.bool_ and self._fits(flags):
            return flags
        raise InputError(
            f"behaviour: {what} must be True or False for each car, in shape {self.shape}, "
            f"but is {flags.dtype} in shape {flags.shape}."
        )

    def _keys(self, label: str) -> NDArray[np.uint32]:
        if label in self._labels:
            raise InputError(
                f"behaviour: {label!r} is drawn twice in one slot, which would give the same "
                "numbers twice. Give each draw a label of its own."
            )
        self._labels.add(label)
        return self._state.keys ^ np.uint32(zlib.crc32(label.encode()))


class CustomBehaviour(Behaviour):
    """Subclass this for households of your own, with their settings as annotated attributes.

    The methods serve many copies of the world at once. Keep rows apart, keep state in
    `cars.memory`, and draw with `cars.uniform` and `cars.normal`. Under `vary` a setting is a
    column with a value for each copy.

    Attributes:
        charger_kw: Every charger's power. For mixed ones, override `charger_powers_kw`.
    """

    model_config = ConfigDict(validate_default=True)

    model: Literal["own"] = "own"
    charger_kw: Positive = 7.4

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        for name, field in cls.model_fields.items():
            if np.ndarray in (field.annotation, get_origin(field.annotation)):
                raise InputError(
                    f"{cls.__name__}.{name}: annotate it as tuple[float, ...], which takes an "
                    "array too and can be saved."
                )
        cls.by_copy = frozenset(cls.model_fields)
        cls.has_sessions = cls.arrive is not CustomBehaviour.arrive

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise InputError(
            f"{type(self).__name__} cannot set self.{name}: a behaviour is only its settings. Keep "
            "state in cars.memory, and give a setting as an annotated attribute, with no __init__."
        )

    def start(self, cars: Cars) -> None:
        """Begin an episode, for instance by drawing each household's traits into `cars.memory`."""

    def arrive(self, cars: Cars) -> None:
        """Call `cars.plug_in` before a slot's price is set. Without this, cars never leave."""

    @abstractmethod
    def decide(self, cars: Cars, price: NDArray[np.float64]) -> ArrayLike:
        """Whether each car would charge in this slot, at its `price`; or its share of power."""

    def charging_rates(self) -> tuple[float, ...]:
        """The shares of full power that `decide` may return, or `()` for any. Agents are told.

        Unless this is overridden, they are any if `decide` returns floats, and else yes or no.
        """
        return YES_OR_NO

    def _rates_in(self, world: World) -> tuple[float, ...]:
        with contextlib.suppress(Exception):  # a faulty class is refused as it is populated
            return _try_out(self, world, np.arange(world.households, dtype=np.uint32))
        return stated_rates(self)

    def charger_powers_kw(self, households: int) -> NDArray[np.float64]:
        """Each household's charger power."""
        return np.full(households, self.charger_kw)

    def check(self, world: World) -> None:
        """Raise `InputError` if these settings do not fit the rest of the scenario."""

    def populate(self, world: World, state: State) -> Households:
        return _OwnHouseholds(self, world, state, _try_out(self, world, state.groups))


class _OwnHouseholds(Households):
    divisible: ClassVar[bool] = False

    def __init__(
        self, behaviour: CustomBehaviour, world: World, state: State, rates: tuple[float, ...]
    ) -> None:
        self._behaviour = self._current = behaviour
        self._state, self._rates = state, rates
        self.gave_floats = False
        self._cars = Cars(world, state, np.array(behaviour.charger_powers_kw(world.households)))

    def configure(self, settings: CopySettings) -> None:
        columns = {name: values[..., None] for name, values in settings.drawn.items()}
        self._current = self._behaviour.model_copy(update=columns)

    def begin(self) -> None:
        cars = self._cars
        cars.memory, cars.slot, cars._labels = SimpleNamespace(), 0, set()
        if not self._current.has_sessions:
            self._state.cars[SLOTS_LEFT] = ALWAYS
        self._current.start(cars)
        self._arrive()

    def decide(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        cars = self._cars
        decision = self._current.decide(cars, prices[self._state.groups].T)
        shares = cars._shares(decision, self._rates)
        self.gave_floats |= np.asarray(decision).dtype.kind == "f"
        most = cars._plane(NEEDED) if self._current.has_sessions else 1
        cars._plane(DRAWN)[:] = np.minimum(most, shares)

    def advance(self, slot: int, prices: NDArray[np.float64], start: int, stop: int) -> None:
        self._cars.slot, self._cars._labels = slot + 1, set()
        self._arrive()

    def _arrive(self) -> None:
        self._cars._may_plug_in = True
        try:
            self._current.arrive(self._cars)
        finally:
            self._cars._may_plug_in = False


_TRIED: dict[tuple[str, str, int], bool] = {}


def _try_out(
    behaviour: CustomBehaviour, world: World, groups: NDArray[np.uint32]
) -> tuple[float, ...]:
    """The class's rates: as it states them, or else as a trial shows them."""
    unstated = type(behaviour).charging_rates is CustomBehaviour.charging_rates
    rates = ANY_SHARE if unstated else stated_rates(behaviour)
    trial = (behaviour.code, behaviour.model_dump_json(), world.households)
    if trial not in _TRIED:
        _TRIED[trial] = _play_trial(behaviour, world, groups, rates)
    return YES_OR_NO if unstated and not _TRIED[trial] else rates


def _play_trial(
    behaviour: CustomBehaviour, world: World, groups: NDArray[np.uint32], rates: tuple[float, ...]
) -> bool:
    """Refuse a class whose copies sway one another, or whose episodes their seeds do not fix.

    Returns whether it decided in floats.
    """
    name, chargers_kw = type(behaviour).__name__, behaviour.charger_powers_kw(world.households)
    if np.shape(chargers_kw) != (world.households,) or not np.all(np.greater(chargers_kw, 0)):
        raise InputError(f"behaviour: {name} must give each household a charger power above 0.")
    keys = episode_keys(np.arange(_TRIAL_COPIES, dtype=np.uint64), 0)
    states = [State(groups, count, world.notice_slots) for count in (_TRIAL_COPIES, 1)]
    parts = [_OwnHouseholds(behaviour, world, state, rates) for state in states]
    for part, state in zip(parts, states, strict=True):
        state.clear(keys[:, -state.copies :], world.tariff.reference_price)
        part.begin()
    generator = np.random.default_rng(0)
    for slot in range(min(world.slots, _TRIAL_DAYS * world.slots_per_day)):
        prices = generator.uniform(0, world.tariff.price_ceiling, states[0].published.shape[1:])
        for part, state in zip(parts, states, strict=True):
            own = (slot, prices[:, -state.copies :], 0, state.copies)
            part.decide(*own)
            if behaviour.has_sessions:
                state.pass_a_slot(behaviour.unmet_at_departure, 0, state.copies)
            part.advance(*own)
        if not np.allclose(states[0].cars[..., -1], states[1].cars[..., 0], atol=1e-4):
            raise InputError(
                f"behaviour: {name} acts differently alone and in a batch, on the same seed. Draw "
                "only with cars.uniform and cars.normal, keep state in cars.memory, and never mix "
                "rows: a mean over the households is mean(axis=1, keepdims=True)."
            )
    return parts[0].gave_floats
