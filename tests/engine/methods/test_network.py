"""Model files and the `network` method."""

import dataclasses
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from support import UTM, Recorder, ground, image_of, planted_pair, read, tile_of, write

from changescope.engine import detect_changes
from changescope.engine.errors import InputError
from changescope.engine.methods.network import Network
from changescope.engine.methods.network import model as models
from changescope.engine.methods.network.card import ModelCard
from changescope.engine.methods.network.method import matching_zoom
from changescope.engine.methods.network.model import BUNDLED, COMPACT, Model
from changescope.engine.methods.network.stages import Stage
from changescope.engine.window import Window


@pytest.fixture(scope="module")
def bundled():
    return Model.bundled()


def with_card(path, **changes):
    """The bundled model, with other values on its card."""
    onnx = pytest.importorskip("onnx")
    model = onnx.load(BUNDLED)
    entry = model.metadata_props[0]
    entry.value = json.dumps({**json.loads(entry.value), **changes})
    onnx.save(model, path)
    return str(path)


def test_the_bundled_model_is_small_and_credits_its_imagery(bundled):
    assert len(bundled.data) < 5_000_000
    assert "NAIP" in bundled.card.note and "CC BY 4.0" in bundled.card.note and "Apache-2.0" in bundled.card.note


def test_the_bundled_model_finds_other_ground_in_either_order_of_dates(bundled):
    before, after, truth = planted_pair()
    logits = bundled.logits(before, after)
    assert logits.shape == (5, 200, 200) and logits.dtype == np.float32
    assert np.median(logits[0][truth]) > np.percentile(logits[0][~truth], 95) and (logits[0][~truth] > 0).mean() < 0.02
    np.testing.assert_allclose(bundled.logits(after, before)[[0, 1, 2, 4, 3]], logits, atol=1e-4)


@pytest.mark.parametrize("image", [ground((90, 75)), ground((1, 3)), np.zeros((3, 40, 40)), np.full((3, 40, 40), 1e9)])
def test_an_image_does_not_differ_from_itself(bundled, image):
    logits = bundled.logits(image, image)
    assert logits.shape[1:] == image.shape[1:] and logits[:3].max() < 0


@pytest.fixture(params=["ONNX Runtime", "OpenCV"])
def runtime(request, monkeypatch):
    if request.param == "OpenCV":
        monkeypatch.setitem(sys.modules, "onnxruntime", None)
    else:
        pytest.importorskip("onnxruntime")
    return request.param


@pytest.mark.parametrize("path", [BUNDLED, COMPACT])
def test_stages_and_pieces_equal_the_plain_graph_on_the_whole_image(path, runtime, monkeypatch):
    before, after, _ = planted_pair((144, 720), np.s_[10:50, 300:400])
    model, plain = Model.load(path), cv2.dnn.readNetFromONNX(str(path))
    for name, date in (("before", before), ("after", after)):
        plain.setInput(model.card.normalisation(date)[None], name)
    whole = plain.forward()[0]
    monkeypatch.setattr(Stage, "piece_side", 96)
    assert model.runtime == runtime
    np.testing.assert_allclose(model.logits(before, after), whole, atol=1e-3)
    np.testing.assert_allclose(
        model.logits(before, after, part=Window(70, 333, 51, 9)), whole[:, 70:121, 333:342], atol=1e-3
    )


@pytest.mark.parametrize("zoom", ["2", "1", "0.5"])
def test_tiles_equal_the_whole_image(tmp_path, zoom, bundled):
    before, after, _ = planted_pair((70, 1190), np.s_[10:60, 990:1060])
    files = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)
    settings = {"zoom": zoom, "look_for": "structure"}
    detect_changes(*files, score=tmp_path / "s.tif", method="network", settings=settings, align=False)
    with pytest.MonkeyPatch.context() as patch:
        tiled = Network.scorer
        patch.setattr(Network, "scorer", lambda *given: dataclasses.replace(tiled(*given), tile_side=2048))
        detect_changes(*files, score=tmp_path / "whole.tif", method="network", settings=settings, align=False)
    np.testing.assert_allclose(read(tmp_path / "s.tif"), read(tmp_path / "whole.tif"), atol=1e-3)


