"""Training: what it reads, what it learns and what it writes."""

import json
import math
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support import UTM, Recorder, f1, ground, read, write

from changescope.engine import detect_changes
from changescope.engine.errors import Cancelled, InputError, OutputError
from changescope.engine.jobs.train import TrainingSettings, train_model
from changescope.engine.methods.network.card import ModelCard
from changescope.engine.methods.network.model import BUNDLED, COMPACT, Model
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.pipeline.review import REJECTED
from changescope.engine.training import dataset as datasets
from changescope.engine.training import sampler as samplers
from changescope.engine.training.dataset import ReadOptions, read_dataset
from changescope.engine.training.examples import UNKNOWN, Example, packed, random_crop
from changescope.engine.training.folders import TrainingPair, pairs_in
from changescope.engine.training.labels import Labels
from changescope.engine.training.planted import plant
from changescope.engine.training.sampler import CropSampler
from changescope.engine.window import Window

AS_THEY_LIE = ReadOptions(align=False)
PLOTS = [Window(top, left, 20, 24) for top in range(10, 190, 48) for left in range(12, 190, 48)]
WHOLE = Window(0, 0, 192, 192)


@pytest.fixture
def torch(monkeypatch):
    """PyTorch on one thread, with small batches of small crops."""
    module = pytest.importorskip("torch")
    pytest.importorskip("onnx")
    module.set_num_threads(1)
    monkeypatch.setattr(samplers, "CROP", 64)
    monkeypatch.setattr(samplers, "BATCH", 4)
    return module


def mask_of(windows):
    mask = np.zeros(WHOLE.shape, bool)
    for window in windows:
        mask[window.within(WHOLE)] = True
    return mask


