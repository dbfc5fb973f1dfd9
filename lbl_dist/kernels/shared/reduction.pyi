from typing import Any

from numpy import ndarray

from lbl_dist.kernels.shared.post import Post

def reduced(post: Post, values: Any, is_sum: bool) -> Any: ...
def reduced_array(post: Post, mine: ndarray, is_sum: bool) -> ndarray: ...
