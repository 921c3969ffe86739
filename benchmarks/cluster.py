"""The client's share of the processor time of `detect`, on a Dask scheduler and workers that this starts on loopback.

The run aligns, and writes the change raster, the score and clean polygons.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import distributed
from scale import LAYOUTS, mosaic

from changescope.engine import detect_changes


def start(stack: ExitStack, work: Path, role: str, *options: str) -> None:
    command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard", *options]
    command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", str(work / "scheduler.json")]
    environment = {**os.environ, "PYTHONPATH": str(work), "OPENCV_FOR_THREADS_NUM": "1"}
    process = stack.enter_context(subprocess.Popen(command, env=environment, cwd=work, stderr=subprocess.DEVNULL))
    stack.callback(process.kill)


def others_seconds(client: distributed.Client) -> tuple[float, float]:
    """Processor time so far of the scheduler, and of all workers."""
    return client.run_on_scheduler(lambda: time.process_time()), sum(client.run(lambda: time.process_time()).values())


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("scenes", type=Path)
    cli.add_argument("--sides", type=int, nargs="+", default=[4096, 10980], help="of the mosaics, in pixels")
    cli.add_argument("--workers", type=int, default=2)
    cli.add_argument("--layout", choices=LAYOUTS, default="tiled")
    arguments = cli.parse_args()
    pairs = sorted((arguments.scenes / "buildings").iterdir())
    with ExitStack() as stack:
        work = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (work / "changescope").symlink_to(Path(__file__).resolve().parents[1])
        start(stack, work, "scheduler", "--port", "0")
        for _ in range(arguments.workers):
            start(stack, work, "worker", "--no-nanny", "--nthreads", "1")
        client = distributed.Client(scheduler_file=str(work / "scheduler.json"), set_as_default=False, timeout=120)
        stack.callback(client.close)
        client.wait_for_workers(arguments.workers, timeout=120)
        outputs = {"output": work / "m.tif", "score": work / "s.tif", "regions": work / "r.gpkg"}
        for side in arguments.sides:
            dates = [
                mosaic([pair / name for pair in pairs], side, arguments.layout, work / name)
                for name in ("before.tif", "after.tif")
            ]
            earlier, began = others_seconds(client), time.process_time()
            found = detect_changes(*dates, **outputs, clean_outlines=True, executor=client.scheduler.address)
            own = time.process_time() - began
            scheduler, workers = (now - then for now, then in zip(others_seconds(client), earlier))
            whole = own + scheduler + workers
            print(
                f"{side**2 / 1e6:.1f} Mpx, {found.region_count:,} regions: client {own:.1f} s, scheduler "
                f"{scheduler:.1f} s, workers {workers:.1f} s. The client's share is {own / whole:.1%}.",
                flush=True,
            )


if __name__ == "__main__":
    main()
