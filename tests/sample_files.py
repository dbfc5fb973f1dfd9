"""One small system, saved in every format by code that shares nothing with the readers."""

import bz2
import gzip
import io
import lzma
import tarfile

import numpy as np
import scipy.io
import scipy.sparse as sp

COMPRESS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


def random_system(n=11, is_complex=False, seed=0):
    """A dense symmetric or hermitian matrix with many zeros, and a right-hand side."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n + 1, n)) + (1j * rng.normal(size=(n + 1, n)) if is_complex else 0)
    lower = np.tril(values[:n] * (rng.random((n, n)) < 0.4), -1)
    return lower + lower.conj().T + np.diag(values.real.diagonal()), values[n]


def spelled(value):
    return f"{value.real:.17g} {value.imag:.17g}" if np.iscomplexobj(value) else f"{value:.17g}"


def matrix_market(dense, layout="coordinate", symmetry="general"):
    dense = dense.reshape(len(dense), -1)
    rows, columns = dense.shape
    places = [(i, j) for j in range(columns) for i in range(0 if symmetry == "general" else j, rows)]
    if layout == "array":
        lines = [f"{rows} {columns}"] + [spelled(dense[place]) for place in places]
    else:
        lines = [f"{i + 1} {j + 1} {spelled(dense[i, j])}" for i, j in places if dense[i, j]]
        lines.insert(0, f"{rows} {columns} {len(lines)}")
    field = "complex" if np.iscomplexobj(dense) else "real"
    return "\n".join(
        [f"%%MatrixMarket matrix {layout} {field} {symmetry}", "% a comment", *lines, ""]
    ).encode()


def harwell_boeing(dense, b=None):
    """With 17 digits and no space before a minus sign, as Fortran may write it."""
    lower = sp.csc_matrix(np.tril(dense))

    def cards(numbers, spec, fields):
        words = [format(number, spec).replace("E", "D") for number in numbers]
        return ["".join(words[at : at + fields]) for at in range(0, len(words), fields)]

    sections = [cards(lower.indptr + 1, "2d", 8), cards(lower.indices + 1, "2d", 8)]
    sections += [
        cards(values.view(float), "23.16E", 3) for values in (lower.data, np.array([] if b is None else b))
    ]
    counts = [len(section) for section in sections]
    lines = [
        "A title".ljust(72) + "KEY",
        "".join(f"{count:14}" for count in [sum(counts), *counts]),
        ("CHA" if np.iscomplexobj(dense) else "RSA").ljust(14)
        + f"{len(dense):14}" * 2
        + f"{lower.nnz:14}{0:14}",
        "(8I2)".ljust(16) * 2 + "(1P,3D23.16)".ljust(20) * 2,
        *([] if b is None else [f"F{1:27}{0:14}"]),
    ]
    return "\n".join([*lines, *(line for section in sections for line in section), ""]).encode()


def petsc(*arrays, integer=">i4", single=False):
    data = b""
    for array in arrays:
        if array.ndim == 1:
            header, values = [1211214, len(array)], array
        else:
            rows = sp.csr_matrix(array)
            header, values = [1211216, *rows.shape, rows.nnz, *np.diff(rows.indptr), *rows.indices], rows.data
        scalar = ">c16" if np.iscomplexobj(array) else ">f4" if single else ">f8"
        data += np.array(header, integer).tobytes() + values.astype(scalar).tobytes()
    return data


def saved(save, *arguments, **keywords):
    stream = io.BytesIO()
    save(stream, *arguments, **keywords)
    return stream.getvalue()


def tar(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return gzip.compress(stream.getvalue())


def matrix_files(dense):
    """Contents by name, of files that hold only the matrix."""
    symmetry = "hermitian" if np.iscomplexobj(dense) else "symmetric"
    triangle = matrix_market(dense, symmetry=symmetry)
    return {
        "general.mtx": matrix_market(dense),
        "triangle.mtx": triangle,
        "array.mtx": matrix_market(dense, "array"),
        "array_triangle.mtx": matrix_market(dense, "array", symmetry),
        "array_triangle.mtx.gz": gzip.compress(matrix_market(dense, "array", symmetry)),
        "utf16.mtx": triangle.decode().encode("utf-16"),
        **{f"triangle.mtx.{suffix}": compress(triangle) for suffix, compress in COMPRESS.items()},
        "alone.rb": harwell_boeing(dense),
        "alone.petsc": petsc(dense),
        "dense.npy": saved(np.save, dense),
        "dense.npy.gz": gzip.compress(saved(np.save, dense)),
        "csr.npz": saved(sp.save_npz, sp.csr_matrix(dense)),
        "coo.npz": saved(sp.save_npz, sp.coo_matrix(dense)),
        "version6.mat": saved(scipy.io.savemat, {"K": sp.csc_matrix(dense), "n": len(dense)}),
        "version4.mat": saved(scipy.io.savemat, {"K": sp.csc_matrix(dense)}, format="4"),
    }


def system_files(dense, b):
    """Those that hold the right-hand side too."""
    members = {"k/k_b.mtx": matrix_market(b, "array"), "k/k.mtx": matrix_market(dense), "k/k_x.mtx": b"0"}
    problem = {"name": "k", "Zeros": sp.csc_matrix(dense.shape), "A": sp.csc_matrix(dense), "b": b[:, None]}
    return {
        "system.rsa": harwell_boeing(dense, b),
        "system.petsc": petsc(dense, b, 2 * b.real),
        "system64.petsc": petsc(dense, b, integer=">i8"),
        "system.petsc.gz": gzip.compress(petsc(dense, b)),
        "system.tar.gz": tar(members),
        "system.npz": saved(np.savez, A=dense, b=b),
        "system.mat": saved(scipy.io.savemat, {"Problem": problem}, do_compression=True),
    }
