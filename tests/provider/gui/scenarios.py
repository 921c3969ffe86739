"""What an analyst does with the panel. Each public function is played in the QGIS window: see `test_panel.py`."""

import gc
import itertools
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
from printed import pdf_text, sheets
from qgis import utils
from qgis.core import QgsVectorLayer
from qgis.gui import QgsMapTool
from qgis.PyQt.QtCore import QPoint, Qt
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QAction, QDockWidget, QShortcut
from support import UTM, features, ground, write

SIDE = 256
BLOCKS = [(30, 30), (30, 120), (120, 30), (120, 120)]  # the left and top of each change, 36 pixels wide
POND = 205, 205  # the middle of a dark square on both dates, which no detector marks


def _images(analyst, shift=0):
    """Added with the later one at the bottom, so that only their dates give the order."""
    before = 0.5 * ground((SIDE, SIDE)) + 40
    before[:, POND[1] - 20 : POND[1] + 20, POND[0] - 20 : POND[0] + 20] = 125
    before[:, POND[1] - 10 : POND[1] + 10, POND[0] - 10 : POND[0] + 10] = 75
    after = before + np.random.default_rng(0).normal(0, 1.5, before.shape)
    for left, top in BLOCKS:
        after[:, top : top + 36, left : left + 36] = np.array([250, 245, 235])[:, None, None]
    paths = analyst.folder / "site_2024-06-01.tif", analyst.folder / "site_2019-05-01.tif"
    write(paths[0], after.clip(1, 255).astype("u1"), (UTM[0] + shift, *UTM[1:]))
    write(paths[1], before.astype("u1"))
    return analyst.add_images(*paths)


def _detect(analyst):
    analyst.choose(analyst.panel.start.look_for, "Land cover")  # which needs no network, and is quick
    analyst.click(analyst.panel.start.detect)
    analyst.wait()
    assert analyst.panel.review.isVisible(), analyst.panel.message.text()
    return Path(analyst.layer.source())


def _saved(path):
    """The verdicts on the disk, by rank."""
    return {row["rank"]: row["review"] for row in features(path) if row["review"] != "unreviewed"}


def _brightness(close_up):
    return close_up.picture.pixelColor(close_up.picture.rect().center()).lightness()