def polygons(path, windows, reviews=None):
    def feature(window, fields):
        west, north = UTM[0] + window.left, UTM[3] - window.top
        east, south = west + window.columns, north - window.rows
        ring = [(west, north), (east, north), (east, south), (west, south), (west, north)]
        return {"type": "Feature", "properties": fields, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    fields = [{"review": review} for review in reviews] if reviews else [{}] * len(windows)
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    path.write_text(
        json.dumps({"type": "FeatureCollection", "crs": crs, "features": list(map(feature, windows, fields))})
    )
    return str(path)


def two_kinds_of_change(folder, seed=0, bands=2):
    """Both files, and the plots that turn bright in the last band. The other plots do so in the first."""
    order = np.random.default_rng(seed).permutation(len(PLOTS))
    wanted, other = ([PLOTS[index] for index in half] for half in (order[::2], order[1::2]))
    before = ground(WHOLE.shape, bands, seed)
    after = before.copy()
    after[-1, mask_of(wanted)] = after[0, mask_of(other)] = 250
    folder.mkdir(exist_ok=True, parents=True)
    return write(folder / "before.tif", before), write(folder / "after.tif", after), wanted


def labels_of(pair):
    with ExitStack() as stack, open_scene(Inputs([pair.before], pair.after), Recorder()) as opened:
        return Labels(pair, opened.scene, stack).read(WHOLE)


def detected(before, after, model, output):
    detect_changes(before, after, output=output, method="network", settings={"model": str(model)}, align=False)
    return read(output) == 1


def test_a_brief_run_learns_the_change_in_the_polygons_and_no_other(torch, tmp_path):
    *files, wanted = two_kinds_of_change(tmp_path / "seen")
    pair, log = TrainingPair(*files, polygons(tmp_path / "labels.geojson", wanted)), Recorder()
    model, report = tmp_path / "mine.onnx", tmp_path / "report.html"
    settings = TrainingSettings(pretrained=False)
    best = train_model([pair], model, settings, reading=AS_THEY_LIE, report=report, steps=120, feedback=log)
    *unseen, truth = two_kinds_of_change(tmp_path / "unseen", seed=1)
    assert f1(detected(*unseen, model, tmp_path / "found.tif"), mask_of(truth)) > 0.85
    card = Model.load(model).card
    assert (card.bands, card.threshold, card.pixel_size) == (2, best.threshold, pytest.approx(1, 0.01))
    assert best.f1 > 0.85
    assert log.shares == sorted(log.shares) and log.shares[-1] > 0.98
    assert report.read_text().count("<polyline") == 2


def test_without_labels_it_learns_from_planted_changes(torch, tmp_path):
    before = ground(WHOLE.shape, 1)
    files = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", 20 + 0.8 * before)
    settings = TrainingSettings(pretrained=False)
    train_model([TrainingPair(*files)], tmp_path / "mine.onnx", settings, reading=AS_THEY_LIE, steps=150)
    truth = mask_of([Window(60, 70, 50, 60)])
    changed = write(tmp_path / "c.tif", np.where(truth, ground(WHOLE.shape, 1, seed=5), before))
    assert f1(detected(files[0], changed, tmp_path / "mine.onnx", tmp_path / "found.tif"), truth) > 0.7


@pytest.mark.parametrize("architecture", ["compact", "sln", "lite"])
def test_the_runtimes_and_pytorch_agree_and_the_weights_come_back(torch, architecture, monkeypatch):
    from changescope.engine.training.architectures import ARCHITECTURES
    from changescope.engine.training.export import from_onnx, to_onnx

    torch.manual_seed(0)
    network = ARCHITECTURES[architecture](4)
    card = ModelCard(architecture, 4, False, ("change",), network.stride, network.margin)
    dates = [ground((64, 96), 4, seed) for seed in (0, 1)]
    tensors = [torch.tensor(card.normalisation(date))[None] for date in dates]
    with torch.no_grad():
        for layer in network.modules():
            if isinstance(layer, torch.nn.BatchNorm2d):
                layer.weight.uniform_(0.2, 1), layer.bias.normal_(0, 0.2)
                layer.momentum = 0.9
        network(*tensors)
        expected = network.eval()(*tensors)[0].numpy()
        model = Model(to_onnx(network, card), "mine.onnx")
        assert expected.std() > 0.01
        np.testing.assert_allclose(model.logits(*dates), expected, atol=1e-3)
        monkeypatch.setitem(sys.modules, "onnxruntime", None)
        np.testing.assert_allclose(Model(model.data, "mine.onnx").logits(*dates), expected, atol=1e-3)
        np.testing.assert_array_equal(from_onnx(model).eval()(*tensors)[0].numpy(), expected)


@pytest.mark.parametrize("architecture", ["compact", "sln", "lite"])
def test_nothing_beyond_the_margin_reaches_a_tile(torch, architecture):
    from changescope.engine.training.architectures import ARCHITECTURES

    network = ARCHITECTURES[architecture](1).eval().requires_grad_(False)
    start, stop = network.margin + 32, network.margin + 64
    before = torch.zeros(1, 1, 32, stop + start)
    before[..., :32] = before[..., -32:] = math.nan  # it spreads to whatever it touches
    logits = network(before, before)
    assert logits[..., start:stop].isfinite().all() and logits[..., 40].isnan().all()


@pytest.mark.parametrize(("bands", "rgb_bands"), [(3, (0, 1, 2)), (1, ()), (5, (2, 1, 0))])
@pytest.mark.parametrize("path", [BUNDLED, COMPACT])
def test_the_bundled_models_are_a_start_for_any_band_count(torch, path, bands, rgb_bands):
    from changescope.engine.training.trainer import initial_network

    bundled, dates = Model.load(path), [ground((64, 64), bands, seed) for seed in (0, 1)]
    network = initial_network(bundled.card.architecture, bands, rgb_bands, bundled).eval()
    logits = network(*(torch.tensor(bundled.card.normalisation(date))[None] for date in dates))
    expected = bundled.logits(*(date[list(rgb_bands or (0, 0, 0))] for date in dates))[:2].mean(0)
    np.testing.assert_allclose(logits[0, 0].detach(), expected, atol=1e-3)


def test_it_stops_at_the_time_limit_and_keeps_the_best_weights(torch, monkeypatch):
    from changescope.engine.training import trainer

    clock, scores, biases = iter(range(10**6)), iter([0.2, 0.9] + [0.5] * 50), []

    def validated(learner, *_):
        biases.append(learner.average.head.bias.item())
        return next(scores), 0.0

    monkeypatch.setattr(trainer, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    monkeypatch.setattr(trainer, "_validated", validated)
    image = packed(ground(WHOLE.shape))
    sampler = CropSampler([Example(image, image, mask_of(PLOTS).astype("u1")[..., None])], planted=False)
    network, best, evaluations = trainer.fit(
        trainer.initial_network("compact", 3, (), None), sampler, 50, None, Recorder()
    )
    assert 42 <= next(clock) <= 52
    assert best == evaluations[1] != evaluations[-1] and network.head.bias.item() == biases[1] != biases[-1]


def test_corrections_are_learnt_although_the_starting_weights_validate_best(torch, monkeypatch):
    from changescope.engine.training import trainer

    falling = iter(np.linspace(1, 0.9, 10))
    monkeypatch.setattr(trainer, "_validated", lambda *_: (next(falling), 0.0))
    image, label = packed(ground(WHOLE.shape)), mask_of(PLOTS[:8]) + REJECTED * mask_of(PLOTS[8:])
    sampler = CropSampler([Example(image, image, label.astype("u1")[..., None])], planted=False)
    _, best, _ = trainer.fit(trainer.initial_network("compact", 3, (), None), sampler, math.inf, 6, Recorder())
    assert best.step == 3


def test_a_resumed_learner_goes_on_exactly(torch):
    from changescope.engine.training.architectures import Compact
    from changescope.engine.training.learner import Learner

    dates = (ground((32, 32), seed=seed).transpose(1, 2, 0) for seed in (0, 1))
    batch = [Example(*dates, np.eye(32, dtype="u1")[..., None])]
    first, second = Learner(Compact(3)), Learner(Compact(3))
    first.step(batch, 0)
    second.resume(first.state())
    assert [first.step(batch, 0) for _ in range(2)] == [second.step(batch, 0) for _ in range(2)]


def test_unknown_pixels_do_not_enter_the_loss(torch):
    from changescope.engine.training.learner import change_loss

    logits = torch.zeros(1, 1, 1, 3, requires_grad=True)
    change_loss(logits, torch.tensor([[[[0, 1, UNKNOWN]]]], dtype=torch.uint8)).backward()
    assert logits.grad.sign().flatten().tolist() == [1, -1, 0]


def test_cancelling_leaves_an_earlier_model_intact(torch, tmp_path):
    class Impatient(Recorder):
        def cancelled(self):
            return len(self.shares) > 1

    *files, _ = two_kinds_of_change(tmp_path / "pair")
    (tmp_path / "mine.onnx").write_bytes(b"earlier")
    with pytest.raises(Cancelled):
        train_model(
            [TrainingPair(*files)],
            tmp_path / "mine.onnx",
            TrainingSettings(),
            reading=AS_THEY_LIE,
            feedback=Impatient(),
        )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.onnx", "pair"]
    assert (tmp_path / "mine.onnx").read_bytes() == b"earlier"


def test_labels_that_cannot_teach_are_refused(torch, tmp_path):
    *files, wanted = two_kinds_of_change(tmp_path)
    labels = polygons(tmp_path / "labels.geojson", wanted)
    far = polygons(tmp_path / "far.geojson", [Window(5000, 5000, 10, 10)])
    pending = polygons(tmp_path / "pending.geojson", PLOTS[:2], ["unreviewed", "false alarm"])
    cases = {"no change": (far,), "No valid pixel": (labels, far), "all the": (labels, labels), "as real": (pending,)}
    for cause, given in cases.items():
        with pytest.raises(InputError, match=cause):
            train_model(
                [TrainingPair(*files, *given)], tmp_path / "mine.onnx", TrainingSettings(), reading=AS_THEY_LIE, steps=1
            )
    with pytest.raises(OutputError, match="input"):
        train_model([TrainingPair(*files, labels)], labels, TrainingSettings(), reading=AS_THEY_LIE, steps=1)


def test_it_goes_on_from_an_earlier_model_of_the_same_bands(torch, tmp_path):
    first, second = tmp_path / "first.onnx", tmp_path / "second.onnx"
    pair, other = (TrainingPair(*two_kinds_of_change(tmp_path / f"{bands}", bands=bands)[:2]) for bands in (6, 2))
    train_model([pair], first, TrainingSettings(), reading=AS_THEY_LIE, steps=1)
    train_model([pair], second, TrainingSettings(start=str(first), architecture="sln"), reading=AS_THEY_LIE, steps=1)
    dates = ground((32, 32), 6), ground((32, 32), 6, seed=1)
    logits = [Model.load(path).logits(*dates).ravel() for path in (first, second)]
    assert np.corrcoef(logits)[0, 1] > 0.8
    with pytest.raises(InputError, match=r"first\.onnx.*6 band.*have 2"):
        train_model([other], second, TrainingSettings(start=str(first)), reading=AS_THEY_LIE, steps=1)


def test_one_small_polygon_trains_with_a_warning_in_place_of_validation(torch, tmp_path):
    files = write(tmp_path / "a.tif", ground((20, 30))), write(tmp_path / "b.tif", ground((20, 30), 1, seed=1))
    pair, log = TrainingPair(*files, polygons(tmp_path / "labels.geojson", [Window(5, 5, 6, 6)])), Recorder()
    best = train_model([pair], tmp_path / "m.onnx", TrainingSettings(), reading=AS_THEY_LIE, steps=2, feedback=log)
    assert best.f1 is None and "not validated" in log.warnings[-1]
    assert detected(*files, tmp_path / "m.onnx", tmp_path / "found.tif").shape == (20, 30)


def test_reviewed_regions_become_labels(tmp_path):
    *files, _ = two_kinds_of_change(tmp_path)
    regions = polygons(tmp_path / "regions.geojson", PLOTS[:4], ["real", "false alarm", "unreviewed", None])
    area = Window(0, 0, 100, 192)
    expected = np.select(
        [~mask_of([area]), mask_of(PLOTS[:1]), mask_of(PLOTS[1:2]), mask_of(PLOTS[2:4])],
        [UNKNOWN, 1, REJECTED, UNKNOWN],
    )
    np.testing.assert_array_equal(
        labels_of(TrainingPair(*files, regions, polygons(tmp_path / "a.geojson", [area]))), expected
    )


def test_every_number_of_an_area_raster_is_labelled_ground(tmp_path):
    *files, _ = two_kinds_of_change(tmp_path)
    sheets = write(tmp_path / "sheets.tif", (1 + mask_of(PLOTS[:1])).astype("u1"))
    drawn = polygons(tmp_path / "drawn.geojson", PLOTS[:2])
    np.testing.assert_array_equal(labels_of(TrainingPair(*files, drawn, sheets)), mask_of(PLOTS[:2]))


def test_a_review_field_with_another_meaning_is_ignored(tmp_path):
    *files, _ = two_kinds_of_change(tmp_path)
    drawn = polygons(tmp_path / "drawn.geojson", PLOTS[:2], ["by Ann", "by Bo"])
    np.testing.assert_array_equal(labels_of(TrainingPair(*files, drawn)), mask_of(PLOTS[:2]))


def test_raster_labels_of_either_coding(tmp_path):
    *files, _ = two_kinds_of_change(tmp_path)
    classes = (mask_of(PLOTS[:3]) + UNKNOWN * mask_of(PLOTS[3:5])).astype("u1")
    np.testing.assert_array_equal(labels_of(TrainingPair(*files, write(tmp_path / "classes.tif", classes))), classes)
    picture = write(tmp_path / "picture.tif", 255 * mask_of(PLOTS).astype("u1"), transform=None)
    np.testing.assert_array_equal(labels_of(TrainingPair(*files, picture)), mask_of(PLOTS))


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).touch()


def test_both_layouts_of_folder(tmp_path):
    touch(tmp_path / "dates", "A/1.png", "B/1.jpg", "label/1.png", "A/1.png.aux.xml", "A/._1.png")
    assert pairs_in(tmp_path / "dates") == [
        TrainingPair(*(str(tmp_path / "dates" / n) for n in ("A/1.png", "B/1.jpg", "label/1.png")))
    ]
    touch(tmp_path / "places", "x/before.tif", "x/after.tif", "x/label.gpkg", "x/area.shp", "x/area.dbf", "notes/a.txt")
    names = ("before.tif", "after.tif", "label.gpkg", "area.shp")
    assert pairs_in(tmp_path / "places") == [TrainingPair(*(str(tmp_path / "places/x" / name) for name in names))]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ([], "cannot be read"),
        (["readme.txt"], "no pairs"),
        (["A/1.png", "A/2.png", "B/1.png"], r"2\.png.*other date"),
        (["A/1.png", "B/1.png", "label/1_mask.png"], "named like"),
        (["A/1.png", "A/2.png", "B/1.png", "B/2.png", "label/1.png"], r"2\.png.*no label"),
        (["x/before.tif"], "lacks"),
    ],
)
def test_an_incomplete_folder_is_refused(tmp_path, names, cause):
    touch(tmp_path / "set", *names)
    with pytest.raises(InputError, match=cause):
        pairs_in(tmp_path / "set")


