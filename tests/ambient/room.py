"""Drives the policy with a fake clock and a light given as a function of time."""

from wledd.policy.ambient import DEFAULT_CURVE, AmbientPolicy
from wledd.policy.curves import interpolate, share_of_current
from wledd.policy.fade import Fade
from wledd.policy.light import light_of

SPACINGS_S = [0.1, 0.25, 0.5, 0.8, 1.0, 1.5, 1.9, 2.0]


def plain(lux):
    return interpolate([(light_of(at), percent) for at, percent in DEFAULT_CURVE], light_of(lux))


class Room:
    def __init__(self, spacing_s=0.5, curve=DEFAULT_CURVE, **options):
        self.policy = AmbientPolicy(curve, **options)
        self.spacing_s = spacing_s
        self.fade = Fade(0, 0)
        self._samples = 0

    @property
    def now_s(self):
        return self._samples * self.spacing_s

    @property
    def percent(self):
        return self.fade.at(self.now_s)

    @property
    def share(self):
        return share_of_current("perceptual", self.percent / 100)

    def light(self, lux, seconds):
        """Shine a number of lux, or a function of the time, and return the moves it caused."""
        moves, end_s = [], self.now_s + seconds
        while self.now_s < end_s - 1e-9:
            reading = lux(self.now_s) if callable(lux) else lux
            move = self.policy.sample(self.now_s, reading, self.share)
            if move is not None:
                self.fade = self.fade.towards(move.percent, self.now_s, move.fade_s)
                moves.append(move)
            self._samples += 1
        return moves

    def choose(self, percent):
        self.policy.teach(percent)
        self.fade = Fade(percent, percent)
