"""Chapters

Each notebook's code, run from top to bottom in a new process in the book's environment. The time
includes imports and drawing. Peak memory is measured on Linux only.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measure import Row, timed

ROOT = Path(__file__).parents[1]
SECONDS = {"01": 60, "02": 60, "03": 60}
PREAMBLE = """
import matplotlib.pyplot as plt
plt.switch_backend("agg")
plt.show = lambda: (plt.gcf().canvas.draw(), plt.close("all"))
"""
# getrusage would report the parent's peak, which a child process inherits.
PEAK = 'print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1e6)'


def rows() -> Iterator[Row]:
    subprocess.run([sys.executable, ROOT / "run.py", "setup"], check=True)
    peak = PEAK if sys.platform == "linux" else "print('nan')"
    python = ROOT / ".venv" / ("Scripts" if os.name == "nt" else "bin") / "python"
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        script = "\n".join([PREAMBLE, *code, peak]).encode()
        execute = partial(subprocess.check_output, [python, "-"], input=script, cwd=path.parent)
        output, seconds = timed(execute)
        gigabytes, limit = float(output.split()[-1]), SECONDS[path.name[:2]]
        met = seconds < limit and not gigabytes >= 2
        yield Row(f"`{path.stem}`", f"{seconds:.0f} s, {gigabytes:.2f} GB", f"{limit} s, 2 GB", met)
