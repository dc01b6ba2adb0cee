import asyncio
import hashlib
import os
import re
import signal
import sqlite3
import subprocess
import sys
import threading
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pir_client
import pytest
from pir_client import (
    AsyncOwner,
    AsyncReader,
    Credential,
    PirWarning,
    QuotaError,
    Reader,
    Reading,
    UnavailableError,
    UsageError,
    VerificationError,
)

ROWS = [{"key": f"k{n}", "value": n} for n in range(3000)]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_file_is_loaded_granted_and_looked_up(rig, transport):
    Path("cities.csv").write_text("name,state\nSpringfield,IL\nSalem,OR\nSpringfield,OH\n")
    rig.owner.load("cities", Path("cities.csv"), key="name")
    rig.owner.grant("alice").write("alice.pir")
    with Reader("alice.pir", transport=transport) as reader:
        assert [city["state"] for city in reader.get("cities", "Springfield")] == ["IL", "OH"]
        found = reader.get_many("cities", iter(["Atlantis", "Salem"]))
        assert found == [[], [{"name": "Salem", "state": "OR"}]]
        with pytest.raises(TypeError, match="got one"):
            reader.get_many("cities", "Salem")

        assert rig.owner.update("cities", [{"name": "Salem", "state": "MA"}]).records == 1
        assert rig.owner.update("cities", delete=["Springfield"]).deleted == 1
        found = reader.get_many("cities", ["Springfield", "Salem"])
        assert found == [[], [{"name": "Salem", "state": "MA"}]]


def test_an_encrypted_table_has_quotas(rig):
    with pytest.raises(UsageError, match="encrypt"):
        rig.owner.load("t", ROWS[:50], quota=3)
    options = {"encrypt_records": True, "audience": "members", "scheme": "two"}
    rig.owner.load("t", ROWS[:50], quota=3, **options)
    with pytest.raises(UsageError, match="at least 1"):
        rig.owner.grant("alice", quota=0)
    for credential, quota in [
        (rig.owner.grant("alice"), 3),
        (rig.owner.grant("bob", quota=5), 5),
        (rig.owner.invite("carol", ["t"], quota=2), 2),
    ]:
        with Reader(credential) as reader:
            with pytest.raises(QuotaError) as refusal:
                reader.get_many("t", ["k1"] * (quota + 1))
            assert timedelta(0) < refusal.value.until - datetime.now(timezone.utc) <= timedelta(1)
            assert reader.get_many("t", ["k1"] * quota) == [[ROWS[1]]] * quota


def test_kinds_of_key_and_passwords(rig):
    reader = rig.owner.reader()
    people = [{"name": "NORTH, Al", "aka": ["Big Al", "Albert N.; A. North"]}]
    rig.owner.load("people", people, match="name", also_key="aka", split=";")
    assert reader.get_many("people", ["al north", "north a", "Al"]) == [people, people, []]
    with pytest.raises(UsageError, match="has no letter"):
        reader.get("people", "...")

    Path("hashes").write_text(f"{hashlib.sha1('pä ss'.encode()).hexdigest()}:7\n")
    names = Reading(column_names=["hash", "count"])
    rig.owner.load("breached", "hashes", passwords="sha1", reading=names)
    assert reader.get_password("breached", "pä ss")[0]["count"] == "7"
    assert reader.get_passwords("breached", ["pä ss "]) == [[]]

    rig.owner.load("exact", ROWS)
    with pytest.warns(PirWarning, match="it has a capital letter"):
        assert reader.get("exact", "K1") == []


def test_a_table_that_shrinks_is_a_warning_or_is_refused(rig):
    rig.owner.load("t", ROWS)
    with pytest.raises(UsageError, match="max-shrink"):
        rig.owner.load("t", ROWS[:2000], max_shrink=10)
    with pytest.warns(PirWarning, match="had 3000 records and now has 5"):
        rig.owner.load("t", ROWS[:5])


def test_values_come_back_as_they_went_in(rig):
    plain = {"id": "é\n#,", "n": 2**70, "f": 0.1, "none": None, "deep": {"a": [1, True]}}
    rig.owner.load("t", [plain, {"id": 7, "on": date(2030, 1, 2), "d": Decimal("1.10")}])
    Path("long.jsonl").write_text('{"id":"x","n":0.12345678901234567890123}\n')
    rig.owner.update("t", "long.jsonl")
    assert rig.owner.reader().get_many("t", [plain["id"], "7", "x"]) == [
        [plain],
        [{"id": 7, "on": "2030-01-02", "d": "1.10"}],
        [{"id": "x", "n": Decimal("0.12345678901234567890123")}],
    ]