def _slide(analyst, pixels, release=True):
    slider = analyst.panel.adjust.slider
    start = QPoint(round(slider.width() * (0.03 + 0.94 * slider.value() / 100)), slider.height() // 3)
    analyst.drag(slider, [start, start + QPoint(pixels // 2, 0), start + QPoint(pixels, 0)], release)


def _ours(analyst):
    """All that a plugin can leave behind."""
    gc.collect()
    window, canvas = utils.iface.mainWindow(), analyst.canvas
    tools = [
        tool for tool in [*canvas.findChildren(QgsMapTool), canvas.mapTool()] if "changescope" in type(tool).__module__
    ]
    named = [each for each in window.findChildren((QDockWidget, QAction)) if "changescope" in each.objectName().lower()]
    menus = [action for action in utils.iface.rasterMenu().actions() if "ChangeScope" in action.text()]
    return tools, named + menus, len(canvas.scene().items()), len(window.findChildren(QShortcut))


def from_two_layers_to_a_map_and_a_table(analyst):
    panel = analyst.panel
    assert panel.isVisible() and not panel.start.detect.isEnabled()  # it opened by itself
    _images(analyst)
    assert "2019" in panel.start.pair.before.currentText() and "2024" in panel.start.pair.after.currentText()
    path = _detect(analyst)
    assert len(features(path)) == 4 and path.parent.parent == analyst.folder / "ChangeScope"
    analyst.wait_for(lambda: not any(each.picture.isNull() for each in panel.review.close_ups))
    assert _brightness(panel.review.close_ups[1]) > _brightness(panel.review.close_ups[0]) + 30

    snapping = analyst.project.snappingConfig().enabled()  # S is QGIS's key for it
    analyst.press("rsf")
    assert _saved(path) == {1: "real", 3: "false alarm"} and panel.review.title.text() == "Region 4"
    assert analyst.project.snappingConfig().enabled() == snapping
    analyst.press("u")
    assert _saved(path) == {1: "real"} and panel.review.title.text() == "Region 3"
    analyst.canvas.setFocus()
    analyst.press("bf")
    analyst.click(panel.review.real)
    assert _saved(path) == {1: "real", 2: "false alarm", 3: "real"} and panel.review.count.text() == "3 of 4 reviewed"

    analyst.open_tab("Adjust")
    analyst.click(panel.adjust.mark)
    analyst.drag_on_map(POND)
    pond = features(path)[-1]
    assert (pond["rank"], pond["review"]) == (5, "real") and 350 < pond["area_m2"] < 450
    analyst.drag_on_map((200, 30), (230, 30), (230, 50), (200, 50))
    assert 550 < features(path)[-1]["area_m2"] < 650
    analyst.press("u")
    assert len(features(path)) == 5

    layer, drawn = analyst.layer, analyst.layer.getFeature(2)
    drawn["fid"], drawn["rank"], drawn["review"] = "Autogenerate", 6, "unreviewed"  # as QGIS's form leaves it
    assert layer.startEditing() and layer.addFeature(drawn)
    analyst.open_tab("Report")
    QTest.keyClicks(panel.report.title, "New sheds")
    analyst.click(panel.report.create)
    analyst.wait()
    rows, text = sheets(path.with_name("report.xlsx"))["Regions"], pdf_text(path.with_name("report.pdf"))
    layer.rollBack()
    verdicts = [(1, "real"), (3, "real"), (4, "unreviewed"), (5, "real"), (6, "unreviewed")]
    assert [(row["rank"], row["review"]) for row in rows] == verdicts
    assert all(0.8 < row["area_m2"] / 36**2 < 1.4 for row in rows[:3])
    real = sum(row["area_m2"] for row in rows if row["review"] == "real")
    for expected in ("New sheds", "2019-05-01 to 2024-06-01", f"3 real regions: {real:,.0f} m²", "1 false alarm left"):
        assert expected in text, text
    assert panel.report.openers["MAP"].isEnabled() and "New sheds" in path.with_name("report.html").read_text("utf-8")


def swipe_and_flicker_show_both_dates_aligned(analyst):
    _images(analyst, shift=12)
    _detect(analyst)
    tool, edge = analyst.canvas.mapTool(), (BLOCKS[3][0] + 6, BLOCKS[3][1] + 18)  # bright only once it is aligned
    analyst.press("ow")
    analyst.move(analyst.canvas.viewport(), analyst.on_map(90, 90))
    analyst.wait_for(lambda: min(analyst.seen(*edge)) > 200)
    analyst.move(analyst.canvas.viewport(), analyst.on_map(200, 90))
    assert min(analyst.seen(*edge)) < 200
    analyst.press("k")
    assert analyst.canvas.mapTool() is tool
    for is_after in (True, False, True):
        analyst.wait_for(lambda is_after=is_after: (min(analyst.seen(*edge)) > 200) == is_after)
    analyst.press("ko")
    analyst.open_tab("Adjust")  # where missed changes are looked for
    analyst.click(analyst.panel.adjust.mark)
    analyst.press("k")
    for is_after in (True, False):
        analyst.wait_for(lambda is_after=is_after: (min(analyst.seen(*edge)) > 200) == is_after)
    assert analyst.panel.adjust.mark.isChecked()


def adjusting_and_learning_keep_the_analysts_work(analyst):
    _images(analyst)
    path, panel = _detect(analyst), analyst.panel
    analyst.press("rf")
    layer, (third,) = analyst.layer, analyst.layer.getFeatures('"rank" = 3')
    layer.startEditing()
    layer.changeGeometry(third.id(), third.geometry().buffer(-1, 2))
    analyst.open_tab("Adjust")
    _slide(analyst, 40)
    assert "unsaved edits" in panel.message.text() and panel.adjust.slider.value() == 50
    assert layer.commitChanges()

    def work():
        return [(row["review"], row["geometry"].ExportToWkt()) for row in features(path) if row["rank"] <= 3]

    earlier, (fourth,) = work(), layer.getFeatures('"rank" = 4')
    x, y = fourth.geometry().centroid().asPoint()
    middle = x - UTM[0], UTM[3] - y
    analyst.wait()
    plain = analyst.seen(*middle)
    _slide(analyst, 40, release=False)
    analyst.wait_for(lambda: analyst.seen(*middle)[0] > plain[0] + 20)  # red, before the button is let go
    QTest.mouseRelease(panel.adjust.slider, Qt.MouseButton.LeftButton)
    analyst.wait()
    assert panel.workspace.run.sensitivity == panel.adjust.slider.value() > 55, panel.message.text()
    assert work() == earlier and not layer.getFeature(fourth.id()).isValid() and analyst.seen(*middle) == plain
    assert layer.featureCount() == len(features(path)) == len(panel.workspace.review.queue) >= 4
    assert all(row["brightness"] and row["structure"] for row in features(path))

    analyst.click(panel.adjust.learn)
    analyst.wait()
    assert "reviewed or edited them: 3 regions" in panel.message.text(), panel.message.text()
    assert work() == earlier and sorted(_saved(path.with_name("examples.gpkg")).values()) == ["false alarm", "real"]


def a_traced_area_bounds_the_search_and_the_review_resumes(analyst):
    _images(analyst)
    analyst.click(analyst.panel.start.area.trace)
    analyst.drag_on_map((10, 10), (225, 10), (10, 225))  # a triangle, whose box holds the fourth change too
    path = _detect(analyst)
    assert len(features(path)) == 3
    analyst.press("rr")
    assert analyst.project.write(str(analyst.folder / "site.qgs"))
    analyst.project.clear()
    assert analyst.panel.start.isVisible() and analyst.project.read(str(analyst.folder / "site.qgs"))
    analyst.wait()
    assert analyst.panel.review.isVisible() and analyst.panel.review.title.text() == "Region 3"
    assert analyst.panel.workspace.run.extent and analyst.panel.workspace.own_images()


def any_layer_with_verdicts_is_reviewed_by_kind_and_unsaved_edits_stay_unsaved(analyst):
    _images(analyst)
    path, page = _detect(analyst), analyst.panel.review
    analyst.press("s")
    analyst.choose(page.kind, "Burn")
    analyst.choose(page.filter, "Burn (1)")
    layer = analyst.layer
    layer.startEditing()
    layer.deleteFeature(1)
    analyst.press("r")
    assert _saved(path) == {2: "real"} and len(features(path)) == 4 and "All reviewed" in page.tally.text()
    layer.rollBack()
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        analyst.press("f")
    assert "was not saved" in analyst.panel.message.text() and page.title.text() == "Region 2: real"

    stored = Path(__file__).parents[2] / "fixtures" / "results-1" / "regions.gpkg"
    (old := analyst.folder / "old.gpkg").write_bytes(stored.read_bytes())
    analyst.project.addMapLayer(QgsVectorLayer(str(old), "First release"))
    analyst.wait()
    analyst.choose(analyst.panel.layers, "First release")
    analyst.press("r")
    assert _saved(old) == {1: "real", 2: "real", 3: "false alarm", 4: "real"} and not page.kind.isVisible()


def without_opencv_it_offers_the_install(analyst):
    opencv, sys.modules["cv2"] = sys.modules["cv2"], None
    try:
        _images(analyst)
        start = analyst.panel.start
        assert start.install.isVisible() and "OpenCV" in start.lack.text() and not start.detect.isEnabled()
        assert not start.install.icon().pixmap(16).isNull()
    finally:
        sys.modules["cv2"] = opencv


def nothing_is_left_behind_at_any_step(analyst):
    def detecting():
        analyst.open_tab("Start")
        analyst.click(analyst.panel.start.detect)

    def marking():
        analyst.open_tab("Adjust")
        analyst.click(analyst.panel.adjust.mark)
        analyst.drag(analyst.canvas.viewport(), [analyst.on_map(10, 10), analyst.on_map(50, 90)], release=False)

    def sliding(release):
        analyst.open_tab("Adjust")
        _slide(analyst, 30, release)

    def reporting():
        analyst.open_tab("Report")
        analyst.click(analyst.panel.report.create)

    def remove(name):
        analyst.project.removeMapLayers([layer.id() for layer in analyst.project.mapLayersByName(name)])

    _images(analyst)
    _detect(analyst)
    assert analyst.project.write(project := str(analyst.folder / "site.qgs"))
    assert utils.unloadPlugin("changescope")
    analyst.wait()
    clean = _ours(analyst)
    assert clean[:2] == ([], [])
    steps = [detecting, lambda: analyst.press("w"), lambda: analyst.press("k"), marking, reporting]
    endings = itertools.cycle(["project", "Changed regions", "site_2019-05-01"])
    for step in (*steps, lambda: sliding(False), lambda: sliding(True)):
        assert analyst.project.read(project)
        for ending in ("plugin", next(endings)):
            if "changescope" not in utils.plugins:
                assert utils.loadPlugin("changescope") and utils.startPlugin("changescope")
            analyst.wait_for(lambda: analyst.panel.review.isVisible())
            analyst.focus()
            step()
            QTest.qWait(30)
            if ending == "plugin":
                assert utils.unloadPlugin("changescope")
            elif ending == "project":
                analyst.project.clear()
            else:
                remove(ending)
            gc.collect()  # an abandoned task must outlive this
            analyst.wait()
            tools, named, items, shortcuts = _ours(analyst)
            assert not tools and not (named and ending == "plugin"), (step, ending)
            assert (items, shortcuts) == clean[2:], (step, ending)
            assert all(any(folder.iterdir()) for folder in (analyst.folder / "ChangeScope").iterdir()), (step, ending)
