"""Add new public names to tests/public_surface.txt: .venv/bin/python scripts/public_surface.py

Users' models and scripts rely on every line of that file, so it only grows.
"""

import dataclasses
import inspect
from pathlib import Path

from headless import algorithms, run_with_qgis
from parameter_reference import is_required

from changescope import engine
from changescope.engine.methods.registry import METHODS
from changescope.engine.pipeline.writing import FIELDS, SIZE_FIELDS

SNAPSHOT = Path(__file__).resolve().parents[1] / "tests" / "public_surface.txt"


def processing_surface():
    for algorithm in algorithms():
        name, parameters = f"changescope:{algorithm.name()}", algorithm.parameterDefinitions()
        yield f"{name} requires " + (" ".join(sorted(p.name() for p in parameters if is_required(p))) or "nothing")
        for parameter in parameters:
            yield f"{name} parameter {parameter.name()} {parameter.type()}"
            if parameter.type() == "enum":
                for index, option in enumerate(parameter.options()):
                    yield f"{name} parameter {parameter.name()} choice {index} {option}"
        for output in algorithm.outputDefinitions():
            yield f"{name} output {output.name()} {output.type()}"
    for field, kind in {**FIELDS, **SIZE_FIELDS}.items():
        yield f"REGIONS field {field} {kind.__name__}"


def python_surface():
    for name in engine.__all__:
        yield f"engine {name}"
        member = getattr(engine, name)
        if inspect.isfunction(member) or dataclasses.is_dataclass(member):
            for index, argument in enumerate(inspect.signature(member).parameters.values()):
                place = "keyword" if argument.kind is argument.KEYWORD_ONLY else f"argument {index}"
                yield f"engine {name} {place} {argument.name}"
    for method in METHODS:
        yield f"method {method.name}"
        for extra in (*method.extra_rasters, *method.extra_points):
            yield f"method {method.name} extra {extra}"
        for name, _, spec in method.specs():
            yield f"method {method.name} setting {name}"
            for choice in spec.choices or ():
                yield f"method {method.name} setting {name} choice {choice}"


def current():
    return {*processing_surface(), *python_surface()}


def frozen():
    return set(SNAPSHOT.read_text(encoding="utf-8").splitlines()) if SNAPSHOT.exists() else set()


def main():
    lost = frozen() - current()
    SNAPSHOT.write_text("\n".join(sorted(frozen() | current())) + "\n", encoding="utf-8")
    for line in sorted(lost):
        print(f"Gone, and must come back: {line}")
    return 1 if lost else 0


if __name__ == "__main__":
    run_with_qgis(main)
