"""Models of format 1 give the scores that they gave, and can be trained further.

Commit 655a466 wrote `fixtures/model-1`: ten steps of `train` on `fixtures/results-1`, then `network` without alignment.
Never write them again.
"""

from pathlib import Path

import numpy as np
import pytest
from support import read

from changescope.engine import detect_changes
from changescope.engine.jobs.train import TrainingSettings, train_model
from changescope.engine.methods.network.model import Model
from changescope.engine.training.dataset import ReadOptions
from changescope.engine.training.folders import TrainingPair

FIXTURES = Path(__file__).parent / "fixtures"
MODEL = str(FIXTURES / "model-1" / "trained.onnx")
PAIR = [str(FIXTURES / "results-1" / name) for name in ("before.tif", "after.tif")]


def scores(model, folder):
    detect_changes(*PAIR, score=folder / "s.tif", method="network", settings={"model": model}, align=False)
    return read(folder / "s.tif")


def test_it_gives_the_same_scores(tmp_path):
    np.testing.assert_allclose(scores(MODEL, tmp_path), read(FIXTURES / "model-1" / "score.tif"), atol=2e-3)


def test_training_goes_on_from_it(tmp_path):
    pytest.importorskip("torch")
    further = str(tmp_path / "further.onnx")
    train_model(
        [TrainingPair(*PAIR)], further, TrainingSettings(start=MODEL), reading=ReadOptions(align=False), steps=1
    )
    assert Model.load(further).card.architecture == "compact"
    assert np.corrcoef(scores(further, tmp_path).ravel(), read(FIXTURES / "model-1" / "score.tif").ravel())[0, 1] > 0.9
