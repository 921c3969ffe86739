"""The direction of imports."""

import ast

from support import ROOT

# Each part may import only those on its own line or on later ones. Loose modules of the engine come last.
LAYERS = [
    ["provider"],
    ["algorithms"],
    ["engine.jobs"],
    ["engine.training"],
    ["engine.pipeline"],
    ["engine.report", "engine.sample"],
    ["engine.raster", "engine.methods"],
    ["engine.alignment", "engine.clouds"],
    ["engine.statistics"],
    ["engine"],
]


def layer_of(module):
    return next(i for i, parts in enumerate(LAYERS) if any(f"{module}.".startswith(f"{part}.") for part in parts))


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield ".".join([*base, *filter(None, [node.module])]), node.level > 0


def test_imports_run_one_way():
    sources = [path for part in ("provider", "algorithms", "engine") for path in (ROOT / part).rglob("*.py")]
    faults = []
    for path in sources:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for name, ours in imports(path):
            top = name.split(".")[0]
            if ours:
                wrong = layer_of(name) < layer_of(module) and module != "engine.__init__"
                wrong |= module.startswith("engine.methods") and name.startswith("engine.raster")
                wrong |= module.startswith("engine.jobs") and name.startswith("engine.jobs")
            else:
                wrong = top in ("qgis", "processing") and module.startswith("engine")
                wrong |= top == "osgeo" and not module.startswith("engine.raster")
                wrong |= top == "torch" and not module.startswith("engine.training")
                wrong |= top in ("changescope", "cv2", "PyQt5", "PyQt6", "pickle", "multiprocessing")
            if wrong:
                faults.append(f"{module} imports {name}")
    assert len(sources) > 50
    assert not faults
