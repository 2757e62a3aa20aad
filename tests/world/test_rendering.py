"""The three render modes."""

import pickle
import warnings

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import evgym


def test_text_shows_who_charges_the_price_and_an_overload():
    env = evgym.EVPricingEnv(render_mode="ansi")
    env.reset(seed=0)
    info = env.step([-0.75])[4]
    headline, cars, load = env.render().splitlines()
    assert "price 0.25 USD/kWh" in headline and f"{info['load_kw']:.1f} of 5 kW" in headline
    assert [mark == "#" for mark in cars[6:-1]] == info["charging"].tolist()
    assert load.endswith("overload")
    env.step([1])
    assert "overload" not in env.render()


def test_a_frame_shows_who_charges_and_survives_pickling():
    def blue_homes(price):
        env.step([price])
        return (env.render()[:, :430] == (0x00, 0x72, 0xB2)).all(axis=2).sum()

    env = evgym.EVPricingEnv(render_mode="rgb_array", currency="$\\oops$")
    env.reset(seed=0)
    assert blue_homes(-1) > 10 * blue_homes(1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).render(), env.render())


def test_gymnasiums_checker_accepts_every_mode_and_the_window_closes():
    matplotlib.use("agg")
    from matplotlib import pyplot

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make("EVPricing-v0", scenario="street").unwrapped)
    assert not pyplot.get_fignums()


def test_a_video_is_recorded(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.make("EVPricing-v0", render_mode="rgb_array", days=1, slot_minutes=240)
    env = gym.wrappers.RecordVideo(env, tmp_path / "videos", lambda _: True, disable_logger=True)
    env.reset(seed=0)
    for _ in range(6):
        env.step(env.action_space.sample())
    env.close()
    with moviepy.VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert list(clip.size) == [960, 480] and clip.duration == pytest.approx(7 / 12, abs=0.1)


def test_an_unknown_mode_is_named():
    with pytest.raises(ValueError, match="render_mode"):
        evgym.EVPricingEnv(render_mode="svg")
