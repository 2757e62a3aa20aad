from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

GRAPHS = {
    "alone": (1, []),
    "no-edges": (5, []),
    "chain": (7, [(i, i + 1) for i in range(6)]),
    "star": (8, [(i, 7) for i in range(7)]),
    "tree": (12, [(i, (i - 1) // 3) for i in range(1, 12)]),
    "forest": (9, [(0, 4), (4, 8), (5, 1), (2, 6)]),
    "extreme-weights": (8, [(i, i // 2) for i in range(1, 8)]),
    "ring": (7, [(i, (i + 1) % 7) for i in range(7)]),
    "ladder": (10, [(i, i + 2) for i in range(8)] + [(i, i + 1) for i in range(0, 10, 2)]),
}


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the real data in ../shared")
    return folder


@pytest.fixture(params=GRAPHS)
def small_crf(request):
    """A CRF small enough to enumerate. Belief propagation is exact on all but those with loops."""
    households, edges = GRAPHS[request.param]
    rng = np.random.default_rng(households)
    scale = 25 if request.param == "extreme-weights" else 1
    return SimpleNamespace(
        households=households,
        edges=edges,
        price_weights=scale * rng.uniform(-2.5, 0.3, households),
        edge_weights=scale * rng.uniform(-0.5, 1.5, len(edges)),
        prices=rng.uniform(0.2, 2, households),
        tolerance=0.02 if request.param in ("ring", "ladder") else 1e-9,
    )
