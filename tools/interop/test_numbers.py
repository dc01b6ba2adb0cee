"""Files from NumPy, pandas, SciPy and openpyxl, and results against Python's own fractions."""

import csv
import datetime
import io
import json
import math
import pickle
import random
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from deployment import Deployment

Q = 82434016654300709346097073375351854135999471015108634126889281238621513052057


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    rig = Deployment(tmp_path_factory.mktemp("numbers"))
    yield rig
    rig.close()


@pytest.fixture
def rig(deployment, monkeypatch):
    monkeypatch.chdir(deployment.folder)
    return deployment


def write(name, rows):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows(rows)


def load(rig, file, *options):
    return rig.run("matrix", "load", file, "--name", "m", *options)


def values(done):
    assert done.returncode == 0, done.stderr
    return [list(map(Fraction, json.loads(line)["values"])) for line in done.stdout.splitlines()]


def apply(rig, file, *options):
    return rig.run("matrix", "apply", "m", file, "--json", *options)


def refusal(done):
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    return done.stderr


def decimals(rng, count, digits, places):
    draw = (
        f"{rng.randint(-(10**digits), 10**digits)}e-{rng.randint(0, places)}" for _ in range(count)
    )
    return list(map(Decimal, draw))


def product(matrix, vector):
    return [
        sum(Fraction(f) * Fraction(x) for f, x in zip(row, vector, strict=True)) for row in matrix
    ]


@pytest.mark.parametrize("seed", range(6))
def test_a_batch_is_exact_and_its_rounding_is_within_what_it_says(rig, seed):
    rng = random.Random(seed)
    rows, columns, count = rng.randint(1, 9), rng.randint(1, 70), rng.choice([1, 5, 300])
    matrix = [decimals(rng, columns, 17, 19) for _ in range(rows)]
    batch = [decimals(rng, columns, 17, 19) for _ in range(count)]
    write("m.csv", matrix)
    write("b.csv", batch)
    expected = [product(matrix, vector) for vector in batch]
    load(rig, "m.csv")
    assert values(apply(rig, "b.csv", "--batch")) == expected
    short = Context(prec=seed + 1)
    shown = [[short.divide(x.numerator, x.denominator) for x in row] for row in expected]
    assert values(apply(rig, "b.csv", "--batch", "--digits", str(seed + 1))) == shown

    load(rig, "m.csv", "--round", str(seed))
    done = apply(rig, "b.csv", "--batch", "--round", "2")
    rounded = [[round(Fraction(f), seed) for f in row] for row in matrix]
    results = values(done)
    assert results == [product(rounded, [round(Fraction(x), 2) for x in one]) for one in batch]
    stated = Fraction(done.stderr.split("at most ")[1].strip(".\n"))
    assert np.abs(np.array(results) - np.array(expected)).max() <= stated


