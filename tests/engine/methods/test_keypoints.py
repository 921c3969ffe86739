"""The keypoint method, from files to files."""

import pickle
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import UTM, Recorder, f1, features, ground, planted_pair, read, tile_of, write

from changescope.engine import detect_changes
from changescope.engine.alignment import affine
from changescope.engine.errors import InputError
from changescope.engine.methods.keypoints import Keypoints, global_transform
from changescope.engine.methods.keypoints.mapping import Mapping
from changescope.engine.pipeline import learning
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.sample import generate_town
from changescope.engine.window import Window

SHAPE, BLOCK = (300, 300), np.s_[110:180, 120:190]


@pytest.fixture
def detect(tmp_path):
    """detect(before, after, **settings) gives the mask; the score, points and log are its attributes."""

    def call(before, after, align=False, **settings):
        call.log = Recorder()
        detect_changes(
            write(tmp_path / "a.tif", before),
            write(tmp_path / "b.tif", after),
            output=tmp_path / "mask.tif",
            score=tmp_path / "score.tif",
            method="keypoints",
            settings=settings,
            align=align,
            feedback=call.log,
        )
        call.score = read(tmp_path / "score.tif")
        return read(tmp_path / "mask.tif") == 1

    return call


def opened(folder, before, after, transform=UTM):
    paths = write(folder / "a.tif", before, transform), write(folder / "b.tif", after, transform)
    return open_scene(Inputs([paths[0]], paths[1]), Recorder())


def warped(image, matrix, shape=None):
    size = (shape or image.shape[1:])[::-1]
    return np.stack([cv2.warpAffine(band, matrix, size, flags=cv2.INTER_LINEAR, borderValue=np.nan) for band in image])


def worst_error(found, matrix, side):
    return np.abs(affine.apply(found.matrix - matrix, np.array([[0, 0], [0, side], [side, 0], [side, side]]))).max()


def test_refined_outlines_fit_a_change_that_whole_discs_overshoot(detect):
    before, after, truth = planted_pair(SHAPE, BLOCK)
    discs, refined = detect(before, after, refine=False, resemblance=0), detect(before, after)
    assert discs[truth].all()
    assert f1(refined, truth) > 0.75 > 0.5 > f1(discs, truth)
    assert np.array_equal(refined, detect.score > 5)


def test_unregistered_images_need_no_alignment(detect):
    before, after, truth = planted_pair(SHAPE, BLOCK)
    matrix = cv2.getRotationMatrix2D((150, 150), 35, 1.1) + [[0, 0, 12], [0, 0, -9]]
    assert f1(detect(before, warped(after, matrix)), truth) > 0.7


@pytest.mark.parametrize(("degrees", "scale"), [(170, 1.0), (-60, 0.7), (20, 1.6)])
def test_the_global_transform_places_photographs_of_any_rotation_and_scale(tmp_path, degrees, scale):
    before = ground((260, 260), 1).astype("f4")
    matrix = cv2.getRotationMatrix2D((130, 130), degrees, scale) + [[0, 0, 40], [0, 0, 20]]
    with opened(tmp_path, before, warped(before, matrix, (300, 340)), None) as pair:
        assert worst_error(global_transform.estimate_global_transform(pair.scene, 12), matrix, 260) < 1


def test_a_large_scene_is_placed_from_coarse_to_fine(tmp_path, monkeypatch):
    monkeypatch.setattr(global_transform, "OVERVIEW_SIDE", 130)
    monkeypatch.setattr(global_transform, "PIECE_SIDE", 100)
    before = ground((500, 500), 1).astype("f4")
    matrix = cv2.getRotationMatrix2D((250, 250), 3, 1.0) + [[0, 0, 31.4], [0, 0, -22.7]]
    with opened(tmp_path, before, warped(before, matrix)) as pair:
        assert worst_error(global_transform.estimate_global_transform(pair.scene, 12), matrix, 500) < 0.3


