"""Arrays and frames, against Python's own fractions."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from pir_client import PirWarning, UsageError

pytestmark = pytest.mark.filterwarnings("error::pir_client.PirWarning")


def fractions(array):
    return np.array([[Fraction(str(x)) for x in row] for row in array])


def test_arrays_come_back_as_floats_or_as_exact_values(rig):
    rng = np.random.default_rng(1)
    weights, batch = rng.normal(size=(3, 7)), rng.normal(size=(140, 7)).astype(">f4")
    rig.owner.load_matrix("m", np.asfortranarray(weights))
    reader, expected = rig.owner.reader(), fractions(batch) @ fractions(weights).T
    assert (reader.apply("m", batch) == expected.astype(float)).all()
    assert (fractions(reader.apply("m", batch, exact=True)) == expected).all()
    assert [Fraction(x) for x in reader.apply("m", batch[0])] == list(expected[0])
    assert (reader.apply("m", batch[0], exact=False) == expected[0].astype(float)).all()
    rig.owner.load_matrix("row", np.array([1, 10]))
    assert reader.apply("row", [[1, 2], [3, "0.4"]]) == [[21], [7]]


def test_frames_and_series_keep_their_labels(rig):
    weights = pd.DataFrame({"age": [0.5, -1], 2020: [10, 20]}, index=[7, 3])
    rig.owner.load_matrix("m", weights)
    reader = rig.owner.reader()
    people = pd.DataFrame({2020: [True, False], "age": np.float32([0.1, 40])}, index=["a", "b"])
    expected = pd.DataFrame([[10.05, 19.9], [20, -40]], index=["a", "b"], columns=["7", "3"])
    pd.testing.assert_frame_equal(reader.apply("m", people), expected)
    one = reader.apply("m", pd.Series({2020: 1, "age": 0.1}, name="a"), exact=True)
    assert (one.name, one.to_dict()) == ("a", {"7": Decimal("10.05"), "3": Decimal("19.9")})
    rig.owner.load_matrix("coef", pd.Series({"age": 2.0, 2020: 1.0}, name="risk"))
    assert reader.apply("coef", people)["risk"].tolist() == [1.2, 80]


def test_what_is_missing_is_named(rig):
    rig.owner.load_matrix("m", [[1, 10]])
    reader = rig.owner.reader()
    for bad, place in [
        (np.array([[1, 2], [np.nan, 4]]), r"\[1, 0\] is NaN"),
        (np.array([1, np.inf]), r"\[1\] is inf"),
        (pd.DataFrame([[1, 2], [3, None]]), "line 2, column 2"),
        (pd.Series([1, None]), "column 2"),
        (np.ma.array([[1, 2]], mask=[[0, 1]]), "masked"),
        (np.zeros((1, 1, 2)), "3 dimensions"),
        (np.zeros((2, 3)), "3 values"),
    ]:
        with pytest.raises(UsageError, match=place):
            reader.apply("m", bad)


def test_rounding_is_asked_for_and_its_error_is_told(rig):
    weights, vector = np.array([1.2345678901234567e-45, 0.75]), [1 / 3, 100.0]
    rig.owner.load_matrix("m", weights)
    with pytest.raises(UsageError, match="--round"):
        rig.owner.reader().apply("m", vector)
    with pytest.warns(PirWarning, match="at most 2.5e-45"):
        rig.owner.load_matrix("m", weights, round=12)
    with pytest.warns(PirWarning, match="at most 2.5e-43"):
        assert rig.owner.reader().apply("m", vector) == [75]


def test_a_polynomial_has_its_true_value(rig):
    rig.owner.load_polynomial("f", "0.5*x^2 - 3*y")
    point = {"x": 1.5, "y": Fraction(5, 9)}
    assert rig.owner.reader().evaluate_exact("f", point) == Fraction(9, 8) - Fraction(5, 3)
