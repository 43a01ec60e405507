"""Stop, naming what to install, unless TeX can build the book."""

import shutil
import subprocess
import sys

# What is needed, and the Debian or Ubuntu package that has it.
PROGRAMS = {"xelatex": "texlive-xetex", "latexmk": "latexmk", "xindy": "xindy"}
FILES = {
    "FreeSerif.otf": "fonts-freefont-otf",
    "pzdr.tfm": "texlive-fonts-recommended",
    "fncychap.sty": "texlive-latex-extra",
}


def has_file(name: str) -> bool:
    finder = shutil.which("kpsewhich")
    return bool(finder and subprocess.run([finder, name], capture_output=True).stdout)


if __name__ == "__main__":
    missing = [package for name, package in PROGRAMS.items() if not shutil.which(name)]
    missing += [package for name, package in FILES.items() if not has_file(name)]
    if missing:
        sys.exit(
            f"The PDF needs TeX. On Debian or Ubuntu: apt-get install {' '.join(missing)}\n"
            "Elsewhere, a full TeX Live or MacTeX has them all."
        )
