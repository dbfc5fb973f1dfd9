"""One-pass loops over the rows of a real matrix of right-hand sides, where numpy would need several."""

import numpy as np

from libc.math cimport INFINITY, fabs


def gather_scaled(const double[:, ::1] x, const long long[::1] places, const double[::1] scale):
    """(scale[:, None] * x)[places]"""
    result = np.empty((places.shape[0], x.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, t
    cdef double factor
    for i in range(places.shape[0]):
        factor = scale[places[i]]
        for t in range(x.shape[1]):
            out[i, t] = factor * x[places[i], t]
    return result


def scatter_scaled(
    double[:, ::1] out, const long long[::1] places, const double[::1] scale, const double[:, ::1] x
):
    """out[places] = scale[places, None] * x"""
    cdef Py_ssize_t i, t
    cdef double factor
    for i in range(places.shape[0]):
        factor = scale[places[i]]
        for t in range(x.shape[1]):
            out[places[i], t] = factor * x[i, t]


cdef inline double larger(double most, double value) noexcept:
    return most if value <= most else value if value == value else INFINITY


def column_norms(const double[:, ::1] x, const double[::1] scale):
    """‖x‖∞ and ‖scale ∘ x‖∞ of each column, as two rows. A NaN counts as infinite."""
    result = np.zeros((2, x.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, t
    for i in range(x.shape[0]):
        for t in range(x.shape[1]):
            if not fabs(x[i, t]) <= out[0, t]:
                out[0, t] = larger(out[0, t], fabs(x[i, t]))
            if not scale[i] * fabs(x[i, t]) <= out[1, t]:
                out[1, t] = larger(out[1, t], scale[i] * fabs(x[i, t]))
    return result


def largest_ratios(
    const double[:, ::1] residual, const double[:, ::1] sizes, const double[:, ::1] b,
    const double[::1] scale, const double[::1] floor,
):
    """For each column, the maximum of |residual| / (sizes + |b| + floor / scale)."""
    result = np.zeros(residual.shape[1])
    cdef double[::1] out = result
    cdef Py_ssize_t i, t
    cdef double top, bottom
    for i in range(residual.shape[0]):
        for t in range(residual.shape[1]):
            top, bottom = scale[i] * fabs(residual[i, t]), scale[i] * (sizes[i, t] + fabs(b[i, t])) + floor[t]
            if top > out[t] * bottom:
                out[t] = top / bottom
    return result
