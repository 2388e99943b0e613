from tests.daemon.conftest import bus, daemon, folder

__all__ = ["bus", "daemon", "folder"]