def test_the_largest_product_that_fits_is_right_and_the_next_is_refused(rig):
    weights = [10**40 + 1, -(3 * 10**39)]
    largest = (Q // 2) // sum(map(abs, weights))
    write("m.csv", [weights])
    load(rig, "m.csv")
    batch = [[largest, -largest], [-largest, largest]]
    write("b.csv", batch)
    assert values(apply(rig, "b.csv", "--batch")) == [product([weights], one) for one in batch]
    write("b.csv", [*batch, [largest + 1, 0]])
    assert "b.csv, line 3: the product could wrap" in refusal(apply(rig, "b.csv", "--batch"))


@pytest.mark.parametrize("seed", range(8))
def test_a_polynomial_has_its_true_value_or_is_refused(rig, seed):
    rng = random.Random(seed)
    names = [f"v{n}" for n in range([1, 2, 3, 12][seed % 4])]
    most = [9, 6, 4, 2][seed % 4]

    def number(digits):
        if rng.random() < 0.5:
            return f"{rng.randint(-(10**digits), 10**digits)}/{rng.randint(1, 9)}"
        return f"{decimals(rng, 1, digits, 2)[0]:f}"

    terms = [(number(4), rng.choices(names, k=rng.randint(0, most))) for _ in range(20)]
    terms += [("1", [name]) for name in names]
    with open("f.txt", "w") as file:
        file.write(" + ".join("*".join([factor, *powers]) for factor, powers in terms))
    rig.pir("poly", "load", "f.txt", "--name", "f")

    def value(point):
        return sum(Fraction(c) * math.prod(Fraction(point[v]) for v in vs) for c, vs in terms)

    points = [{name: number(2) for name in names} for _ in range(140)]
    write("p.csv", [names[::-1], *([point[name] for name in names[::-1]] for point in points)])
    lines = rig.pir("poly", "eval", "f", "--points", "p.csv", "--exact", "--json").splitlines()
    assert [Fraction(json.loads(line)["value"]) for line in lines] == list(map(value, points))

    outcomes = set()
    for digits in range(60 // most - 3, 80 // most + 2):
        point = {name: number(digits) for name in names}
        done = rig.run("poly", "eval", "f", "--exact", *(f"{v}={x}" for v, x in point.items()))
        outcomes.add(done.returncode)
        assert Fraction(done.stdout) == value(point) if done.stdout else "wrap" in refusal(done)
    assert outcomes == {0, 2}


@pytest.mark.parametrize("kind", ["<f8", ">f8", ">f4", "<f2", ">i2", "<u8", "i1", "?"])
def test_an_array_of_each_type_and_order_loads(rig, kind):
    array = np.array([[1, 0.1, 3.3], [0, 7, 1]]).astype(kind)
    exact = [[Fraction(str(x + 0)) for x in row] for row in array]
    for order in "CF":
        np.save("a.npy", np.asarray(array, order=order))
        load(rig, "a.npy")
        assert values(apply(rig, "a.npy", "--batch")) == [product(exact, row) for row in exact]


def test_a_model_loads_from_each_kind_of_file(rig):
    weights, vector = np.float32([0.1, -2, 30]), np.array([1.0, 2.0, 0.5])
    np.save("v.npy", vector)
    np.savez_compressed("both.npz", w=weights, v=vector)
    pd.DataFrame({"feature": list("abc"), "coef": weights}).to_csv("coef.csv", index=False)
    scipy.io.mmwrite("dense.mtx", vector[:, None])
    scipy.io.mmwrite("sparse.mtx", scipy.sparse.coo_array(vector[None, :]))
    for model in [["both.npz", "--sheet", "w"], ["coef.csv"]]:
        assert load(rig, *model).returncode == 0
        for one in [["v.npy"], ["both.npz", "--sheet", "v"], ["dense.mtx"], ["sparse.mtx"]]:
            assert values(apply(rig, *one)) == [[Fraction("11.1")]]
    assert "w.npy" in refusal(load(rig, "both.npz"))

    rig.pir("matrix", "apply", "m", "v.npy", "--batch", "--out", "scores.npy")
    assert np.load("scores.npy").tolist() == [[11.1]]
    assert "itself" in refusal(
        rig.run("matrix", "apply", "m", "v.npy", "--batch", "--out", "v.npy")
    )


def test_what_is_no_plain_number_is_refused_by_name_and_place(rig):
    for array, words in [
        (np.array([1, "a"], dtype=object), "pickled"),
        (np.array([[1, 2], [3, np.nan]]), "[1, 1] is NaN"),
        (np.asfortranarray([[1, -np.inf], [3, 4]]), "[0, 1] is -inf"),
        (np.array([1j]), "<c16"),
        (np.zeros(2, dtype=[("a", "f8")]), "fields"),
        (np.zeros((0, 3)), "no records"),
    ]:
        np.save("bad.npy", array)
        assert words in refusal(load(rig, "bad.npy"))
    saved = io.BytesIO()
    np.save(saved, np.ones(9))
    for content, words in [
        (pickle.dumps(np.ones(2)), "pickled"),
        (saved.getvalue()[:-1], "cut short"),
        (saved.getvalue() * 2, "more after"),
    ]:
        with open("bad.npy", "wb") as file:
            file.write(content)
        assert words in refusal(load(rig, "bad.npy"))


def test_what_pandas_writes_is_read_as_it_means_it_or_gets_a_word(rig):
    write("m.csv", [[1, 10, 100]])
    load(rig, "m.csv")
    pd.Series([1, np.nan, 3]).to_csv("v.csv", index=False)
    assert "line 3: a number is missing" in refusal(apply(rig, "v.csv"))
    pd.Series([1.0, 3.0]).to_csv("v.csv", index=False)
    assert "only because the length" in apply(rig, "v.csv").stderr

    pd.Series([1, np.nan, 3]).to_excel("v.xlsx", index=False)
    assert "line 3: a number is missing" in refusal(apply(rig, "v.xlsx"))
    pd.Series([np.nan, 1, 3, 4], name="v").to_excel("v.xlsx", index=False)
    assert "line 2 has only empty cells" in apply(rig, "v.xlsx").stderr

    frame = pd.DataFrame({"a": [0.5, 1.5], "b": [2, 3], "c": [1, 1]})
    for index, header in [(frame.index, False), (pd.Index([41, 7], name="customer"), True)]:
        frame.set_index(index).to_csv("f.csv", header=header)
        assert "--row-labels" in load(rig, "f.csv").stderr
        assert "warning" not in load(rig, "f.csv", "--row-labels").stderr
        assert values(apply(rig, "m.csv")) == [[Fraction("120.5"), Fraction("131.5")]]

    load(rig, "m.csv")
    gap = pd.DataFrame([[1, 2, 3], [None] * 3, [4, 5, 6]], columns=list("abc"))
    for name, save in [("g.csv", gap.to_csv), ("g.xlsx", gap.to_excel)]:
        save(name, index=False)
        assert "line 3: the row is empty" in refusal(apply(rig, name, "--batch"))


def test_a_sheets_early_dates_are_keys_as_they_were_written(rig):
    days = [datetime.date(*day) for day in [(1850, 3, 4), (1899, 12, 31), (1900, 1, 1), (2, 1, 1)]]
    book = openpyxl.Workbook()
    for key in ["key", *days, datetime.datetime(1850, 3, 4, 18, 30)]:
        book.active.append([key, "value"])
    book.save("t.xlsx")
    rig.pir("load", "t.xlsx", "--name", "t", "--header")
    keys = [json.loads(line)["key"] for line in rig.pir("export", "t").splitlines()]
    assert keys == [*map(str, days), "1850-03-04T18:30:00"]
