from concurrent.futures import ThreadPoolExecutor

from vcd.reader import TokenKind, tokenize

from wledd.sim.vcd import VcdRecorder


def read_changes(path):
    names, changes, now = {}, {}, 0
    with path.open("rb") as file:
        for token in tokenize(file):
            if token.kind is TokenKind.VAR:
                names[token.var.id_code] = token.var.reference
            elif token.kind is TokenKind.CHANGE_TIME:
                assert token.time_change >= now
                now = token.time_change
            elif token.kind is TokenKind.CHANGE_SCALAR and token.scalar_change.value != "x":
                change = token.scalar_change
                changes.setdefault(names[change.id_code], []).append((now, int(change.value)))
    return changes


def test_records_a_uart(board, tmp_path):
    board.on_edges = recorder = VcdRecorder(tmp_path / "out.vcd", ["/dev/ttyS1"])
    uart = board.uart("/dev/ttyS1")
    uart.send(b"\x40", 2400)
    board.uart("/dev/ttyS2").send(b"\x40", 2400)
    recorder.close()
    uart.send(b"\x40", 2400)
    assert read_changes(tmp_path / "out.vcd") == {
        "ttyS1": [(0, 1), (100, 0), (3017, 1), (3433, 0), (3850, 1)]
    }


def test_lines_that_report_out_of_order_keep_their_pulse_widths(tmp_path):
    lines = ["/dev/spidev0.0", "/dev/spidev0.1", "/dev/spidev1.0"]
    recorder = VcdRecorder(tmp_path / "out.vcd", lines)

    def pulse(line):
        for second in range(200):
            recorder(line, [(second, True), (second + 5e-6, False)])

    with ThreadPoolExecutor() as pool:
        list(pool.map(pulse, lines))
    recorder.close()
    changes = read_changes(tmp_path / "out.vcd")
    assert len(changes) == 3
    for _, *edges in changes.values():
        pulses = zip(edges[::2], edges[1::2], strict=True)
        assert [fall - rise for (rise, _), (fall, _) in pulses] == [5] * 200
