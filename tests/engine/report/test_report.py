"""The HTML reports: what they say, that names stay text, and that they work in a browser."""

import base64
import html
import os
import re
import shutil
import subprocess
import sys

import cv2
import numpy as np
import pytest
from support import ROOT, UTM, features, ground, planted_pair, write

from changescope.engine import Raster, detect_changes
from changescope.engine.jobs.assess import assess_changes
from changescope.engine.pipeline import reporting

MARKUP = "<b id='x'>\"Town\" & </title></b><script>document.title='spoilt'</script>"
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = (
    "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PLAIN_DIFFERENCE = {"method": "classic", "settings": {"method": "difference"}, "align": False}


def blocks(folder, shape, places, transform=UTM, **options):
    """The report on a pair that is identical but for bright `places`."""
    before = 0.4 * ground(shape, 1)
    after = before.copy()
    for place in places:
        after[0][place] += 140
    paths = write(folder / "a.tif", before, transform), write(folder / "b.tif", after, transform)
    result = detect_changes(*paths, report=folder / "report.html", **PLAIN_DIFFERENCE, **options)
    return (folder / "report.html").read_text("utf-8"), result


def values(page, label):
    return [html.unescape(value) for value in re.findall(f"<dt>{label}</dt><dd>(.*?)</dd>", page)]


def pictures(page, description):
    found = re.findall(f'<img src="data:image/\\w+;base64,([^"]+)" alt="{description}"', page)
    return [cv2.imdecode(np.frombuffer(base64.b64decode(data), "u1"), cv2.IMREAD_UNCHANGED) for data in found]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """A folder with both reports, on shifted layers whose names are markup."""
    folder = tmp_path_factory.mktemp("reports")
    before, after, truth = planted_pair()
    shifted = (UTM[0] + 3, *UTM[1:])
    layers = Raster(write(folder / "a.tif", before), MARKUP), Raster(write(folder / "b.tif", after, shifted), MARKUP)
    change, score = str(folder / "change.tif"), folder / "score.tif"
    detect_changes(*layers, output=change, score=score, report=folder / "changes.html", method="classic")
    reference = Raster(write(folder / "truth.tif", truth.astype("u1")), MARKUP)
    assess_changes(Raster(change, MARKUP), reference, score=score, report=folder / "accuracy.html")
    return folder


@pytest.mark.parametrize("name, label", [("changes", "Before"), ("accuracy", "Reference")])
def test_names_stay_text_and_nothing_is_fetched(named, name, label):
    page = (named / f"{name}.html").read_text("utf-8")
    assert values(page, label) == [MARKUP] and "<b id" not in page and page.count("<script") == 1
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "url(" not in page


def test_the_alignment_is_reported(named):
    (shift,) = values((named / "changes.html").read_text("utf-8"), "Shift")
    assert [float(part) for part in re.findall(r"[-+][\d.]+", shift)] == pytest.approx([3, 0], abs=0.2)


@pytest.mark.parametrize("overview_side", [1200, 100])
def test_regions_are_listed_in_order_each_with_its_own_outline(tmp_path, monkeypatch, overview_side):
    monkeypatch.setattr(reporting, "OVERVIEW_SIDE", overview_side)
    places = np.s_[:20, :30], np.s_[100:130, 495:530], np.s_[160:170, 100:400]  # in a corner, across tiles, long
    page, _ = blocks(tmp_path, (203, 601), places, regions=tmp_path / "regions.gpkg")
    regions = features(tmp_path / "regions.gpkg")
    assert values(page, "Area") == [f"{region['area_m2']:,.0f} m²" for region in regions] and len(regions) == 3
    assert values(page, "Outcome")[0].startswith("Turned off")
    for region, place, degrees in zip(regions, values(page, "X, Y"), values(page, "Lat, lon")):
        middle = region["geometry"].Centroid().GetPoint_2D()
        assert [float(part) for part in place.split(",")] == pytest.approx(middle, abs=2)
        assert [float(part) for part in degrees.split(",")] == pytest.approx([45.153, 15], abs=0.01)
    for before, after, line in zip(pictures(page, "Before"), pictures(page, "After")[::2], pictures(page, "Outline")):
        rows, columns = np.nonzero(line[..., 3])
        outlined = np.s_[rows.min() + 3 : rows.max() - 2, columns.min() + 3 : columns.max() - 2]
        assert (after.astype(float) - before)[outlined].mean() > 40
    assert max(pictures(page, "The later image")[0].shape) == 1200


def test_coordinates_lie_on_a_hollow_region(tmp_path):
    ring = np.zeros((200, 200), bool)
    ring[50:150, 50:150], ring[60:140, 60:140] = True, False
    page, _ = blocks(tmp_path, ring.shape, [ring], None)
    column, row = map(int, values(page, "Column, row")[0].split(","))
    assert ring[row - 2 : row + 3, column - 2 : column + 3].any() and values(page, "Area")[0].endswith("pixels")


def test_only_the_strongest_of_many_regions_are_listed(tmp_path):
    places = [np.s_[row : row + 8, column : column + 8] for row in range(8, 256, 32) for column in range(8, 256, 32)]
    page, result = blocks(tmp_path, (256, 256), places)
    assert f"The first 50 of {result.region_count}." in page and page.count("<article") == 50


@pytest.mark.parametrize("shape", [(8, 8), (8, 12000)])
def test_no_change_in_a_tiny_or_thin_scene(tmp_path, shape):
    assert "No change was found." in blocks(tmp_path, shape, [])[0]


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_the_swipe_works_in_a_browser(named, tmp_path):
    # A page of our own frames the report, moves its slider, and notes which picture is on top left of the middle.
    (tmp_path / "driver.html").write_text(f"""<body><script>
        function drive(frame) {{
          const page = frame.contentDocument, slider = page.getElementById("slider"), seen = [page.title];
          page.getElementById("marks").click();
          const box = slider.getBoundingClientRect();
          for (const value of [50, 10]) {{
            slider.value = value;
            slider.dispatchEvent(new Event("input"));
            const stack = page.elementsFromPoint(box.left + box.width / 4, box.top + box.height / 2);
            seen.push(stack[0].id, stack[1].alt);
          }}
          seen.push([...page.images].every(image => image.naturalWidth), page.querySelector("dd").children.length);
          document.body.textContent = seen.join("|");
        }}</script>
        <iframe src="{(named / "changes.html").as_uri()}" width=1000 height=2000 onload="drive(this)"></iframe>""")
    options = [*OFFLINE.split(), "--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [BROWSER, *options, "--dump-dom", (tmp_path / "driver.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=180).stdout
    assert "Change report|slider|The earlier image|slider|The later image|true|0" in shown


def test_the_picture_script_outlines_the_change(named, tmp_path):
    paths = [named / name for name in ("a.tif", "b.tif", "change.tif")]
    script = [sys.executable, ROOT / "scripts" / "picture.py", *paths, tmp_path / "out.png"]
    subprocess.run(script, check=True, env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)})
    panel = cv2.imread(str(tmp_path / "out.png"))[:, -640:]
    rows, columns = np.nonzero((panel == (0, 230, 255)).all(2))
    assert (np.median(rows), np.median(columns)) == pytest.approx((100 * 3.2, 110 * 3.2), abs=25)
