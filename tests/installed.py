"""The plugin as users get it: the ZIP, unpacked in an empty profile and driven by qgis_process."""

import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import build_zip
import cv2

# Debian 12's wrapper passes an option that the program rejects.
QGIS_PROCESS = shutil.which("qgis_process.bin") or shutil.which("qgis_process")


class Profile:
    """With `bare`, QGIS sees the system's packages alone: no OpenCV from the .venv."""

    def __init__(self, folder, bare=False):
        self.python = folder / "profiles" / "default" / "python"
        self.plugin = self.python / "plugins" / "changescope"
        zipfile.ZipFile(build_zip.build(folder)).extractall(self.plugin.parent)
        self.environment = {
            **os.environ,
            "QGIS_CUSTOM_CONFIG_PATH": str(folder),
            "PATH": f"/usr/bin:{os.environ['PATH']}",  # QGIS finds its Python through PATH
            "PYTHONPATH": "" if bare else str(Path(cv2.__file__).parents[1]),
            "PYTHONNOUSERSITE": "1",
        }
        self.call("plugins", "enable", "changescope").check_returncode()

    def call(self, *arguments):
        command = [QGIS_PROCESS, *map(str, arguments)]
        return subprocess.run(command, env=self.environment, cwd=self.python, capture_output=True, text=True)

    def run(self, algorithm, **parameters):
        """The results of an algorithm or a model file, from output that must be pure JSON."""
        done = self.call("--json", "run", algorithm, "--", *(f"{key}={value}" for key, value in parameters.items()))
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)["results"]
