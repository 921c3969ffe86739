"""Reads the PDF maps and spreadsheets that `report` writes."""

import subprocess

import cv2
import numpy as np
from osgeo import gdal


def pdf_text(path):
    done = subprocess.run(["pdftotext", "-layout", str(path), "-"], capture_output=True, text=True, check=True)
    return " ".join(done.stdout.replace("\u2060", "").split())


def pdf_picture(path):
    """The page at 200 pixels to the inch, red first."""
    data = subprocess.run(["pdftoppm", "-r", "200", str(path)], capture_output=True, check=True).stdout
    return cv2.imdecode(np.frombuffer(data, "u1"), cv2.IMREAD_COLOR)[..., ::-1]


def sheets(path):
    """Each sheet's rows, by its name."""
    book = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    return {
        sheet.GetName(): [row.items() for row in sheet] for sheet in map(book.GetLayer, range(book.GetLayerCount()))
    }
