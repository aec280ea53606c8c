"""The checkpoint as a file: what it keeps, and what it makes of damage. No run is involved."""

import base64
import errno
import json
import os
import pickle
import tracemalloc
import zlib
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from checkpoint_records import KEY, MORE, RECORDS, plain, read, write
from hypothesis import given
from hypothesis import strategies as st

from mitiq_mixed._circuits.readout import Bitstrings
from mitiq_mixed._records import CircuitShots, Outcome
from mitiq_mixed._storage import index, lines, record_fields
from mitiq_mixed._storage.checkpoint import Checkpoint

SAMPLES = Path(__file__).with_name("samples")


def read_afresh(path):
    copy = path.with_name("copy.jsonl")
    copy.write_bytes(path.read_bytes())
    return read(copy)


@pytest.fixture
def path(tmp_path):
    write(tmp_path / "run.jsonl", RECORDS)
    return tmp_path / "run.jsonl"


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


def test_records_come_back_by_circuit_and_in_order(path):
    write(path, [MORE], key="other")
    write(path, [replace(MORE, jobs=(np.int64(0),))])
    assert read(path) == read_afresh(path) == plain([*RECORDS, MORE])
    checkpoint = pickle.loads(pickle.dumps(Checkpoint(path)))
    with checkpoint.opened():
        assert [checkpoint.count(key) for key in (KEY, "other", "unknown")] == [7, 1, 0]
        assert plain(checkpoint.records(KEY, start=5)) == plain([RECORDS[5], MORE])
        assert not checkpoint.has_version1
    assert '"provider_id": "d3job"' in path.read_text()


def test_a_checkpoint_of_version_2_opens_whole(path):
    path.write_bytes((SAMPLES / "checkpoint-v2.jsonl").read_bytes())
    assert read(path) == plain(RECORDS)


@given(st.integers(0, 40), st.integers(0, 70), st.integers(0, 50), st.integers(0, 2**32))
def test_packing_keeps_every_bit_and_count(rows, width, power, seed):
    rng = np.random.default_rng(seed)
    table = rng.integers(2, size=(width, rows), dtype=np.uint8).T
    bits = Bitstrings(table, rng.integers(2**power + 1, size=rows), tuple(range(width)))
    found = record_fields.unpack_bits(json.loads(json.dumps(record_fields.pack_bits(bits))))
    assert (found.table.shape, found.qubits) == (table.shape, bits.qubits)
    assert (found.table == table).all()
    assert found.repeats.tolist() == bits.repeats.tolist()


@given(st.dictionaries(st.integers(-5, 20), st.sampled_from("XYZ")))
def test_packing_keeps_a_basis(paulis):
    basis = tuple(sorted(paulis.items()))
    assert record_fields.unpack_basis(record_fields.pack_basis(basis)) == basis


def wide_job(shots):
    table = np.random.default_rng(0).integers(2, size=(shots, 128), dtype=np.uint8)
    bits = Bitstrings(table, np.ones(shots, np.int64), tuple(range(128)))
    return replace(RECORDS[5], outcome=Outcome("bitstrings", shots, bits))


def test_bits_and_bases_take_little_room(tmp_path):
    write(tmp_path / "bits", [wide_job(10_000)])
    assert (tmp_path / "bits").stat().st_size < 1.4 * 10_000 * 128 / 8
    bases = [tuple(enumerate(row)) for row in np.random.default_rng(0).choice([*"XYZ"], (200, 100))]
    orders = [CircuitShots("d3", s, 0, "", basis, 9, 1) for s in (1, 3, 5) for basis in bases]
    write(tmp_path / "bases", [replace(RECORDS[0], orders=tuple(orders))])
    assert (tmp_path / "bases").stat().st_size < 200 * (110 + 3 * 40)


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_large_file_is_checked_and_read_in_little_memory(path):
    write(path, [wide_job(5000)])
    with path.open("ab") as file:
        file.write(path.read_bytes().splitlines(keepends=True)[-1] * 199)

    def count_shots():
        with (checkpoint := Checkpoint(path)).opened():
            assert sum(job.outcome.bits.shots for job in checkpoint.records(KEY, 6)) == 200 * 5000

    assert peak_bytes(count_shots) < path.stat().st_size / 3


@pytest.mark.parametrize(("rows", "cause"), [(2, "not 2 rows"), (10**12, "limit of 250,000,000")])
def test_bits_are_not_decompressed_beyond_their_size(path, rows, cause):
    *others, last = path.read_text().splitlines()
    fields = {key: value for key, value in json.loads(last).items() if key != "check"}
    fields["bits"] |= {"rows": rows, "data": base64.b64encode(zlib.compress(bytes(10**7))).decode()}
    path.write_text("\n".join([*others, lines.line_of(fields)]))

    def refused():
        with pytest.raises(ValueError, match=f"line 7: .*{cause}"):
            read(path)

    assert peak_bytes(refused) < 3e6


