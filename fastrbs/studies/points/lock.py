"""One thread at a time in xarray and pandas.

Both use ``warnings.catch_warnings``, and two threads in that at once can leave the process with the wrong filters.
"""

import threading

from fastrbs.kernels.locks import wait_at_fork

xarray_lock = threading.RLock()
wait_at_fork(xarray_lock)
