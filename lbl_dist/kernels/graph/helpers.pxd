from libc.stdint cimport int32_t, int64_t, uint64_t

from lbl_dist.kernels.cache cimport prefetch

cdef enum:
    AHEAD = 8  # rows that a pass reads while one is on its way into the cache


cdef inline uint64_t scramble(uint64_t v) noexcept nogil:
    """Spreads consecutive numbers over 64 bits. The multiplier is 2⁶⁴ over the golden ratio."""
    v = (v + 1) * 0x9E3779B97F4A7C15ULL
    v = (v ^ v >> 29) * v
    return v ^ v >> 32


cdef inline void fetch_ahead(
    const int64_t* starts, const int32_t* adjacent, const int32_t* vertices, int32_t count
) noexcept nogil:
    """Starts to bring into the cache a row that a pass over `vertices` will soon read."""
    if count > 2 * AHEAD:
        prefetch(starts + vertices[2 * AHEAD])
        prefetch(adjacent + starts[vertices[AHEAD]])
        prefetch(adjacent + starts[vertices[AHEAD] + 1])
