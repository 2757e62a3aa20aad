"""The environment keeps Gymnasium's contract."""

import copy
import doctest
import functools
import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import evgym
import evgym.env

SCENARIOS = evgym.scenario_names()
PRICINGS = ["uniform", "zone", "household"]
PRICED = [(x, y) for x in SCENARIOS for y in PRICINGS if y == "uniform" or x != "town-booking"]
make = functools.partial(gym.make, "EVPricing-v0")


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize(("scenario", "pricing"), PRICED)
def test_gymnasiums_checker_passes_without_warnings(scenario, pricing):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(scenario=scenario, pricing=pricing).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("visibility", ["meter", "connected"])
@pytest.mark.parametrize(("scenario", "pricing"), PRICED)
def test_stable_baselines_checker_passes_without_warnings(scenario, pricing, visibility):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(make(scenario=scenario, pricing=pricing, visibility=visibility))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("copies", [None, 3])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_copy_made_mid_episode_goes_on_alike_and_apart(scenario, copies, clone):
    settings = {"scenario": scenario, "visibility": "connected"}
    env = (
        gym.make_vec("EVPricing-v0", copies, threads=2, **settings) if copies else make(**settings)
    )
    env.reset(seed=4)
    play(env, 70)
    twin = clone(env)
    assert data_equivalence(play(env, 40, seed=1), play(twin, 40, seed=1), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_envs_that_the_last_release_pickled_go_on_with_their_next_episode():
    scenario = evgym.load_scenario("deadline", households=2, slot_minutes=120)
    stored = pickle.loads((Path(__file__).parents[1] / "formats/envs-v1.pickle").read_bytes())
    fresh = evgym.EVPricingEnv(scenario), evgym.EVPricingVectorEnv(2, scenario)
    for old, new in zip(stored, fresh, strict=True):
        assert old.scenario == scenario and old.scenario.fingerprint() == scenario.fingerprint()
        assert old.facts.to_action(1) == new.facts.to_action(1) and old.facts.priced_slots(3) == 3
        with pytest.raises(evgym.InputError, match="reset"):
            play(old, 1)
        new.reset(seed=4)
        assert data_equivalence((old.reset(), play(old, 12)), (new.reset(), play(new, 12)), True)


@pytest.mark.parametrize(
    ("scenario", "slots", "ending"),
    [
        ("threshold", 1008, (False, True)),
        ("crf", 840, (False, True)),
        ("street", 672, (False, True)),
        ("deadline", 144, (True, False)),
    ],
)
def test_an_episode_ends_once_and_stays_in_its_space(scenario, slots, ending):
    env = make(scenario=scenario, visibility="connected")
    env.reset(seed=0)
    steps = play(env, slots)
    assert [step[2:4] for step in steps] == [(False, False)] * (slots - 1) + [ending]
    assert all(step[0] in env.observation_space for step in steps)
    with pytest.raises(ValueError, match="reset"):
        play(env, 1)


def test_arrays_handed_out_are_never_written_again():
    for env in (make(pricing="household"), gym.make_vec("EVPricing-v0", 2, pricing="household")):
        handed = [env.reset(seed=0), *play(env, 2)]
        kept = copy.deepcopy(handed)
        play(env, 5, seed=1)
        env.reset()
        assert data_equivalence(handed, kept, exact=True)


@pytest.mark.parametrize(
    ("action", "prices"), [(-1, 0.0), (0, 1.0), (0.5, 1.5), (1, 2.0), (-7, 0.0), (1e300, 2.0)]
)
def test_actions_map_onto_prices_and_are_clipped(action, prices):
    env = make().unwrapped
    env.reset(seed=0)
    assert env.step([action])[4]["prices"].tolist() == [prices] * 25


def test_each_zone_pays_its_own_price():
    env = make(households=4, pricing="zone", zones=[1, 0, 0, 1])
    env.reset(seed=0)
    assert env.step(np.array([-1, 0], np.float32))[4]["prices"].tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize(
    "bad", [[np.nan], [np.inf], np.array([np.nan], np.float32), [0, 0], [[0]], 0.5, "x", None]
)
def test_a_bad_action_is_refused_and_changes_nothing(bad):
    env, twin = make(scenario="street").unwrapped, make(scenario="street").unwrapped
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(bad)
    assert data_equivalence(play(env, 5), play(twin, 5), exact=True)


@pytest.mark.parametrize("scenario", [x for x, pricing in PRICED if pricing == "household"])
def test_the_observation_repeats_the_info_in_real_units(scenario):
    env = make(scenario=scenario, pricing="household").unwrapped
    env.reset(seed=1)
    steps = play(env, 130)
    observation, info = steps[-2][0], steps[-2][4]
    read = functools.partial(env.facts.layout.read, observation)
    for name in ("ev_load_kw", "load_kw", "profit", "prices", "charging"):
        assert read(f"last_{name}") == pytest.approx(np.float64(info[name]), rel=1e-6)
    assert read("last_cost") == pytest.approx(info["generation_cost"], rel=1e-6)
    assert read("base_load_kw") == pytest.approx(steps[-1][4]["base_load_kw"], rel=1e-6)
    assert 24 * read("day_of_week") + read("time_of_day") == pytest.approx(
        129 * env.facts.slot_hours
    )


def test_a_meter_does_not_show_the_cars():
    layout = make(scenario="street", visibility="meter").unwrapped.facts.layout
    with pytest.raises(ValueError, match="no 'connected'"):
        layout.read(np.zeros(layout.size), "connected")


def test_standard_wrappers_work():
    env = gym.wrappers.RecordEpisodeStatistics(make(days=1))
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(2))
    env = gym.wrappers.FrameStackObservation(gym.wrappers.NormalizeObservation(env), 3)
    env.reset(seed=0)
    steps = [env.step(np.array([1.5], np.float32)) for _ in range(144)]
    info = steps[-1][4]
    assert info["prices"][0] == 1.5 and steps[-1][0].shape == (3, 38)
    assert info["episode"]["l"] == 144
    assert info["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))


def test_the_docstrings_example_holds():
    results = doctest.testmod(evgym.env)
    assert results.attempted and not results.failed


@pytest.mark.parametrize("scenario", ["threshold", "street", "deadline"])
def test_the_cost_marks_the_slots_over_the_limit(scenario):
    envs = gym.make_vec("EVPricing-v0", 4, scenario=scenario)
    envs.reset(seed=0)
    infos = [step[4] for step in play(envs, 144)]
    cost, load_kw = (np.array([info[key] for info in infos]) for key in ("cost", "load_kw"))
    assert cost.tolist() == (load_kw > envs.facts.grid.limit_kw + 1e-9).tolist()
    assert set(cost.ravel()) == {0.0, 1.0}
