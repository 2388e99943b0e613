import pytest

from tests.boards import GPIO, MP3312L, MP3312L_PWM

FULL_SCALE_MA = 1.232 / 63.4 * 1020


def test_coming_on_is_detection_and_then_the_frame(bench):
    wire_bits = "100000000 0000000 11110001 1".replace(" ", "")
    frame = "".join("ff" if bit == "1" else "00" for bit in wire_bits)
    assert bench(MP3312L).start(1).log[-2:] == [
        "uart /dev/ttyS1 2400 40",
        f"uart /dev/ttyS1 38400 {frame}",
    ]


@pytest.mark.parametrize("clock_error", [-0.05, 0, 0.05])
@pytest.mark.parametrize(
    ("baud", "gap_us"),
    [(38400, 0), (38400, 40), (115200, 0), (115200, 15), (26316, 0), (190476, 0)],
)
def test_every_code(bench, clock_error, baud, gap_us):
    b = bench(MP3312L, max_current_ma=20, baud=baud)
    b.board.clock_error, b.board.byte_gap_s = clock_error, gap_us * 1e-6
    b.driver.connect()
    for code in range(511, -1, -1):
        assert (b.show(code).model.code, b.ma) == (code, pytest.approx(FULL_SCALE_MA * code / 511))


def test_a_level_change_sends_one_frame_and_no_detection(bench):
    b = bench(MP3312L).start(100)
    assert [operation.split()[0] for operation in b.costs(200)] == ["38400"]
    assert b.costs(200) == []


def test_a_poll_repairs_a_lost_frame(bench):
    b = bench(MP3312L).start(100)
    b.model.code = 7
    b.driver.poll()
    assert b.model.code == 100


def test_a_cycle_releases_a_latched_fault(bench):
    b = bench(MP3312L).start(100)
    b.model.inject("led-open", lasting=False)
    assert b.ma == 0
    b.driver.cycle()
    assert b.show(100).ma > 0


@pytest.mark.parametrize("off_mode", ["zero", "shutdown"])
def test_off_stays_dark_after_the_daemon_stops(bench, off_mode):
    b = bench(MP3312L, off_mode=off_mode).start(100).show(None)
    b.wait(1)
    assert (b.ma, b.model.one_wire) == (0, off_mode == "zero")
    assert b.show(50).model.code == 50
    b.show(None).wait(1)
    b.driver.close()
    b.wait(1)
    assert b.ma == 0


@pytest.mark.parametrize("enable_gpio", [None, GPIO])
def test_every_pwm_level(bench, enable_gpio):
    b = bench(MP3312L_PWM, enable_gpio=enable_gpio).start(1)
    for code in range(510, -1, -1):
        assert b.show(code).ma == pytest.approx(FULL_SCALE_MA * code / 511, abs=0.001)


def test_off_works_after_a_brown_out_has_ended_one_wire_mode(bench):
    b = bench(MP3312L).start(100)
    b.model.power_loss()
    b.show(None).wait(0.01)
    assert b.ma == 0