def test_pairs_must_agree_on_their_bands(tmp_path):
    pairs = [TrainingPair(*two_kinds_of_change(tmp_path / f"{bands}", bands=bands)[:2]) for bands in (2, 4)]
    with pytest.raises(InputError, match=r"before\.tif' has . band"):
        read_dataset(pairs, AS_THEY_LIE, math.inf, Recorder())


def test_a_scene_too_large_for_memory_keeps_its_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "MAX_BYTES", 16 * 16**2 * 9)
    *files, _ = two_kinds_of_change(tmp_path)
    pair = TrainingPair(*files, polygons(tmp_path / "labels.geojson", PLOTS[-1:]))
    dataset = read_dataset([pair], AS_THEY_LIE, time.monotonic(), Recorder())
    assert dataset.size <= datasets.MAX_BYTES and dataset.count(1) == PLOTS[-1].size and dataset.count(0) > 2000


def test_no_label_of_the_validation_ground_is_trained_on():
    rows, columns = np.mgrid[:192, :192]
    places = packed(np.stack([rows, columns]).astype("f4"))
    piece = Example(places, places, mask_of(PLOTS).astype("u1")[..., None])
    held_out = np.zeros(WHOLE.shape, bool)
    for example in CropSampler([piece], planted=False).validation:
        known = example.label[..., 0] != UNKNOWN
        where = tuple(example.before[known].astype(int).T)
        held_out[where] = True
        np.testing.assert_array_equal(example.label[known, 0], mask_of(PLOTS)[where])
    assert 0.05 < held_out.mean() < 0.2 and (held_out & mask_of(PLOTS)).any()
    np.testing.assert_array_equal(piece.label[..., 0] == UNKNOWN, held_out)


