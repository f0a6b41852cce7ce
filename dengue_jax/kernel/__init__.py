"""A traced run, printed as C and launched by NVIDIA Warp, a run to a thread. It knows primitives, not epidemics."""
