"""How kernels are compiled, cached and shared among threads."""

from fastrbs.kernels.runtime.compilation import watch_compilation

watch_compilation()
