"""The native vector environment against single ones, and those in other processes."""

import functools
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from hypothesis import given
from hypothesis import strategies as st

import evgym

SHORT = {"days": 1, "slot_minutes": 120}
make_vec = functools.partial(gym.make_vec, "EVPricing-v0")
worlds = st.fixed_dictionaries(
    {
        "scenario": st.sampled_from(sorted({*evgym.scenario_names()} - {"feeder", "town-booking"})),
        "pricing": st.sampled_from(["uniform", "zone", "household"]),
        "visibility": st.sampled_from(["meter", "connected"]),
        "households": st.integers(1, 9),
        "notice_hours": st.sampled_from([0, 0, 4]),
        "max_episode_steps": st.sampled_from([None, 5, 12, 13]),
    }
)


def run(envs, seed, steps=30):
    envs.action_space.seed(0)
    results = [envs.reset(seed=seed)]
    results += [envs.step(envs.action_space.sample()) for _ in range(steps)]
    envs.close()
    return results


@given(worlds, st.integers(0, 2**40), st.sampled_from([1, 2, 19]), st.booleans())
def test_it_equals_gymnasiums_own_vector_of_single_envs(world, seed, copies, same_step):
    mode = AutoresetMode.SAME_STEP if same_step else AutoresetMode.NEXT_STEP
    native = make_vec(copies, autoreset_mode=mode, **world, **SHORT)
    plain = make_vec(copies, "sync", {"autoreset_mode": mode}, **world, **SHORT)
    assert native.metadata["autoreset_mode"] is mode
    for ours, theirs in zip(run(native, seed), run(plain, seed), strict=True):
        for a, b in zip(ours[:-1], theirs[:-1], strict=True):
            np.testing.assert_array_equal(a, b)
        info, expected = ours[-1], theirs[-1]
        if "final_obs" in expected:
            np.testing.assert_array_equal(list(info["final_obs"]), list(expected["final_obs"]))
            np.testing.assert_equal(info.pop("final_info"), expected.pop("final_info"))
            del info["final_obs"], expected["final_obs"]
        np.testing.assert_equal(info, expected)


@pytest.mark.parametrize("scenario", evgym.scenario_names())
def test_threads_do_not_change_results(scenario):
    settings = {"scenario": scenario, "days": 2, "slot_minutes": 60}
    results = [run(make_vec(256, threads=n, **settings), 5, steps=50) for n in (1, 2, 3)]
    for other in results[1:]:
        assert data_equivalence(results[0], other, exact=True)


def test_seeds_can_be_listed():
    observations = run(make_vec(3, scenario="street"), [7, 2, 7], steps=0)[0][0]
    single = gym.make("EVPricing-v0", scenario="street")
    np.testing.assert_array_equal(observations, [single.reset(seed=s)[0] for s in (7, 2, 7)])


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_episode_statistics_are_recorded(mode):
    def statistics(envs):
        steps = run(gym.wrappers.vector.RecordEpisodeStatistics(envs), 0)[1:]
        return steps, [step[4]["episode"] for step in steps if "episode" in step[4]]

    steps, (first, second) = statistics(make_vec(2, autoreset_mode=mode, **SHORT))
    _, expected = statistics(make_vec(2, "sync", {"autoreset_mode": mode}, **SHORT))
    assert first["l"].tolist() == [12, 12]
    assert first["r"] == pytest.approx(sum(step[1] for step in steps[:12]))
    assert second["r"] == pytest.approx(expected[1]["r"])


def test_standard_vector_wrappers_work():
    wrappers = gym.wrappers.vector
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(make_vec(2, **SHORT)))
    infos = run(wrappers.DictInfoToList(wrappers.ClipAction(envs)), 0, steps=13)
    assert infos[12][4][1]["charging"].shape == (25,) and infos[13][4][1]["profit"] == 0


def test_without_autoreset_the_end_needs_a_reset():
    with pytest.raises(ValueError, match="reset"):
        run(make_vec(2, autoreset_mode="Disabled", **SHORT), 0, steps=13)


@pytest.mark.parametrize(
    ("cause", "mistake"),
    [
        ("num_envs", lambda: make_vec(0)),
        ("num_envs times households", lambda: make_vec(10**7)),
        ("threads", lambda: make_vec(2, threads=0)),
        ("autoreset_mode", lambda: make_vec(2, autoreset_mode="later")),
        ("seed", lambda: make_vec(2).reset(seed=[1])),
        ("reset_mask", lambda: make_vec(2).reset(options={"reset_mask": np.array([True, False])})),
        (r"shape \(2, 1\)", lambda: make_vec(2).step(np.zeros(2))),
    ],
)
def test_a_mistake_is_named(cause, mistake):
    with pytest.raises(ValueError, match=cause):
        mistake()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_other_processes_give_the_same_results(method):
    expected = run(make_vec(2, threads=2, **SHORT), 3, steps=5)
    results = run(make_vec(2, "async", {"context": method}, **SHORT), 3, steps=5)
    np.testing.assert_array_equal([x[0] for x in results], [x[0] for x in expected])

    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    make = functools.partial(gym.make, "evgym:EVPricing-v0", **SHORT)
    envs = vec_env.SubprocVecEnv([make, make], start_method=method)
    envs.seed(3)
    envs.reset()
    actions = make_vec(2).action_space
    actions.seed(0)
    np.testing.assert_array_equal(envs.step(actions.sample())[0], expected[1][0])
    envs.close()


def test_a_copy_without_a_seed_goes_on_to_its_next_episode():
    native, plain = make_vec(2, scenario="street"), make_vec(2, "sync", scenario="street")
    assert (
        len({row.tobytes() for row in make_vec(2, scenario="street").reset(seed=[None] * 2)[0]})
        == 2
    )
    for seed in ([3, 4], [None, None], [9, None], None):
        np.testing.assert_array_equal(native.reset(seed=seed)[0], plain.reset(seed=seed)[0])
