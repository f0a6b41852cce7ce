from dengue_jax.kernel.gpu import GpuKernel as Printed  # noqa: F401  # SHIM
from dengue_jax.kernel.gpu import build, launch, threads_for, warp  # noqa: F401  # SHIM
