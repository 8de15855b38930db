"""Tables as solvers write them. The OpenFOAM layouts are those of version 1912."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tdrcouple import StudyError
from tdrcouple.files.table import Table

PROBES = "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)  # Not Found\n#       Probe     0     1\n#        Time\n"
SCALARS = PROBES + "  1  0.5  0.25\n  2  0.6  0.35\n"
VECTORS = PROBES + "  1   (-1 2 3)   (4 5 6)\n  2   (7 8 9)   (-10 11 12)\n"
TENSORS = PROBES + "  1   (1 2 3 4 5 6)   (7 8 9 10 11 12)\n"
FORCE = (
    "# Force   \n# CofR   : (0 0 0)\n#\n# Time   \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n"
    "0.5   \t(-1.0e+00 2.0e+00 3.0e+00)\t(4.0e+00 5.0e+00 6.0e+00)\n"
)
NESTED = "# Time\tforces(pressure viscous)\tmoments(pressure viscous)\n1\t((1 2 3) (4 5 6)) ((7 8 9) (10 11 12))\n"
AVERAGES = "# Cells  : 64\n# Time  \tvolAverage(U)\tvolAverage(p)\n1  \t(2 3 4)\t5\n"


@pytest.mark.parametrize(
    ("text", "column", "last"),
    [
        (SCALARS, "1", 0.35),
        (SCALARS, "0", 0.6),
        (SCALARS, 1, 2),
        (SCALARS, "Time", 2),
        (VECTORS, "1_x", -10),
        (VECTORS, 3, 8),
        (TENSORS, "1_yy", 10),
        (PROBES + "1 (1 2 3 4 5 6 7 8 9) (1 2 3 4 5 6 7 8 9)\n", "0_zx", 7),
        (FORCE, "total_x", -1),
        (FORCE, "viscous_z", 6),
        (FORCE, 2, -1),
        (FORCE.replace("\t", " "), "viscous_y", 5),
        ("# Time\t0:(total_x total_y)\t1:(total_x total_y)\n1\t(2 3)\t(4 5)\n", "1:total_x", 4),
        (NESTED, "moments_pressure_y", 8),
        (AVERAGES, "volAverage(U)_z", 4),
        (AVERAGES, "volAverage(p)", 5),
        (AVERAGES, 3, 5),
        ("# t ux uy uz\n1 (2 3 4)\n", "uy", 3),
        ("# t load\n# s kN\n# ------\n\n1 2\n", "load", 2),
        ('"drag-rfile"\n("Time Step" "drag" "flow-time")\n1 2.5 0.1\n2 3.5 0.2\n', "drag", 3.5),
        ("Gauges\nt,1,2\n0,5,6\n", "1", 5),
        (",0,1\n0,5.5,6.5\n1,7.5,8.5\n", "1", 8.5),
        ("t,patch,F\n1,wall,2\n1,total,3\n2,wall,4\n2,total,5\n", "F", 5),
        ("# Run 2 of 3\n1 2 3\n4 5 6\n", "2", 5),
        ("t,load\n1,7\n", "2", 7),
        ("t,load,note\n1,7,gust\n2,8\n3,9\n", "load", 9),
    ],
)
def test_a_column_is_the_one_that_was_asked_for(text, column, last):
    assert Table(text, "file").column(column)[-1] == last


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        (VECTORS, "1", "3 components. Name one of: 1_x, 1_y, 1_z"),
        (AVERAGES, 2, "3 components"),
        (VECTORS + "  3  (1 2 3)  (4 5\n", "0_x", "line 7"),
        (VECTORS + "  3  (1 2 3)  (4 5)\n", "0_x", "line 7: its brackets"),
        (VECTORS + "  3  (1 2 3)  (nan 5 6)\n", "1_x", "line 7.*not a finite number"),
        (PROBES + "1 2 3 4\n", "1", "do not match its 4 columns"),
        ("# t drag force lift\n1 2 3\n", "lift", "do not match its 3 columns"),
        ("t,F (x, y),M,N\n1,2,3,4\n", "M", "do not match its 4 columns"),
        ("t,a,b\n1,2.25,3\n2,2.25,3\n3,2.\n", "a", "line 4.*too few cells"),
        ("# t a b\n1 2 3\n# t b a\n2 3 2\n", "a", "line 3: a second table"),
        ("# t a b\n1 2 err\n2 3 4\n3 4 5\n", 3, "line 2.*not a finite number"),
        ("a,b\ns,N,N\n0,1,2\n", "a", "no column 'a'"),
        ("t,a\n1,4\n2,(5)\n3,4\n", "a", "not a finite number"),
    ],
)
def test_a_layout_that_is_not_known_to_be_right_is_refused(text, column, cause):
    with pytest.raises(StudyError, match=cause):
        Table(text, "file").column(column)


def test_by_component_every_name_has_a_number_and_a_users_number_keeps_its_meaning():
    table = Table(AVERAGES, "file", by_component=True)
    assert [table.column(table.number_of(name))[0] for name in table.names] == [1, 2, 3, 4, 5]
    assert (table.number_of("3"), table.time_column()) == (5, 1)


def test_a_number_in_quotes_among_numbered_headings_is_a_position_with_a_warning(caplog):
    assert Table(SCALARS, "p").column("2").tolist() == [0.5, 0.6]
    assert "no heading '2'" in caplog.text


@given(st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 6), min_size=1, max_size=4))
def test_components_come_back_exactly(rows):
    table = Table(PROBES + "".join("1 ({} {} {}) ({} {} {})\n".format(*row) for row in rows), "file")
    assert list(zip(*(table.column(f"{probe}_{axis}") for probe in "01" for axis in "xyz"), strict=True)) == rows
