from pathlib import Path

from tests.system.upgrading.boot import boot_number

# Each boot runs one of them.
collect_ignore = [
    file.name
    for file in Path(__file__).parent.glob("test_*.py")
    if not file.name.startswith(f"test_{boot_number()}_")
]
