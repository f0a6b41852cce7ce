from tests.store.test_file_systems import refusing_library  # noqa: F401  # SHIM
