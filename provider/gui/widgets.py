"""Small parts that the pages share."""

from __future__ import annotations

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QComboBox, QHBoxLayout, QLabel, QProgressBar, QPushButton, QSizePolicy, QWidget


def label(text: str = "", *, bold: bool = False) -> QLabel:
    """It wraps, and shows a layer's name as text even if that looks like markup."""
    made = QLabel(text)
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setWordWrap(True)
    made.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)  # a long name never widens the panel
    policy = made.sizePolicy()
    policy.setHeightForWidth(True)
    made.setSizePolicy(policy)
    if bold:
        font = made.font()
        font.setBold(True)
        made.setFont(font)
    return made


def button(text: str, icon: str = "", tip: str = "") -> QPushButton:
    """`icon` is one of the QGIS theme's."""
    made = QPushButton(text)
    made.setToolTip(tip)
    if icon:
        made.setIcon(QgsApplication.getThemeIcon(icon))
    return made


def progress_bar() -> QProgressBar:
    """Without text, which QGIS's dark theme draws black on black."""
    made = QProgressBar(textVisible=False)
    made.setFixedHeight(made.fontMetrics().height() // 2)
    return made


def narrow(combo: QComboBox) -> QComboBox:
    """A long entry never widens the panel."""
    combo.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    combo.setMinimumContentsLength(8)
    combo.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return combo


def refill(combo: QComboBox, entries: list[tuple[str, object]], chosen: object) -> None:
    """Each entry is a text and its data. If `chosen` is not among them, the first is."""
    if entries != [(combo.itemText(index), combo.itemData(index)) for index in range(combo.count())]:
        combo.clear()
        for text, data in entries:
            combo.addItem(text, data)
    combo.setCurrentIndex(next((index for index, (_, data) in enumerate(entries) if data == chosen), 0))


def row(*widgets: QWidget) -> QHBoxLayout:
    layout = QHBoxLayout()
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def open_file(path: str) -> None:
    QDesktopServices.openUrl(QUrl.fromLocalFile(path))
