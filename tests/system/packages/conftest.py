from tests.system.packages.broker import broker  # noqa: F401
