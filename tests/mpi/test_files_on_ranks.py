import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from sample_files import matrix_files, matrix_market, petsc, random_system, system_files

from lbl_dist import InputError
from lbl_dist.io import locate, read_matrix, read_system, read_vectors, shares, write_vectors
from lbl_dist.io import matrix_market as matrix_market_reader
from lbl_dist.parallel.team import team_of

pytestmark = pytest.mark.mpi


@pytest.fixture
def team(monkeypatch):
    monkeypatch.setattr(shares, "BLOCK_BYTES", 100)
    return team_of()


@pytest.fixture
def folder(team, tmp_path_factory):
    return Path(team.broadcast(tmp_path_factory.mktemp("files") if team.rank == 0 else None))


def put(team, path, content):
    if team.rank == 0:
        path.write_bytes(content)
    return path


def stacked(team, block):
    return np.concatenate(team.allgather(block))


@pytest.mark.parametrize(("n", "is_complex"), [(11, False), (2, True)])
def test_blocks_stack_to_the_system(team, folder, n, is_complex):
    dense, b = random_system(n, is_complex)
    for name, content in {**matrix_files(dense), **system_files(dense, b)}.items():
        if n == 2 and name not in ("triangle.mtx", "array.mtx", "system.petsc", "system.rsa"):
            continue
        block, vectors = read_system(put(team, folder / name, content), team)
        assert block.dtype == dense.dtype and np.array_equal(stacked(team, block.toarray()), dense), name
        if name.startswith("system"):
            assert len(vectors) == block.shape[0] and np.array_equal(stacked(team, vectors), b), name


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_each_rank_parses_only_its_share(team, folder, monkeypatch, compress):
    content, sizes, scan = matrix_market(random_system(30)[0]), [], matrix_market_reader.scan
    monkeypatch.setattr(matrix_market_reader, "scan", lambda text: sizes.append(len(text)) or scan(text))
    read_matrix(put(team, folder / "a", compress(content)), team)
    assert team.max(max(sizes)) < 140 and team.max(sum(sizes)) < len(content) / team.size + 200


def test_a_file_that_only_the_first_rank_sees(team, folder, monkeypatch):
    dense, _ = random_system()
    if team.rank > 0:
        monkeypatch.setattr(locate, "_readable_size", lambda path: None)
        monkeypatch.delattr(locate.Source, "open")
    for content in matrix_market(dense), petsc(dense):
        assert np.array_equal(
            stacked(team, read_matrix(put(team, folder / "a", content), team).toarray()), dense
        )


def test_every_rank_gets_the_first_fault(team, folder):
    dense, _ = random_system()
    lines = matrix_market(dense, symmetry="symmetric").splitlines()
    dense[-1, -1] = np.nan
    last = len(lines)
    cases = [
        (b"\n".join([*lines[:19], b"0 1 1", *lines[20:-1], b"1 1 x"]), "line 20: the row index is 0"),
        (b"\n".join([*lines[:-1], b"1 1 nan"]), f"line {last}: .*not finite"),
        (b"\n".join([*lines[:-1], b"1 2 1"]), f"line {last}: .*both triangles"),
        (b"\n".join(lines[:-1]), "too few"),
        (petsc(dense), "row 11, column 11"),
    ]
    cases += [(gzip.compress(content), cause) for content, cause in cases]
    cases.append((gzip.compress(b"\n".join(lines) + b"\n" * 70000)[:-4], "cut short"))
    for index, (content, cause) in enumerate(cases):
        with pytest.raises(InputError, match=cause):
            read_matrix(put(team, folder / str(index), content), team)
    with pytest.raises(InputError, match="No such file"):
        read_matrix(folder / "missing", team)


@pytest.mark.parametrize("suffix", ["mtx", "npy", "csv", "petsc", "mtx.gz"])
def test_vectors_come_back_in_another_layout(team, folder, suffix):
    counts = [rank % 3 * 2 + (rank == 0) for rank in range(team.size)]
    for shape in (sum(counts),), (sum(counts), 2):
        x = np.random.default_rng(0).normal(size=shape)
        write_vectors(folder / f"x.{suffix}", np.split(x, np.cumsum(counts))[team.rank], team)
        mine = read_vectors(folder / f"x.{suffix}", counts[::-1][team.rank], team)
        assert len(mine) == counts[-1 - team.rank] and np.array_equal(stacked(team, mine), x)
    with pytest.raises(InputError, match="length"):
        read_vectors(folder / f"x.{suffix}", 9, team)


def test_a_failed_write_reaches_every_rank(team, folder):
    for path in [folder / "missing" / "x.mtx"] + ["/dev/full"] * os.path.exists("/dev/full"):
        with pytest.raises(InputError, match="cannot write it"):
            write_vectors(path, np.ones((5000, 2)), team)
