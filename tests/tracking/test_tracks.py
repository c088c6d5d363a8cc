"""Tracks and events, from planted regions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.tracking import regions
from mlrpca_cli.tracking.events import Tracking
from mlrpca_cli.tracking.rules import Duration, Rules

FPS = 20
USUAL = Rules(1, 3, Duration(), Duration(2.0, 1.25), Duration(2.0, 1.25), Duration())


def thing(frames, x, y, speed=(0, 0), size=(12, 30), solid=True):
    """A box whose corner is at (x, y) in frame 0."""
    rows = np.zeros(len(frames), regions.REGION)
    t = rows["index"] = rows["frame"] = np.array(frames)
    rows["time"], rows["until"], rows["solid"] = t / FPS, (t + 1) / FPS, solid
    rows["x"], rows["y"] = x + speed[0] * t, y + speed[1] * t
    rows["width"], rows["height"] = size
    rows["area"] = rows["weight"] = size[0] * size[1]
    rows["centre_x"], rows["centre_y"] = rows["x"] + size[0] / 2, rows["y"] + size[1] / 2
    return rows


def merged(one, other):
    """What a mask shows of two things that are in the same frames."""
    touch = (one["x"] < other["x"] + other["width"]) & (other["x"] < one["x"] + one["width"])
    both = one[touch]
    for k, pair in enumerate(zip(one[touch], other[touch], strict=True)):
        left, top, right, bottom = regions.box_around(np.array(pair))
        both[k]["x"], both[k]["width"], both[k]["centre_x"] = left, right - left, (left + right) / 2
        both[k]["y"], both[k]["height"], both[k]["centre_y"] = top, bottom - top, (top + bottom) / 2
    both["area"] = both["width"] * both["height"]
    return one[~touch], other[~touch], both


def tracked(*things, rules=USUAL, seams=()):
    """The tracking, and the set of tracks that each thing's regions got."""
    rows = np.concatenate(things)
    order = np.argsort(rows["index"], kind="stable")
    pieces = np.split(rows[order], rows["index"][order].searchsorted(sorted(seams)))
    tracking = Tracking(lambda: filter(len, pieces), rules)
    tracks = np.concatenate([own for _, own in tracking.rows()])[order.argsort()]
    ends = np.cumsum(list(map(len, things)))[:-1]
    return tracking, [set(own.tolist()) for own in np.split(tracks, ends)]


def events(tracking):
    return [(event.frames.start, event.frames.stop) for event in tracking.events]


@pytest.mark.parametrize("seed", range(5))
def test_rain_that_the_masks_let_through_neither_makes_nor_lengthens_an_event(seed):
    random = np.random.default_rng(seed)
    positions = zip(random.integers(0, 400, 300), random.integers(0, 320, 300), strict=True)
    rain = np.concatenate([thing([t], x, 0, size=(4, 30)) for t, x in positions])
    visitor, thin = thing(range(100, 160), -400, 10, (4, 0)), thing(range(300, 310), 0, 99, (1, 0))
    assert tracked(rain, visitor, thin)[0].events[0].frames.start < 90
    rain["streak"] = thin["streak"] = True
    tracking, tracks = tracked(rain, visitor, thin)
    assert np.abs(np.subtract(events(tracking), [(100, 160), (300, 310)])).max() <= 2
    assert tracks[1:] == [{1}, {2}] and not tracking.brief_frames(50)


def test_at_a_low_rate_one_detection_is_an_event_unless_it_is_a_sliver_at_the_edge():
    sliver, animal = (
        thing([5, 6], 0, 6, size=(13, 3), solid=False),
        thing([60], 99, 50, solid=False),
    )
    sliver["sliver"] = True
    assert events(tracked(sliver, animal, rules=USUAL._replace(min_hits=1))[0]) == [(60, 61)]


def test_a_cut_ends_a_track_and_the_event_goes_on():
    before, after = thing(range(20), 0, 50, (4, 0)), thing(range(20, 40), 0, 50, (4, 0))
    tracking, tracks = tracked(before, after, rules=USUAL._replace(cuts=[0, 20]))
    assert tracks == [{1}, {2}] and events(tracking) == [(0, 40)]


def test_a_track_survives_an_occlusion_and_a_pause():
    before, after = thing(range(20), 0, 50, (4, 0)), thing(range(40, 60), 0, 50, (4, 0))
    resting, on = thing(range(60, 200), 240, 50), thing(range(200, 220), -560, 50, (4, 0))
    tracking, tracks = tracked(before, after, resting, on)
    assert tracks == [{1}] * 4 and events(tracking) == [(0, 220)]


