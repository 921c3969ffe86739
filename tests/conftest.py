"""Makes the checkout importable as `changescope`, whatever its folder is called, and starts QGIS on request."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

SCRATCH = Path(tempfile.mkdtemp(prefix="changescope-tests-"))
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)
(SCRATCH / "changescope").symlink_to(Path(__file__).resolve().parents[1])
sys.path.insert(0, str(SCRATCH))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(SCRATCH / "profile")
_alive = []


@pytest.fixture(scope="session")
def qgis_app():
    """Real QGIS, with the provider registered as `qgis_process` does it."""
    from qgis.core import QgsApplication

    app = QgsApplication([], True)
    app.initQgis()
    sys.path.append(os.path.join(QgsApplication.pkgDataPath(), "python", "plugins"))
    from processing.core.Processing import Processing

    import changescope

    Processing.initialize()
    plugin = changescope.classFactory(None)
    plugin.initProcessing()
    _alive.extend([app, plugin])
    return app


@pytest.fixture
def run(qgis_app):
    """run("detect", BEFORE=path, ...) gives the algorithm's results; `run.log` holds what it said."""
    import processing
    from qgis.core import QgsProcessingFeedback

    def call(name, **parameters):
        feedback = QgsProcessingFeedback()
        plain = {key: str(value) if isinstance(value, Path) else value for key, value in parameters.items()}
        try:
            return processing.run(f"changescope:{name}", plain, feedback=feedback)
        finally:
            call.log = feedback.textLog()

    return call


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session, exitstatus):
    if _alive:  # QGIS can crash while the interpreter shuts down, which would hide the verdict
        atexit.register(_leave, int(exitstatus))


def _leave(status):
    sys.stdout.flush()
    shutil.rmtree(SCRATCH, ignore_errors=True)
    os._exit(status)