def test_a_pair_that_lines_up_is_not_resampled(tmp_path):
    with opened(tmp_path, *planted_pair()[:2]) as pair:
        assert Keypoints().register(pair.scene, None) is pair.scene


def test_unrelated_images_stay_where_they_lie_with_a_warning(tmp_path):
    with opened(tmp_path, ground(seed=1), ground(seed=2)) as pair:
        assert Keypoints().register(pair.scene, None) is pair.scene
        assert "no trustworthy" in pair.scene.feedback.warnings[0]


def test_roofs_and_ground_each_get_their_own_transform():
    before = ground((200, 200), 1)
    after, roof = before.copy(), ground((70, 70), 1, seed=1)
    before[:, 50:120, 60:130] = after[:, 70:140, 75:145] = roof
    tile = tile_of(before, after)
    correspondences = Keypoints().mapping(tile, tile.window)
    from_centre = np.maximum(np.abs(correspondences.x - 95), np.abs(correspondences.y - 85))
    on_roof = np.abs(correspondences.shift.T - (15, 20)).max(1) < 1
    assert on_roof[(from_centre < 20) & (correspondences.date == 1)].all()
    assert on_roof[correspondences.date == 2].sum() > 0.5 * on_roof[correspondences.date == 1].sum() > 10
    assert np.percentile(np.abs(correspondences.shift.T[from_centre > 70]), 99) < 1


def test_leaning_but_unchanged_buildings_are_not_marked(detect, monkeypatch):
    town = generate_town(size=640)
    found = detect(town.before, town.after)
    assert found[town.tall].mean() < 0.05
    assert f1(found, town.truth) > 0.5
    monkeypatch.setattr(Mapping, "_local_transforms", lambda *_: [])
    assert detect(town.before, town.after, skip_occluded=False)[town.tall].mean() > 0.4


def test_walls_and_ground_that_one_date_hides_are_no_change(detect):
    town = generate_town(size=512, parallax=3, changes=False)
    _, towers = cv2.connectedComponents(town.tall.view("u1"))
    whole = town.tall & ~np.isin(towers, [towers[0], towers[-1], towers[:, 0], towers[:, -1]])
    assert whole.sum() > 5000  # a roof that leans out of one image cannot be matched, and is still marked
    assert detect(town.before, town.after, skip_occluded=False)[whole].mean() > 0.3
    assert detect(town.before, town.after)[whole].mean() < 0.05


def test_the_papers_settings_match_across_the_whole_image_and_mark_whole_discs(detect):
    before, after, truth = planted_pair((200, 240), np.s_[120:180, 160:220], bands=1)
    before[:, 20:80, 20:80] = after[:, 20:80, 100:160] = ground((60, 60), 1, seed=1)  # beyond the usual parallax
    tile = tile_of(before, after)
    for settings, followed in (({}, False), ({"preset": "paper"}, True)):
        found = Keypoints(**settings).mapping(tile, Window(40, 40, 20, 20))
        assert (np.abs(found.shift.T - (80, 0)).max(1) < 1)[found.date == 1].all() == followed
    found = detect(*planted_pair((200, 240), np.s_[120:180, 160:220], bands=1)[:2], align=True, preset="paper")
    assert found[truth].all() and found.sum() > 2 * truth.sum() and not found[:, :50].any()
    assert not any("Alignment of" in line for line in detect.log.lines)


def test_ground_that_is_still_recognisable_has_not_changed(detect):
    before = ground((240, 240), 1)
    after = before + np.random.default_rng(0).normal(0, 1, before.shape)
    after[:, 95:145, 95:145] += np.random.default_rng(1).normal(0, 25, (50, 50))  # the same ground, grainier
    assert detect(before, after, resemblance=0)[95:145, 95:145].mean() > 0.5
    assert not detect(before, after).any()