@pytest.mark.parametrize("speeds", [(3, -3), (1, -2), (5, 2), (4, 0)])
def test_two_who_cross_keep_their_tracks(speeds):
    pair = (thing(range(80), 300 - 40 * v, 50 + 3 * k, (v, 0)) for k, v in enumerate(speeds))
    one, other, both = merged(*pair)
    assert len(both) >= 3
    assert tracked(one, other, both)[1][:2] == [{1}, {2}]


def test_the_parts_of_an_object_are_one_track_and_what_it_leaves_is_another():
    head, foot = (thing(range(4), 0, y, (2, 0), (4, 4)) for y in (50, 100))
    body = thing(range(4, 60), 0, 50, (2, 0), (14, 54))
    hand, bag = (
        thing(range(10, 30, 2), 17, 70, (2, 0), (3, 3)),
        thing(range(45, 90), 60, 96, size=(9, 8)),
    )
    tracking, tracks = tracked(head, foot, body, hand, bag)
    assert tracks == [{1}, {1}, {1}, {1}, {2}] and events(tracking) == [(0, 90)]


def test_legs_that_never_touch_their_body_are_its_and_an_equal_beside_it_is_not():
    body, legs = (
        thing(range(60), 0, 50, (2, 0), (10, 18)),
        thing(range(5, 60), 2, 80, (2, 0), (8, 9)),
    )
    assert tracked(body, legs, thing(range(60), 20, 50, (2, 0), (10, 18)))[1] == [{1}, {1}, {2}]


def test_a_meteor_is_an_event_and_specks_are_counted():
    meteor = thing(range(100, 104), -2400, -900, (25, 10), (14, 7))
    random = np.random.default_rng(0)
    specks = [thing([t], *random.integers(0, 300, 2), size=(5, 9)) for t in range(0, 90, 3)]
    tracking, tracks = tracked(meteor, *specks)
    assert events(tracking) == [(100, 104)] and tracks == [{1}] + [{0}] * 30
    assert 25 <= tracking.brief_tracks <= 30


def test_only_what_never_moves_must_look_like_a_thing():
    ghost, bag = thing(range(50), 20, 20, solid=False), thing(range(100, 150), 20, 20)
    faint = thing(range(200, 230), -380, 20, (2, 0), solid=False)
    tracking, tracks = tracked(ghost, bag, faint)
    assert tracks == [{0}, {1}, {2}] and tracking.still_tracks == 1


def test_short_events_go_with_their_tracks_and_the_others_are_numbered_anew():
    things = thing(range(10), 9, 9), thing(range(50, 80), 9, 9), thing(range(55, 60), 200, 9)
    tracking, tracks = tracked(*things, rules=USUAL._replace(shortest=Duration(seconds=1.5)))
    assert tracks == [{0}, {1}, {2}] and tracking.short_events == 1
    assert [event.tracks for event in tracking.events] == [range(1, 3)]


@given(st.integers(0, 10**6), st.sets(st.integers(0, 200), max_size=30))
def test_chunk_boundaries_change_nothing_and_events_hold_their_tracks(seed, seams):
    random = np.random.default_rng(seed)
    things = [
        thing(range(t, t + length), *random.integers(0, 200, 2), random.integers(-1, 2, 2))
        for t, length in random.integers((0, 1), (200, 25), (12, 2))
    ]
    (whole, tracks), (parted, again) = tracked(*things), tracked(*things, seams=seams)
    assert tracks == again and events(whole) == events(parted)
    assert [e.box for e in whole.events] == [e.box for e in parted.events]
    ((rows, numbers),) = whole.rows()
    for event in whole.events:
        inside = np.isin(rows["frame"], event.frames)
        assert set(numbers[inside]) - {0} == set(event.tracks)
        assert not np.isin(numbers[~inside], event.tracks).any()


def test_stored_regions_come_in_whole_frames(tmp_path, monkeypatch):
    monkeypatch.setattr(regions, "PIECE", 4)
    rows = thing([0, 1, 1, 1, 1, 1, 1, 2, 5, 5], 0, 0)
    (tmp_path / regions.FILE).write_bytes(rows.tobytes())
    pieces = [own["index"].tolist() for own in regions.stored_regions([(tmp_path, 10)] * 2)]
    assert np.concatenate(pieces).tolist() == [*rows["index"], *rows["index"] + 10]
    assert sum(len(set(piece)) for piece in pieces) == 8