def test_a_model_travels_and_serves_many_threads(bundled, runtime):
    pairs = [planted_pair((64 + 16 * seed, 80), seed=seed)[:2] for seed in range(6)]
    expected = [bundled.logits(*pair) for pair in pairs]
    copy = pickle.loads(pickle.dumps(bundled))
    with ThreadPoolExecutor(4) as threads:
        for found, wanted in zip(threads.map(lambda pair: copy.logits(*pair), 3 * pairs), 3 * expected):
            np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("pixel_size", "trained_on", "zoom"),
    [(0.5, 0.6, 1), (1.5, 0.6, 2), (30, 0.6, 2), (0.15, 0.6, 0.25), (0.01, 0.6, 0.125), (None, 0.6, 1), (5, None, 1)],
)
def test_images_are_zoomed_towards_the_pixel_size_of_the_model(pixel_size, trained_on, zoom):
    assert matching_zoom(pixel_size, trained_on) == zoom


def test_three_bands_are_read_in_colour_order():
    card, image = ModelCard("compact", 3, False, ("change",), 16, 64), image_of(ground((20, 20)))
    stored_backwards = image_of(image.values[::-1])
    stretch = dataclasses.replace(stored_backwards.stretch, rgb_bands=(2, 1, 0))
    np.testing.assert_allclose(card.inputs(dataclasses.replace(stored_backwards, stretch=stretch)), card.inputs(image))


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:-5], "damaged"),
        (lambda data: flipped(data, len(data) // 2), "damaged"),
        (lambda data: b"PK\x03\x04 a PyTorch checkpoint", "not an ONNX file"),
        (lambda data: b"", "not a ChangeScope model"),
        (lambda data: data.replace(b"\x0bchangescope", b"\x0bother_maker"), "not a ChangeScope model"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(bundled, tmp_path, spoil, cause):
    (tmp_path / "mine.onnx").write_bytes(spoil(bundled.data))
    with pytest.raises(InputError, match=f"mine.onnx.*{cause}"):
        Model.load(tmp_path / "mine.onnx")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"format": 2}, "newer"), ({"margin": 10**9}, "damaged"), ({"bands": "3"}, "damaged"), ({"stride": 0}, "damaged")],
)
def test_a_card_that_cannot_be_followed_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        Model.load(with_card(tmp_path / "mine.onnx", **changes))


def test_a_missing_or_oversized_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"gone\.onnx.*cannot be read"):
        Model.load(tmp_path / "gone.onnx")
    monkeypatch.setattr(models, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit"):
        Model.bundled()


@pytest.mark.parametrize("align", [False, True])
def test_the_wrong_band_count_is_refused(tmp_path, align):
    before, after, _ = planted_pair(bands=4)
    files = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)
    settings = {"model": with_card(tmp_path / "mine.onnx", any_imagery=False)}
    with pytest.raises(InputError, match=r"3 band.*has 4"):
        detect_changes(*files, output=tmp_path / "o.tif", method="network", settings=settings, align=align)
    assert not (tmp_path / "o.tif").exists()


def test_the_threshold_and_pixel_size_come_from_the_file(tmp_path):
    before, after, _ = planted_pair((64, 64))
    files = write(tmp_path / "a.tif", before, UTM), write(tmp_path / "b.tif", after, UTM)
    settings, log = {"model": with_card(tmp_path / "mine.onnx", threshold=-99, pixel_size=0.1)}, Recorder()
    result = detect_changes(*files, method="network", settings=settings, align=False, feedback=log)
    assert result.threshold == -99 and result.changed_percent == pytest.approx(100)
    assert "0.1 m" in log.warnings[0]


def test_colour_is_compared_with_grey(bundled):
    before, after, truth = planted_pair()
    tile = tile_of(before, after.mean(0))
    logits = bundled.logits(bundled.card.inputs(tile.before), bundled.card.inputs(tile.after))[0]
    assert np.median(logits[truth]) > np.percentile(logits[~truth], 95)


def test_detection_needs_neither_pytorch_nor_onnx(tmp_path):
    before, after, _ = planted_pair((64, 64))
    script = (
        "import sys; sys.path[:] = sys.argv[3:]; sys.modules.update(torch=None, onnx=None)\n"
        "from changescope.engine import detect_changes\n"
        "import changescope.engine.jobs.train\n"
        "print(detect_changes(*sys.argv[1:3], method='network').threshold)"
    )
    files = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)
    done = subprocess.run([sys.executable, "-c", script, *files, *sys.path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == Model.bundled().card.threshold