def test_an_iterable_is_read_on_the_callers_thread_and_whole_or_not_at_all(rig):
    database = sqlite3.connect(":memory:")
    database.row_factory = sqlite3.Row
    old = [{"key": "a", "n": 1}, {"key": "b", "n": 2}]
    rig.owner.load("t", map(dict, database.execute("select 'a' key, 1 n union select 'b', 2")))

    def broken():
        yield {"key": "c"}
        raise OSError("the feed broke")

    with pytest.raises(OSError, match="the feed broke"):
        rig.owner.load("t", broken())
    for bad in [{"key": float("nan")}, {"key": b"bytes"}, ["key"], {"key": "\ud800"}]:
        with pytest.raises(UsageError, match="record 2"):
            rig.owner.load("t", [{"key": "c"}, bad])
    assert rig.owner.update("t", old[:1], since=old).deleted == 1
    assert rig.owner.reader().get_many("t", ["a", "b", "c"]) == [old[:1], [], []]


def test_members_and_the_public(rig):
    rig.owner.load("prices", ROWS, audience="members")
    rig.owner.load("blocked", [{"domain": "ads.example"}], audience="public", match="domain")
    tomorrow = datetime.now(timezone.utc) + timedelta(days=1)
    text = rig.owner.invite("carol", ["prices"], expires=tomorrow).to_text()
    carol = Credential.from_text(text)
    assert repr(carol) == "<Credential of carol>"
    assert Reader(carol).get_many("prices", [row["key"] for row in ROWS]) == [[r] for r in ROWS]

    public = Reader(rig.owner.invite_public())
    assert public.get("blocked", "eu.ads.example") == [{"domain": "ads.example"}]
    with pytest.raises(UsageError, match="prices"):
        public.get("prices", "k1")
    rig.owner.revoke("carol")
    with pytest.raises(UnavailableError, match="revoked"):
        Reader(carol).get("prices", "k1")


def test_products_and_values_are_exact(rig):
    rows = [["0.1", "123456789012345678901234567890.5"], ["-2", "1e-3"]]
    vector = [Decimal("3E+2"), 0.7]
    rig.owner.load_matrix("m", rows)
    Path("m.csv").write_text("score,a,b\nrisk,0.5,2\n")
    rig.owner.load_matrix("labelled", "m.csv")
    rig.owner.load_polynomial("f", "5*x^2*y - 3*y + 7")
    reader = rig.owner.reader()

    expected = [300 * Fraction(a) + Fraction(7, 10) * Fraction(b) for a, b in rows]
    assert list(map(Fraction, reader.apply("m", vector))) == expected
    product = reader.apply("labelled", {"b": 1, "a": "0.1"})
    assert (product, product.labels) == ([Decimal("2.05")], ["risk"])
    with pytest.raises(UsageError, match="finite number"):
        reader.apply("m", ["1\n2"])
    assert reader.evaluate("f", {"x": 10**20, "y": 3}) == 15 * 10**40 - 2


def test_numbers_whose_order_or_labels_are_unclear_are_refused(rig):
    for rows in [["12", "34"], [{0: 1.5, 1: 2.5}], [[1, 2], [], [3, 4]], {(1, 2), (3, 4)}]:
        with pytest.raises(UsageError, match=r"as a list|row 2 is empty"):
            rig.owner.load_matrix("m", rows)
    rig.owner.load_matrix("m", [[1, 10]])
    Path("years.csv").write_text("item,2020,2021\nmilk,1,10\n")
    rig.owner.load_matrix("years", "years.csv", reading=Reading(header=True))
    reader = rig.owner.reader()
    for vector in [{3, 1}, {0: 5}]:
        with pytest.raises(UsageError):
            reader.apply("m", vector)
    Path("one.csv").write_text("2020,5\n")
    for vector in [{"2020": 5}, "one.csv"]:
        with pytest.warns(PirWarning):
            assert reader.apply("years", vector, missing_as_zero=True) == [5]