def test_a_view_keeps_the_label_on_its_ground():
    random, label = np.random.default_rng(0), mask_of(PLOTS).astype("u1")[..., None]
    image = np.repeat(label, 7, 2).astype("f4")
    for _ in range(10):
        seen = random_crop(Example(image, image, label), random.uniform(0, 192, 2), 64, random, zoom=1.2)
        assert f1(seen.after[..., 6] > 0.5, seen.label[..., 0] == 1) > 0.97


def test_planting_marks_what_differs_and_not_the_seams():
    dates = [np.zeros((200, 200, 2), "f4") for _ in range(2)]
    fills = iter(range(1, 99))

    def elsewhere():
        return [np.full((200, 200, 2), next(fills), "f4")] * 2

    changed = plant(dates, elsewhere, np.random.default_rng(1), count=12, sizes=(30, 60))
    assert f1(changed, np.abs(dates[0] - dates[1])[..., 0] > 0.5) > 0.85
    assert ((dates[0][..., 0] > 0.9) & (dates[1][..., 0] > 0.9) & ~changed).sum() > 500


def test_train_then_detect_in_qgis(torch, run, tmp_path):
    from qgis.core import QgsProcessingException

    *files, wanted = two_kinds_of_change(tmp_path / "set" / "x", bands=3)
    labels = polygons(tmp_path / "set" / "x" / "label.geojson", wanted)
    for given in ({"BEFORE": files[0], "AFTER": files[1], "LABELS": labels}, {"DATASET": tmp_path / "set"}):
        trained = run("train", **given, MINUTES=0.01, OUTPUT="TEMPORARY_OUTPUT", REPORT=tmp_path / "report.html")
        assert 0 <= trained["F1"] <= 1 and "3,840 changed pixels" in run.log
    run("network", BEFORE=files[0], AFTER=files[1], MODEL=trained["OUTPUT"], OUTPUT=tmp_path / "found.tif", ALIGN=0)
    assert read(tmp_path / "found.tif").shape == WHOLE.shape and "Using the model" in run.log
    with pytest.raises(QgsProcessingException, match="no pair to train on"):
        run("train", BEFORE=files[0], OUTPUT="TEMPORARY_OUTPUT")
