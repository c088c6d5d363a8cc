"""Speed and memory, as ratios to peers measured in the same run.

With --data, the clip is DATA/clips/highway.avi; without it, a rendered scene stands in. The part
"ordinary" times the recordings of `commands.ORDINARY` in DATA, and any --clips.
"""

import argparse
import compileall
import tempfile
from pathlib import Path

import mlrpca_cli
from benchmarks import commands, scale, solvers, watch
from benchmarks.common import save, write_clip

PARTS = ("solvers", "ordinary", "commands", "start", "batch", "growth", "memory", "watch")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument(
        "--clips", type=Path, nargs="+", default=[], help="more clips to time whole"
    )
    parser.add_argument("--watch", type=Path, help="a long recording, with truth.json beside it")
    parser.add_argument("--dvr-scan", type=Path, help="its program, from an environment of its own")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--save", type=Path, default=Path("results/speed.json"))
    arguments = parser.parse_args()
    repeats = arguments.repeats
    compileall.compile_dir(mlrpca_cli.__path__[0], quiet=1)  # as an installer does
    arguments.save.parent.mkdir(parents=True, exist_ok=True)
    # The usual temporary folder may be memory, and the full HD job spills gigabytes.
    with tempfile.TemporaryDirectory(dir=arguments.save.parent) as name:
        folder = Path(name)
        if arguments.data:
            clip = arguments.data / "clips" / "highway.avi"
        else:
            clip = write_clip(folder / "rendered.mp4", (320, 240), 400)
        ordinary = [arguments.data / name for name in commands.ORDINARY if arguments.data]
        ordinary = [*ordinary, *arguments.clips] or [commands.SAMPLE]
        parts = {
            "solvers": lambda: solvers.measure(clip, repeats),
            "ordinary": lambda: commands.against_mog2(ordinary, folder, repeats, variants=False),
            "commands": lambda: commands.against_mog2(
                commands.benchmark_clips(clip, folder), folder, repeats, variants=True
            ),
            "start": lambda: commands.start_up(folder, repeats),
            "batch": lambda: commands.batch_against_loop(folder, min(repeats, 2)),
            "growth": lambda: scale.growth(repeats),
            "memory": lambda: scale.memory(folder),
            "watch": lambda: watch.race(arguments.watch, arguments.dvr_scan, folder, repeats),
        }
        figures = {}
        for part in arguments.parts:
            print(f"\n== {part}", flush=True)
            figures[part] = parts[part]()
    save(arguments.save, figures)


if __name__ == "__main__":
    main()
