"""A GeoPackage that exists is written into, and nothing in it is lost."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest
from destinations import (
    Midway,
    add_layer,
    be_impatient,
    deliver,
    edit,
    give_verdict,
    layers,
    score_raster,
    snapshot,
    verdicts,
)
from osgeo import gdal, ogr
from support import Recorder, features, planted_pair, write

from changescope.engine import ChangeScopeError, detect_changes
from changescope.engine.raster.outputs import datasets
from changescope.engine.staging.host import Host


class Addresses(Recorder, Host):
    def delivered(self, given, address):
        self.address = address


@pytest.fixture
def score(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(datasets, "BUSY_MILLISECONDS", 20)
    return score_raster(tmp_path_factory.mktemp("score"))


@pytest.fixture
def project(tmp_path):
    add_layer(tmp_path / "project.gpkg", "parcels")
    return tmp_path / "project.gpkg"


def address_of(score, count, regions):
    deliver(score, count, host := Addresses(), regions=regions)
    return host.address


def test_the_layer_goes_into_the_same_file_and_the_address_names_it(score, project):
    inode = project.stat().st_ino
    for count in (2, 4):
        assert address_of(score, count, project) == f"{project}|layername=project"
        assert layers(project) == {"parcels": 1, "project": count}
    assert project.stat().st_ino == inode and list(project.parent.iterdir()) == [project]


def test_a_replaced_layer_has_its_own_extent_count_and_index(score, project, tmp_path):
    deliver(score, 1, regions=project)
    deliver(score, 5, regions=project)
    deliver(score, 5, regions=tmp_path / "alone.gpkg")
    files = ogr.Open(str(project)), ogr.Open(str(tmp_path / "alone.gpkg"))
    ours, alone = files[0].GetLayerByName("project"), files[1].GetLayer(0)
    assert (ours.GetExtent(), ours.GetFeatureCount()) == (alone.GetExtent(), 5)
    assert ours.GetSpatialRef().IsSame(alone.GetSpatialRef())
    ours.SetSpatialFilterRect(500_003, 4_999_983, 500_005, 4_999_985)
    assert [feature["rank"] for feature in ours] == [5]
    with closing(sqlite3.connect(project)) as database:
        assert database.execute("SELECT count(*) FROM rtree_project_geom").fetchone() == (5,)
        assert "changescope_" not in "".join(database.iterdump())


def test_a_file_of_one_layer_keeps_its_plain_path_and_its_saved_style(score, tmp_path):
    path = tmp_path / "r.gpkg"
    assert address_of(score, 2, path) == str(path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE layer_styles AS SELECT 'r' AS f_table_name, 'mine' AS styleQML")
    assert address_of(score, 3, path) == str(path) and len(features(path)) == 3
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT * FROM layer_styles").fetchall() == [("r", "mine")]


def test_layers_keep_their_order_and_views_their_source(score, tmp_path):
    path = tmp_path / "r.gpkg"
    deliver(score, 2, regions=path)
    add_layer(path, "parcels")
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE VIEW strongest AS SELECT score FROM r WHERE rank <= 3")
    deliver(score, 4, regions=path)
    assert list(layers(path).items())[:2] == [("r", 4), ("parcels", 1)]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT * FROM strongest").fetchall() == [(5,), (4,), (3,)]


@pytest.mark.parametrize("existed", [True, False])
def test_what_is_saved_during_the_run_stays(score, tmp_path, existed):
    path = tmp_path / "r.gpkg"
    if existed:
        deliver(score, 1, regions=path)
    deliver(score, 2, Midway(lambda: add_layer(path, "survey")), regions=path)
    assert layers(path) == {"r": 2, "survey": 1}


def test_a_verdict_saved_during_the_run_is_kept(score, tmp_path):
    deliver(score, 1, regions=tmp_path / "r.gpkg")
    deliver(score, 2, Midway(lambda: edit(tmp_path / "r.gpkg", give_verdict)), regions=tmp_path / "r.gpkg")
    assert verdicts(tmp_path / "r_kept.gpkg") == ["real"]


def test_a_reviewed_layer_among_others_is_kept(score, project):
    deliver(score, 2, regions=project)
    edit(project, give_verdict, "project")
    (warning,) = deliver(score, 3, regions=project)
    assert "project_kept.gpkg" in warning and verdicts(project.with_stem("project_kept")) == ["real", "unreviewed"]
    assert layers(project) == {"parcels": 1, "project": 3}


def test_a_layer_of_the_users_that_is_named_after_the_file_stays(score, project):
    add_layer(project, "Project")
    for count in (2, 3):
        (warning,) = deliver(score, count, regions=project)
        assert layers(project) == {"parcels": 1, "Project": 1, "project_2": count} and "'project_2'" in warning


@pytest.mark.parametrize("name", ["floods", 'Zoë\'s "best" guess; 2020'])
def test_the_address_can_be_given_back(score, project, tmp_path, name):
    for count in (1, 2):
        assert address_of(score, count, f"{project}|layername={name}") == f"{project}|layername={name}"
        assert layers(project) == {"parcels": 1, name: count}
    deliver(score, 1, regions=f"{tmp_path / 'new.gpkg'}|layername={name}")
    assert layers(tmp_path / "new.gpkg") == {name: 1}


@pytest.mark.parametrize("lock", ["exclusive", "immediate"])
def test_a_locked_file_is_refused_before_the_work(score, project, monkeypatch, lock):
    be_impatient(monkeypatch)
    before, feedback = snapshot(project.parent), Recorder()
    with closing(sqlite3.connect(project, isolation_level=None)) as other:
        other.execute(f"BEGIN {lock}")
        with pytest.raises(ChangeScopeError, match="'project.gpkg' is in use .*locked"):
            deliver(score, 2, feedback, regions=project)
    assert not feedback.shares and snapshot(project.parent) == before


@pytest.mark.parametrize("statements", [["BEGIN EXCLUSIVE"], ["BEGIN", "SELECT * FROM parcels"]])
def test_a_file_locked_at_the_end_leaves_the_results_beside_it(score, project, monkeypatch, statements):
    be_impatient(monkeypatch)
    before = snapshot(project.parent)
    with closing(sqlite3.connect(project, isolation_level=None)) as other:
        feedback = Midway(lambda: [other.execute(each).fetchall() for each in statements])
        with pytest.raises(ChangeScopeError, match="is in use .*finished results are in .*changescope-results"):
            deliver(score, 2, feedback, regions=project, output=project.with_name("m.tif"))
    assert snapshot(project.parent) == {**before, "changescope-results": None}
    assert set(snapshot(project.with_name("changescope-results"))) == {"m.tif", "project.gpkg"}
    assert layers(project.with_name("changescope-results") / "project.gpkg") == {"project": 2}


def test_a_lock_that_passes_is_waited_for(score, project):
    other = sqlite3.connect(project, isolation_level=None, check_same_thread=False)
    timer = threading.Timer(0.4, other.close)
    deliver(score, 2, Midway(lambda: (other.execute("BEGIN EXCLUSIVE"), timer.start())), regions=project)
    assert layers(project) == {"parcels": 1, "project": 2}


def test_a_damaged_file_is_left_alone_and_an_empty_one_is_filled(score, project):
    project.write_bytes(project.read_bytes()[:5000])
    with pytest.raises(ChangeScopeError, match="may hold layers, but cannot be opened"):
        deliver(score, 2, regions=project)
    assert project.stat().st_size == 5000
    project.write_bytes(b"")
    assert not deliver(score, 2, regions=project) and layers(project) == {"project": 2}


def test_a_file_on_a_network_share_is_not_opened_by_its_uri(score, project, monkeypatch):
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file://server{path}")
    deliver(score, 2, regions=project)
    assert layers(project) == {"parcels": 1, "project": 2}


def test_a_raster_in_the_file_stays(score, tmp_path):
    path = tmp_path / "project.gpkg"
    gdal.Translate(str(path), score, outputType=gdal.GDT_Byte, noData="none", creationOptions=["RASTER_TABLE=photo"])
    pixels = gdal.Open(str(path)).ReadAsArray()
    assert address_of(score, 2, path) == f"{path}|layername=project"
    assert (gdal.Open(str(path)).ReadAsArray() == pixels).all() and layers(path) == {"project": 2}


def test_an_input_may_share_the_file_but_is_never_overwritten(project, tmp_path):
    before, after, _ = planted_pair((64, 64), (slice(20, 40), slice(20, 40)))
    pair = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)

    def run(exclude, regions):
        return detect_changes(*pair, method="classic", align=False, exclude=exclude, regions=regions).region_count

    with pytest.raises(ChangeScopeError, match="overwrite an input"):
        run(project, project)
    add_layer(project, "clouds")
    count = run(f"{project}|layername=clouds", project)
    assert layers(project) == {"parcels": 1, "clouds": 1, "project": count} and count

    for path in (tmp_path / "r.gpkg", tmp_path / "r.shp"):
        run(None, path)
        with pytest.raises(ChangeScopeError, match="overwrite an input"):
            run(path, path)
        edit(path, give_verdict)
        run(path, path)
        assert verdicts(path.with_stem("r_kept"))[0] == "real"
