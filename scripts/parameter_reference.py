"""Write docs/parameters.md from the algorithms: .venv/bin/python scripts/parameter_reference.py"""

from collections import Counter
from pathlib import Path

from headless import algorithms, run_with_qgis

from changescope.algorithms.detector import Detector

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"
INTRODUCTION = """# Parameters

<!-- Written by scripts/parameter_reference.py. Change the algorithms, and run it again. -->

The names are those of `qgis_process` and `processing.run`. A choice is given by its number.
In a dialog, the parameters marked † are under **Advanced parameters**.

```sh
qgis_process run changescope:detect -- BEFORE=2018.tif AFTER=2024.tif OUTPUT=change.tif REGIONS=regions.gpkg
```"""
KINDS = {
    "boolean": "true or false",
    "fileDestination": "file to write",
    "folderDestination": "folder to write",
    "layer": "raster or vector",
    "multilayer": "several layers",
    "rasterDestination": "raster to write",
    "source": "vector",
    "string": "text",
    "vectorDestination": "vector to write",
}
UNBOUNDED = 1e300


def kind(parameter):
    if parameter.type() == "enum":
        return "<br>".join(f"{index} {option}" for index, option in enumerate(parameter.options()))
    if parameter.type() == "number":
        noun = "whole number" if parameter.dataType() == parameter.Type.Integer else "number"
        low = f" from {parameter.minimum():.10g}" if parameter.minimum() > -UNBOUNDED else ""
        return noun + low + (f" to {parameter.maximum():.10g}" if parameter.maximum() < UNBOUNDED else "")
    if parameter.type() == "band" and parameter.allowMultiple():
        return "band numbers"
    if parameter.type() == "file" and parameter.behavior() == parameter.Behavior.Folder:
        return "folder"
    return KINDS.get(parameter.type(), parameter.type())


def is_required(parameter):
    return parameter.defaultValue() is None and not parameter.flags() & parameter.Flag.FlagOptional


def default(parameter):
    value = parameter.defaultValue()
    if value is None:
        return "required" if is_required(parameter) else ""
    return (
        str(value).lower() if isinstance(value, bool) else f"{value:.10g}" if isinstance(value, float) else str(value)
    )


def rows(algorithm):
    for parameter in algorithm.parameterDefinitions():
        mark = " †" if parameter.flags() & parameter.Flag.FlagAdvanced else ""
        meaning = f"**{parameter.description()}.** {parameter.help()}"
        yield f"`{parameter.name()}`{mark}", kind(parameter), default(parameter), meaning
    for output in algorithm.outputDefinitions():
        if not algorithm.parameterDefinition(output.name()):
            yield (
                f"`{output.name()}`",
                f"result: {output.type().removeprefix('output').lower()}",
                "",
                output.description(),
            )


def table(heading, body):
    lines = [heading, ["---"] * len(heading), *body]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in line) + " |" for line in lines
    )


def page():
    heading = ["Name", "Takes", "Default", "Meaning"]
    detectors = [algorithm for algorithm in algorithms() if isinstance(algorithm, Detector)]
    counts = Counter(row for detector in detectors for row in rows(detector))
    shared = [row for row in rows(detectors[0]) if counts[row] > len(detectors) / 2]
    index = [
        (f"[`{each.name()}`](#{each.name()})", each.displayName(), each.shortDescription()) for each in algorithms()
    ]
    parts = [INTRODUCTION, table(["Id", "In the toolbox", "Job"], index), "## Every detector", table(heading, shared)]
    for algorithm in algorithms():
        parts += [f"## {algorithm.name()}", *algorithm.shortHelpString().split("\n")]
        own = list(rows(algorithm))
        if algorithm in detectors:
            own = [row for row in own if row not in shared]
            lacks = [row[0].removesuffix(" †") for row in shared if row not in rows(algorithm)]
            but = f", except {', '.join(lacks)}" if lacks else ""
            parts.append(f"It takes the parameters of [every detector](#every-detector){but}{', and:' if own else '.'}")
        if own:
            parts.append(table(heading, own))
    return "\n\n".join(parts) + "\n"


def main():
    PAGE.write_text(page(), encoding="utf-8")
    return 0


if __name__ == "__main__":
    run_with_qgis(main)
