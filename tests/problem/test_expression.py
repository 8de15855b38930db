import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tdrcouple import StudyError
from tdrcouple.plugin import Expression
from tdrcouple.problem.syntax import MOST_CHARACTERS


def value(text, **values):
    return Expression(text, "key")(values)


@pytest.mark.parametrize("name", "sin cos tan asin acos atan sinh cosh tanh sqrt exp log log2 log10 floor".split())  # noqa: SIM905
def test_functions_are_those_of_math(name):
    assert value(f"{name}(x)", x=0.3) == pytest.approx(getattr(math, name)(0.3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -9),
        ("2**-1 * x", 1.5),
        ("2**x**2", 512),
        ("7 / 2 + 7 % x", 4.5),
        ("atan2(x, -x) / pi", 0.75),
        ("degrees(radians(x))", 3),
        ("max(1, x, 2) + min(x, -1) + abs(-x) + sign(-x)", 4),
        ("1 < x <= 3", 1),
        ("1 < x < 2 or not x == 3", 0),
        ("x and 0.5", 1),
        ("where(x > 5, sqrt(-x), 7)", 7),
        ("1 +  # a comment\n  x \N{MINUS SIGN} 2", 2),
    ],
)
def test_values(text, expected):
    assert value(text, x=3) == pytest.approx(expected)


def _formulas(parts):
    binary = st.tuples(parts, st.sampled_from("+-*/"), parts).map(" ".join)
    calls = st.tuples(st.sampled_from(["sin", "abs", "-", ""]), parts).map(lambda each: "{}({})".format(*each))
    return binary | calls | st.tuples(parts, parts).map(lambda each: "max({}, {})".format(*each))


@given(
    st.recursive(st.sampled_from(["x", "y", "2.5", "3", "pi"]), _formulas, max_leaves=15),
    st.floats(0.1, 10),
    st.floats(-10, -0.1),
)
def test_a_formula_means_what_it_does_in_python(text, x, y):
    try:
        expected = eval(text, {"sin": np.sin, "pi": math.pi, "x": x, "y": y})
    except (ZeroDivisionError, RuntimeWarning):
        assume(False)
    assume(math.isfinite(expected))
    assert value(text, x=x, y=y) == pytest.approx(expected, rel=1e-9)


@given(st.text(max_size=30) | st.text("x1.()[]*+-<,'_e: ", max_size=15))
def test_any_text_gives_a_number_or_a_clear_error(text):
    try:
        formula = Expression(text, "key")
    except StudyError as error:
        assert str(error).startswith("key: ")
    else:
        assert formula(dict.fromkeys(formula.names, 2.0)).dtype == float


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "x.__class__",
        "np.sin(x)",
        "open('file')",
        "(lambda: 1)()",
        "[x for x in y]",
        "x[0]",
        "'text' * 9",
        "f'{x}'",
        "(y := 1)",
        "sin(*x)",
        "sin(x=1)",
        "1 << 99999999",
        "x if x else 1",
        "x in y",
        "True",
        "1j",
        "",
        "\0",
        "9**9**9",
        "1 / 0",
        "1e999",
        pytest.param("9" * 400, id="long number"),
        pytest.param("9" * 5000, id="very long number"),
        pytest.param("(" * 5000 + "x" + ")" * 5000, id="brackets"),
        pytest.param("-" * 40_000 + "x", id="signs"),
        pytest.param("x**" * 1000 + "x", id="tower"),
        pytest.param("x" + " " * MOST_CHARACTERS, id="length"),
    ],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(StudyError, match=r"^key: "):
        Expression(text, "key")


def test_a_huge_power_of_whole_numbers_overflows_at_once():
    assert value("x**x**x**x", x=9) == np.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stres * 2", "unknown name 'stres'. Did you mean 'stress'"),
        ("Stress", "Did you mean 'stress'"),
        ("ln(stress)", "Did you mean 'log'"),
        ("sqr(stress)", "Did you mean 'sqrt'"),
        ("stress^2", r"Write '\*\*'"),
        ("1,5 * stress", "decimals with a point"),
        ("max(stress)", "at least 2"),
        ("2 stress", "cannot read the expression near '2 stress'"),
    ],
)
def test_a_slip_is_named_with_its_mend(text, message):
    with pytest.raises(StudyError, match=message):
        Expression(text, "key", ["stress"])


@pytest.mark.parametrize("text", ["x > 0", "x != 0", "not x", "x and 1", "x or 0", "where(x > 0, 1, 2)", "max(x, 1)"])
def test_an_unknown_value_never_becomes_false(text):
    assert np.isnan(value(text, x=np.nan))


def test_a_response_surface_of_many_terms_broadcasts_and_travels():
    formula = pickle.loads(pickle.dumps(Expression(" + ".join(f"{i} * x * y" for i in range(800)), "key")))
    assert formula({"x": [[1], [2]], "y": [1, 3]}).tolist() == [[319600, 958800], [639200, 1917600]]