@pytest.fixture
def checked(monkeypatch):
    """The records whose checksums are verified from now on."""
    seen, verify = [], lines.verify
    monkeypatch.setattr(lines, "verify", lambda fields: seen.append(fields) or verify(fields))
    return seen


def test_a_known_file_is_not_read_again(path, monkeypatch):
    monkeypatch.setattr(lines, "chunks", lambda *_: pytest.fail("The file was read."))
    write(path, [MORE], key="next step")
    with (checkpoint := Checkpoint(path)).opened():
        assert checkpoint.count(KEY) == 6


@pytest.mark.filterwarnings("ignore:.*fork")
def test_of_what_another_process_appends_only_that_is_checked(path, checked):
    with (checkpoint := Checkpoint(path)).opened():
        revision = checkpoint.revision
    other = get_context("fork").Process(target=write, args=(path, [MORE]))
    other.start()
    other.join()
    with checkpoint.opened():
        assert (checkpoint.count(KEY), len(checked), checkpoint.revision) == (7, 1, revision)


def test_an_edited_or_replaced_file_is_noticed(path):
    with (checkpoint := Checkpoint(path)).opened():
        revision = checkpoint.revision
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join([*lines[:3], *lines[4:], lines[3], lines[3]]))
    assert read(path) == plain([*RECORDS[:2], *RECORDS[3:], RECORDS[2], RECORDS[2]])
    assert checkpoint.revision != revision
    path.unlink()
    assert read(path) == []


@pytest.mark.skipif(os.name != "posix", reason="Elsewhere an open file cannot be replaced.")
def test_records_do_not_go_to_a_file_that_has_lost_its_name(path):
    with (checkpoint := Checkpoint(path)).opened():
        read_afresh(path)
        path.with_name("copy.jsonl").replace(path)
        with pytest.raises(OSError, match="replaced"):
            checkpoint.append([(KEY, MORE)])
    write(path, [MORE])
    assert read(path) == plain([*RECORDS, MORE])


@pytest.mark.parametrize(
    ("error", "kept"), [(OSError(errno.ENOSPC, "No space left"), 0), (KeyboardInterrupt(), 2)]
)
@pytest.mark.parametrize("before", [[], RECORDS])
def test_a_failed_write_leaves_the_file_usable(tmp_path, monkeypatch, error, kept, before):
    def fail(_):
        raise error

    write(path := tmp_path / "run.jsonl", before)
    with (checkpoint := Checkpoint(path)).opened():
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fail)
            with pytest.raises(type(error)):
                checkpoint.append([(KEY, MORE)] * 2)
        assert read_afresh(path) == plain(before + [MORE] * kept)
        checkpoint.append([(KEY, RECORDS[3])])
    assert read(path) == read_afresh(path) == plain(before + [MORE] * kept + [RECORDS[3]])


@pytest.mark.parametrize(("encoding", "step"), [("utf-8", 1), ("utf-16", 13)])
def test_a_cut_at_any_byte_loses_only_the_record_that_it_cuts(path, encoding, step):
    text = path.read_text()
    assert "\\u03c0" in text
    content = text.encode(encoding)
    ends = [len(text[:at].encode(encoding)) for at, found in enumerate(text) if found == "\n"]
    for size in [*range(0, len(content), step), len(content) - 1]:
        path.unlink()  # some file systems wait for the disk if a file is written over
        path.write_bytes(content[:size])
        kept = sum(end <= size for end in ends[1:])
        with (checkpoint := Checkpoint(path)).opened():
            checkpoint.append([(KEY, MORE)])
            assert (checkpoint.count(KEY), [*checkpoint.records(KEY, kept)]) == (kept + 1, [MORE])
        assert size % 11 or read_afresh(path) == plain([*RECORDS[:kept], MORE])


@pytest.mark.parametrize(
    "tear",
    [
        lambda line: line[:50] + "\r\n\r\n",
        lambda line: line[:50] + "\0" * 50,
        lambda line: line[:-1] + "\0",
        lambda line: "\0" * 50 + line[50:],
    ],
)
def test_a_record_torn_by_a_power_cut_or_saved_torn_is_dropped(path, tear):
    *sound, last = path.read_text().splitlines(keepends=True)
    path.write_text("".join(sound) + tear(last))
    assert read(path) == plain(RECORDS[:-1])
    write(path, RECORDS[-1:])
    assert read_afresh(path) == plain(RECORDS)


