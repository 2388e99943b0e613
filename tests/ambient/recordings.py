"""Synthetic long recordings, as (seconds, lux) rows."""

import math
import random

DAY_S = 86400


def daylight(t_s):
    """0 at night and 1 at noon, for a ten-hour day."""
    return max(0.0, math.sin(math.pi * (t_s % DAY_S / 3600 - 7.5) / 10)) ** 1.5


def office(seed, days=2):
    """A fixed sensor read each minute: a window, clouds, lamps on most days, and dark nights."""
    rng = random.Random(seed)
    rows, cloud = [], 0.0
    for day in range(days):
        window_lux, lamp_lux = rng.uniform(80, 450), rng.uniform(380, 460)
        gusts, hiss_lux = rng.choice([0.015, 0.04, 0.1]), rng.choice([0.2, 0.5, 1.5])
        arrive, lunch, leave = rng.uniform(7.5, 9), rng.uniform(12, 13), rng.uniform(17, 18.5)
        working = rng.random() < 0.7
        for t_s in range(day * DAY_S, (day + 1) * DAY_S, 60):
            hour = t_s % DAY_S / 3600
            cloud = 0.97 * cloud + rng.gauss(0, gusts)
            lit = working and arrive < hour < leave and not lunch < hour < lunch + 0.7
            lux = window_lux * daylight(t_s) * math.exp(cloud) + lamp_lux * lit
            lux = lux * rng.gauss(1, 0.01) + rng.gauss(0, hiss_lux)
            rows.append((t_s, round(lux, 1) if lit or (daylight(t_s) > 0.02 and lux > 0) else 0.0))
    return rows


def worn_logger(seed):
    """A day on someone's chest, read every 10 s: rooms, streets, sleeves, and a dark night."""
    rng = random.Random(seed)
    rows, sway, scene_end_s = [], 0.0, 0.0
    restlessness = rng.uniform(0.5, 1.5)
    for t_s in range(0, DAY_S, 10):
        if t_s >= scene_end_s:
            scene_end_s = t_s + rng.expovariate(1 / 900)
            outdoors = daylight(t_s) > 0.1 and rng.random() < 0.2
            usual_lux = 4000 if outdoors else 20 + 250 * daylight(t_s)
            scene_lux = 0 if rng.random() < 0.08 else usual_lux * rng.lognormvariate(0, 1)
            motion = restlessness * rng.choice([0.02, 0.05, 0.15, 0.3, 0.6])
        sway = 0.85 * sway + rng.gauss(0, motion * 0.6)
        if rng.random() < 0.02:
            sway += rng.gauss(0, 0.7)
        covered = rng.uniform(0, 0.3) if rng.random() < motion / 10 else 1
        awake = 7 < t_s / 3600 < 23
        lux = scene_lux * math.exp(sway + rng.gauss(0, motion * 0.6)) * covered * awake
        rows.append((t_s, round(lux, 2)))
    return rows
