"""Draws the pictures of the gallery by running its code: python docs/gallery_pictures.py"""

import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

PAGE = Path(__file__).with_name("gallery.md")
BLOCK = re.compile(r"^```python\n(.*?)^```\n\n(?:!\[[^\n]*\]\((\S+)\))?", re.S | re.M)

if __name__ == "__main__":
    plt.rcParams.update({"figure.figsize": (6.4, 3.2), "axes.titlesize": "medium"})
    names: dict[str, Any] = {}
    for code, picture in BLOCK.findall(PAGE.read_text(encoding="utf-8")):
        exec(code, names)
        if picture:
            plt.savefig(PAGE.parent / picture, dpi=90, bbox_inches="tight")
            plt.close()