def test_the_dense_grid_finds_change_where_there_are_no_keypoints(detect):
    y, x = np.mgrid[:300, :300]
    truth = np.zeros(SHAPE, bool)
    truth[BLOCK] = True
    # Furrows have no corners. The later field is ploughed the other way, with no sharp border.
    blend = cv2.GaussianBlur(truth.astype("f4"), (0, 0), 6)
    before, after = 100 + 50 * np.sin(x / 3), 100 + 50 * ((1 - blend) * np.sin(x / 3) + blend * np.sin(y / 3))
    assert not detect(before, after, contrast=40).any()
    assert any("dense grid" in warning for warning in detect.log.warnings)
    assert f1(detect(before, after, contrast=40, grid=8), truth) > 0.6


def test_tiles_equal_the_whole(tmp_path):
    before, after, _ = planted_pair((160, 760), np.s_[50:110, 340:400], bands=1)
    after[:, :, 420:520] = after[:, :, 414:514].copy()  # so that local transforms matter
    with opened(tmp_path, before, after) as pair:
        scene = pair.scene
        scorer = Keypoints(grid=12).learn(scene)
        whole = scorer.score(scene.read(scene.bounds))
        scorer = pickle.loads(pickle.dumps(replace(scorer, points=None)))  # as a cluster's worker gets it
        assert whole.score.max() > 5
        for core in (Window(0, 0, 160, 373), Window(0, 373, 160, 387)):
            tile = scene.read(core, scorer.margin)
            part, expected = scorer.score(tile).score[core.within(tile.window)], whole.score[core.within(scene.bounds)]
            assert tile.window != scene.bounds
            assert np.array_equal(part > 5, expected > 5)
            assert np.abs(part - expected).max() < 0.05


def test_a_scene_larger_than_its_sample_gives_the_same_change(detect, monkeypatch):
    monkeypatch.setattr(learning, "SAMPLE_PIXELS", 40_000)
    before, after, truth = planted_pair(SHAPE, BLOCK)
    assert f1(detect(before, after), truth) > 0.7
    assert any("sampled" in line for line in detect.log.lines)


def test_other_light_and_a_hole_are_no_change(detect):
    before, after, _ = planted_pair(block=np.s_[:0, :0])
    after[:, 60:120, 50:130] = np.nan
    assert not detect(before, after).any()
    assert np.array_equal(np.isnan(detect.score), np.isnan(after[0]))


@pytest.mark.parametrize("grid", [0, 8])
@pytest.mark.parametrize(
    "image",
    [
        ground((120, 120)),
        ground((8, 9)),
        ground((8, 400)),
        np.full((1, 60, 60), 7.0),
        np.where(np.eye(80, dtype=bool), ground((80, 80), 1), np.nan),
    ],
    ids=["ordinary", "tiny", "strip", "flat", "mostly nodata"],
)
def test_an_image_against_itself_is_no_change(detect, image, grid):
    assert not detect(image, image, grid=grid).any()
    assert np.array_equal(np.isfinite(detect.score), np.isfinite(image[0]))


@pytest.mark.parametrize(("settings", "word"), [({"min_radius": 60}, "max_radius"), ({"grid": 2}, "grid")])
def test_impossible_settings_are_refused(settings, word):
    with pytest.raises(InputError, match=word):
        Keypoints(**settings)


def test_qgis_writes_the_keypoints_as_a_layer(run, tmp_path):
    before, after, truth = planted_pair(SHAPE, BLOCK)
    results = run(
        "keypoints",
        BEFORE=write(tmp_path / "a.tif", before),
        AFTER=write(tmp_path / "b.tif", after),
        OUTPUT=tmp_path / "mask.tif",
        REGIONS=tmp_path / "regions.gpkg",
        KEYPOINTS=tmp_path / "points.gpkg",
    )
    points = features(results["KEYPOINTS"])
    changed = [point["geometry"] for point in points if point["changed"]]
    assert {point["found_in"] for point in points} == {1, 2}
    assert len(changed) > 30
    assert np.mean([truth[int(UTM[3] - place.GetY()), int(place.GetX() - UTM[0])] for place in changed]) > 0.8
    assert features(results["REGIONS"])[0]["log10_nfa"] < -5
