"""The wledd command."""

import argparse
import asyncio
import os
from contextlib import ExitStack
from pathlib import Path

from wledd import config, daemon
from wledd.cli import parsers
from wledd.cli.exits import exit_status
from wledd.errors import UsageError
from wledd.host.service import set_up_logging
from wledd.resources import shipped


def main(argv: list[str] | None = None) -> int:
    return exit_status("wledd", lambda: _run(parsers.wledd().parse_args(argv)))


def _run(arguments: argparse.Namespace) -> None:
    simulate = arguments.simulate
    if arguments.vcd and not simulate:
        raise UsageError("--vcd needs --simulate")
    default = shipped("config/demo.toml") if simulate else parsers.DEFAULT_CONFIG
    board = config.load(Path(arguments.config or default))
    set_up_logging()
    with ExitStack() as stack:
        runtime_dir, state_dir = Path("/run/wledd"), Path("/var/lib/wledd")
        if simulate and not (arguments.runtime_dir and arguments.state_dir):
            from tempfile import TemporaryDirectory

            # A simulation must not overwrite what the real board saved, nor need root.
            state_dir = Path(stack.enter_context(TemporaryDirectory(prefix="wledd-")))
            if os.getuid() != 0:
                runtime_dir = Path(os.environ.get("XDG_RUNTIME_DIR", state_dir), "wledd")
        options = daemon.Options(
            runtime_dir=Path(arguments.runtime_dir or runtime_dir),
            state_dir=Path(arguments.state_dir or state_dir),
            bus=arguments.bus or "system",
            fallback_bus="session" if simulate and not arguments.bus else None,
            simulate=simulate,
            trace=arguments.trace,
            vcd=Path(arguments.vcd) if arguments.vcd else None,
        )
        asyncio.run(daemon.run(board, options))


if __name__ == "__main__":
    raise SystemExit(main())
