"""What the toolbox shows, and what users' models and scripts rely on."""

import re
from pathlib import Path

import parameter_reference
import public_surface
import pytest
from headless import algorithms
from qgis.core import QgsProcessingContext
from qgis.gui import QgsGui, QgsProcessingGui
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtSvg import QSvgRenderer
from support import ground, write

from changescope.algorithms.registry import ALGORITHMS

MOST_IN_FIRST_VIEW = 7  # inputs, beside the outputs


@pytest.fixture(params=[algorithm.identifier for algorithm in ALGORITHMS])
def algorithm(request, qgis_app):
    return {each.name(): each for each in algorithms()}[request.param]


def test_it_has_an_icon_tags_a_group_and_says_when_to_use_it(algorithm):
    assert Path(algorithm.svgIconPath()).stem == algorithm.name()
    assert QSvgRenderer(algorithm.svgIconPath()).isValid()
    assert len(algorithm.tags()) >= 3 and all(algorithm.tags())
    assert algorithm.group() and algorithm.groupId()
    assert re.search(r"\buse\b", algorithm.shortHelpString(), re.IGNORECASE)


def test_its_help_button_opens_a_page_of_the_manual_whose_links_work_offline(algorithm):
    url = QUrl(algorithm.helpUrl())
    path = Path(url.toLocalFile())
    page = path.read_text("utf-8")
    assert "<h1" in page and (not url.hasFragment() or f'id="{url.fragment()}"' in page)
    assert algorithm.name() in page or algorithm.displayName() in page
    for link in re.findall(r'(?:href|src)="([^"#:]+)["#]', page):
        assert (path.parent / link).is_file(), link


def test_each_parameter_has_help(algorithm):
    for parameter in algorithm.parameterDefinitions():
        assert re.fullmatch("[A-Z][A-Z0-9_]*", parameter.name())
        assert parameter.description() and parameter.help().endswith("."), parameter.name()


def test_the_first_view_is_short_and_hides_nothing_required(algorithm):
    inputs = [parameter for parameter in algorithm.parameterDefinitions() if not parameter.isDestination()]
    advanced = [parameter for parameter in inputs if parameter.flags() & parameter.Flag.FlagAdvanced]
    assert len(inputs) - len(advanced) <= MOST_IN_FIRST_VIEW
    assert not [parameter.name() for parameter in advanced if parameter_reference.is_required(parameter)]


def test_the_dialog_shows_each_default_number_unrounded(algorithm):
    context = QgsProcessingContext()
    for parameter in algorithm.parameterDefinitions():
        if parameter.type() == "number" and parameter.defaultValue() is not None:
            wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
                parameter, QgsProcessingGui.WidgetType.Standard
            )
            widget = wrapper.createWrappedWidget(context)
            assert widget and wrapper.parameterValue() == pytest.approx(parameter.defaultValue(), 1e-5), (
                parameter.name()
            )
            assert parameter.name() != "SENSITIVITY" or widget.text() == "50"


def test_leaving_both_images_on_the_layer_that_the_dialog_offers_gets_a_warning(run, tmp_path):
    image = write(tmp_path / "town.tif", ground((64, 64)))
    assert run("classic", BEFORE=image, AFTER=image, ALIGN=0, OUTPUT=tmp_path / "out.tif")["REGION_COUNT"] == 0
    assert "'town' is both the earlier and the later image" in run.log


def test_no_public_name_is_lost(qgis_app):
    assert not public_surface.frozen() - public_surface.current(), "Released names are forever: put these back."


def test_every_public_name_is_frozen(qgis_app):
    assert not public_surface.current() - public_surface.frozen(), "Run .venv/bin/python scripts/public_surface.py"


def test_the_parameter_reference_is_current(qgis_app):
    written = parameter_reference.PAGE.read_text(encoding="utf-8")
    assert written == parameter_reference.page(), "Run .venv/bin/python scripts/parameter_reference.py"
