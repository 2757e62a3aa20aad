"""Every built-in agent on every built-in scenario, as one Markdown page."""

from evgym_experiments.leaderboard.run import make_leaderboard

__all__ = ["make_leaderboard"]