def reordered(text):
    lines = (json.loads(line, parse_int=float) for line in text.splitlines())
    return "\n".join(json.dumps(line, sort_keys=True, separators=(" , ", " : ")) for line in lines)


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\ufeff" + text).encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\\u03c0", "π").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: ("\n" + text.replace("\n", "  \r\n\r\n")).encode(),
        lambda text: reordered(text).encode(),
        lambda text: text.replace('"scale": 1.0', '"scale": 1').encode(),
        lambda text: text.encode() + bytes(64),
    ],
)
def test_a_file_from_an_editor_opens_and_grows(path, rewrite, monkeypatch):
    monkeypatch.setattr(lines, "_CHUNK_BYTES", 64)
    path.write_bytes(content := rewrite(path.read_text()))
    assert (read(path), path.read_bytes()) == (plain(RECORDS), content)
    write(path, [MORE])
    assert read(path) == read_afresh(path) == plain([*RECORDS, MORE])
    assert [*read(path)[0].devices] == ["physical", "d3"]


def test_joined_files_hold_the_records_of_both(path):
    old = (SAMPLES / "checkpoint-v1.jsonl").read_text()
    path.write_bytes(b"".join(text.encode("utf-8-sig") for text in [path.read_text(), old] * 2))
    write(path, [MORE])
    assert read_afresh(path) == plain([*RECORDS, *RECORDS, MORE])


def test_a_version_1_file_goes_on_below_a_new_header(path):
    path.write_bytes(old := (SAMPLES / "checkpoint-v1.jsonl").read_bytes())
    assert (read(path), path.read_bytes()) == ([], old)
    write(path, [MORE])
    write(path, [MORE])
    header, *added = path.read_bytes().removeprefix(old).splitlines()
    assert (json.loads(header)["version"], len(added)) == (3, 2)
    with (checkpoint := Checkpoint(path)).opened():
        assert checkpoint.has_version1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace('"job": 2', '"job" 2'), "line 6: it is not JSON"),
        (lambda text: text.replace('"job": 2', '"job" 2').replace("\n", "\r\n\r"), "line 11:"),
        (lambda text: text.removesuffix("}\n") + ",}\n", "line 7: it is not JSON"),
        (lambda text: text.replace('"job": 0', '"job" 0'), "line 7: it is not JSON"),
        (lambda text: text.replace('"job": 0', '"job: 0'), "line 7: it is not JSON"),
        (lambda text: text[:-30] + "\n" + text, "line 7: it is not JSON"),
        (lambda text: text + "Monday", "line 8: it is not JSON"),
        (lambda text: text.replace("0.25", "0.26"), "line 6: its checksum"),
        (lambda text: text.replace("3.01", "3.02"), "line 7: its checksum"),
        (lambda text: text.replace("3.01", "9" * 400), "line 7: its checksum"),
        (lambda text: text.replace("}\n{", "}{").replace("}{", "}\n{", 3), "line 4"),
        (lambda text: text.replace("\n", "\n[1]\n", 1), "line 2: it is not a record"),
        (lambda text: text + "[" * 10**5, "nesting"),
        (lambda text: text.partition("\n")[2], "its first line must be"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "Upgrade"),
        (lambda text: text + text.replace('"version": 3', '"version": 4'), "Upgrade"),
        (lambda text: "my notes", "not a mitiq_mixed checkpoint"),
        (lambda text: "x,y\n1,2\n", "not a mitiq_mixed checkpoint"),
        (lambda text: '{"x": 1}\n', "not a mitiq_mixed checkpoint"),
        (lambda text: (SAMPLES / "result-v1.json").read_text(), "Open it with `MixedResult.load`"),
    ],
)
def test_a_bad_file_is_named_and_left_alone(path, spoil, cause):
    path.write_bytes(content := spoil(path.read_text()).encode())
    for _ in range(2):
        with pytest.raises(ValueError, match=f"{path}.*{cause}"), Checkpoint(path).opened():
            pass
    assert path.read_bytes() == content


def test_a_huge_file_of_another_kind_is_refused_unread(tmp_path):
    with (path := tmp_path / "zeros").open("wb") as file:
        file.truncate(2**30)

    def refused():
        with pytest.raises(ValueError, match="limit of its first 1,048,576 bytes"):
            read(path)

    assert peak_bytes(refused) < 1e7
    assert path.stat().st_size == 2**30


def test_an_endless_line_is_refused_at_the_limit(path, monkeypatch):
    monkeypatch.setattr(index, "MAX_RECORD_BYTES", 10**6)
    os.truncate(path, 2**30)
    with pytest.raises(ValueError, match="line 8: it is longer than the limit of 1,000,000"):
        read(path)


def test_a_second_writer_is_refused(path):
    with Checkpoint(path).opened(), pytest.raises(RuntimeError, match="in use by another run"):
        write(path, [MORE])
