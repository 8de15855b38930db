"""Nodal stresses from a CalculiX .frd file, whose fixed columns touch."""

import re

import numpy as np

from tdrcouple.plugin import Array
from tdrcouple_adapters.command.number_text import read_number

_STRESSES = re.compile(
    r"^ +1PSTEP +\d+ +\d+ +(?P<step>\d+).*\n(?: +1P.*\n)*"
    r"  100C.{50}(?! 4).*\n"  # 4 marks buckling modes, which all claim to be of step 1
    r" -4  STRESS .*\n(?: -5.*\n)+(?P<rows>(?: -1.*\n)*) -3",
    re.MULTILINE,
)
_NODE_COLUMNS = slice(3, 13)
# Windows builds write three digits in an exponent, and so widen the columns.
_NUMBER = re.compile(r"-?\d\.\d+E[-+]\d{2,3}(?=\d\.|[^\d.]|$)|[^\s\d.][^\s.]*")
_AS_IN_THE_DAT_FILE = [0, 1, 2, 3, 5, 4]


def nodal_stresses(text: str, step: int, nodes: Array) -> list[Array]:
    """For each increment of the step, a row of six components for each node. Raises ValueError."""
    increments = []
    for table in (each["rows"] for each in _STRESSES.finditer(text) if int(each["step"]) == step):
        lines = {int(line[_NODE_COLUMNS]): line[_NODE_COLUMNS.stop :] for line in table.splitlines()}
        for node in (each for each in nodes if each not in lines):
            raise ValueError(f"node {node:.0f} has no stress. Only nodes of solid elements do; name an element set")
        rows = [[read_number(cell) for cell in _NUMBER.findall(lines[node])] for node in nodes]
        if {len(row) for row in rows} != {len(_AS_IN_THE_DAT_FILE)}:
            raise ValueError("a row of its stresses is cut short")
        increments.append(np.array(rows)[:, _AS_IN_THE_DAT_FILE])
    return increments