def test_exceptions_follow_the_exit_codes_and_name_the_server(rig):
    rig.owner.load("t", ROWS)
    reader = Reader(rig.owner.grant("alice"), timeout=2)
    with pytest.raises(UsageError, match="missing") as usage:
        rig.owner.load("t", "missing.csv")

    (share,) = Path("s2").glob("tables/t/*/share-*")
    Path("forged").write_bytes(os.urandom(share.stat().st_size))
    Path("forged").replace(share)
    with pytest.raises(VerificationError) as lie:
        reader.get("t", "k1")
    assert [(one.address, one.lied) for one in lie.value.servers] == [(rig.addresses[2], True)]

    rig.owner.reshare("t")
    rig.servers[1].terminate()
    rig.servers[1].wait()
    with pytest.raises(UnavailableError) as gone:
        reader.get("t", "k1")
    assert [(one.address, one.lied) for one in gone.value.servers] == [(rig.addresses[1], False)]
    assert [error.value.exit_code for error in (usage, lie, gone)] == [2, 3, 4]


def test_what_the_command_would_warn_of_is_a_warning(rig):
    Path("t.csv").write_text('key,value\na,1\nb,"2"x"\nc,3\n' + "d,4\n" * 50 + 'e,"5\n')
    with pytest.warns(PirWarning, match="line"):
        rig.owner.load("t", "t.csv", reading=Reading(skip_bad_rows=True))


def test_asyncio_runs_calls_together_and_can_give_one_up(rig):
    async def main():
        async with AsyncOwner() as owner:
            await owner.load("t", ROWS)
            credential = await owner.grant("alice")
        async with AsyncReader(credential, timeout=600) as reader:
            found = await asyncio.gather(*(reader.get("t", row["key"]) for row in ROWS[:50]))
            assert found == [[row] for row in ROWS[:50]]
            rig.servers[0].send_signal(signal.SIGSTOP)
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(reader.get("t", "k1"), 0.2)
            rig.servers[0].send_signal(signal.SIGCONT)
            assert await reader.get("t", "k1") == [ROWS[1]]

    asyncio.run(main())


def test_other_threads_run_during_a_call_and_ctrl_c_ends_it(rig):
    # A shell's background job starts with the signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    rig.owner.load("t", ROWS)
    reader = Reader(rig.owner.grant("alice"), timeout=600)
    rig.servers[0].send_signal(signal.SIGSTOP)
    # The timer's thread needs the interpreter's lock to send the signal.
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        reader.get("t", "k1")
    rig.servers[0].send_signal(signal.SIGCONT)
    assert reader.get("t", "k1") == [ROWS[1]]


def test_hints_serve_a_granted_reader_and_are_refused_to_a_member(rig):
    rows = [{"key": f"k{n}", "value": f"{n:05}" * 50} for n in range(10_000)]
    rig.owner.load("t", rows, audience="members")
    with pir_client.Reader(rig.owner.grant("alice")) as reader:
        assert reader.hints_progress("t") == 0
        reader.use_hints("t", memory=2_000_000, wait=True)
        assert reader.hints_progress("t") == 1
        assert reader.get_many("t", ["k7", "none", "k7"]) == [[rows[7]], [], [rows[7]]]
    member = pir_client.Reader(rig.owner.invite("bob", tables=["t"]))
    with pytest.raises(pir_client.UsageError, match="only granted readers"):
        member.use_hints("t")


def test_a_forked_child_needs_a_reader_of_its_own(rig):
    rig.owner.load("t", ROWS)
    rig.owner.grant("alice").write("alice.pir")
    script = """
import os, pir_client
before = pir_client.Reader("alice.pir")
before.get("t", "k1")
if os.fork() == 0:
    try:
        before.get("t", "k1")
    except pir_client.UsageError:
        print(pir_client.Reader("alice.pir").get("t", "k1"), flush=True)
    os._exit(0)
os.wait()
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=99)
    assert ran.stdout == f"{[ROWS[1]]}\n", ran.stderr


def test_the_examples_in_the_readme_run_and_the_types_are_shipped(rig, capsys):
    page = (Path(__file__).parents[1] / "README.md").read_text()
    examples, names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    for example in examples:
        exec(example, names)
    shown = [line.split("  # ")[1] for line in "".join(examples).splitlines() if "print(" in line]
    assert capsys.readouterr().out.splitlines() == shown != []
    assert Path(pir_client.__file__).with_name("py.typed").exists()
