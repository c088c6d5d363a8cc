"""One track for one object, on masks drawn from planted trajectories."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrpca_cli.runtime.jit import kernel
from mlrpca_cli.tracking import association, linking, track
from mlrpca_cli.tracking.positions import members
from tests.tracking.test_tracks import events, merged, thing, tracked


def path(*waypoints):
    """A centre for each frame, linear between waypoints of (frame, x, y)."""
    frames, x, y = np.transpose(waypoints)
    every = range(int(frames[0]), int(frames[-1]) + 1)
    return {t: (np.interp(t, frames, x), np.interp(t, frames, y)) for t in every}


def identities(*paths, radius=7, hidden=np.s_[:0]):
    """The tracks of the regions that show one disc alone, for each disc, and how many regions show
    several. The `hidden` columns are behind a post."""
    regions, owners = [], []
    for t in sorted(set().union(*paths)):
        picture = np.zeros((160, 240), np.uint8)
        for k, centres in enumerate(paths, 1):
            if t in centres:
                cv2.circle(picture, tuple(round(v) for v in centres[t]), radius, k, -1)
        picture[:, hidden] = 0
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(picture)
        for label, (x, y, width, height, area) in enumerate(boxes[1:], 1):
            regions.append(thing([t], x, y, size=(width, height)))
            regions[-1]["area"] = area
            owners.append(set(picture[labels == label].tolist()))
    pairs = list(zip(owners, tracked(*regions)[1], strict=True))
    alone = [{n for who, (n,) in pairs if who == {k}} for k in range(1, len(paths) + 1)]
    return alone, sum(len(who) > 1 for who in owners)


@pytest.mark.parametrize("seed", range(20))
def test_two_that_cross_at_any_angle_keep_their_tracks(seed):
    random = np.random.default_rng(seed)
    angles = random.uniform(0, 2 * np.pi) + np.array([0, random.uniform(0.25, 1) * np.pi])
    reaches = random.uniform(40, 70, (2, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    meeting = random.uniform((118, 78), (122, 82), (2, 2))
    paths = [path((0, *(m - r)), (60, *(m + r))) for m, r in zip(meeting, reaches, strict=True)]
    alone, shared = identities(*paths)
    assert shared >= 4 and alone in ([{1}, {2}], [{2}, {1}])


def test_two_that_merge_for_longer_than_a_track_may_be_lost_keep_their_tracks():
    alone, shared = identities(path((0, 40, 78), (150, 190, 78)), path((1, 10, 82), (150, 220, 82)))
    assert shared > 60 and alone == [{1}, {2}]


def test_two_that_enter_together_are_two_tracks_from_where_they_part():
    one = path((0, 10, 75), (20, 50, 75), (60, 150, 20))
    other = path((0, 10, 85), (20, 50, 85), (60, 150, 140))
    assert identities(one, other)[0] in ([{1}, {2}], [{2}, {1}])


@pytest.mark.parametrize("pause", [0, 12])
def test_a_track_goes_on_behind_a_post_even_if_it_stops_there(pause):
    walk = path((0, 10, 80), (40, 130, 80), (40 + pause, 130, 80), (70 + pause, 220, 80))
    assert identities(walk, hidden=np.s_[115:145])[0] == [{1}]


@pytest.mark.parametrize("speed", [2, 4, 8])
def test_a_long_object_that_is_hidden_by_degrees_keeps_its_track(speed):
    rears, wall = np.arange(0, 400, speed), (200, 260 + 8 * speed)
    pieces = [
        thing([t], left, 50, size=(right - left, 25))
        for t, x in enumerate(rears)
        for left, right in ((x, min(x + 60, wall[0])), (max(x, wall[1]), x + 60))
        if left < right
    ]
    assert set().union(*tracked(*pieces)[1]) == {1}


def test_a_post_that_cuts_an_object_in_two_leaves_it_one_track():
    walk = path((0, 20, 80), (100, 220, 80))
    assert identities(walk, radius=15, hidden=np.s_[118:124])[0] == [{1}]


def test_one_that_passes_over_another_at_rest_leaves_it_its_track():
    resting = path((0, 120, 20), (20, 120, 80), (90, 120, 80), (110, 120, 140))
    alone, shared = identities(resting, path((20, 10, 82), (90, 230, 82)))
    assert shared >= 5 and alone == [{1}, {2}]


def test_a_smaller_one_that_follows_closely_is_an_object_if_it_is_also_seen_alone():
    leader = thing(range(60), 40, 50, (3, 0), (30, 20))
    follower = thing(range(20, 80), 10, 52, (3, 0), (20, 14))
    assert tracked(leader, follower)[1] == [{1}, {2}]


def test_two_abreast_are_two_even_if_one_is_smaller():
    lorry = thing(range(80), 0, 50, (3, 0), (30, 20))
    assert tracked(lorry, thing(range(2, 80), 0, 74, (3, 0), (26, 14)))[1] == [{1}, {2}]


def test_two_that_meet_and_turn_back_are_told_apart_by_their_intensity():
    t = np.arange(40)
    one, other = thing(t, 88, 50), thing(t, 92, 50)
    reach = 2 * np.maximum(abs(t - 20) - 2, 0)
    one["x"], other["x"] = one["x"] - reach, other["x"] + reach
    one["intensity"], other["intensity"] = 40, 220
    assert tracked(*merged(one, other))[1][:2] == [{1}, {2}]


def test_a_track_that_never_comes_out_of_another_s_region_ends_where_it_went_in():
    walker, lorry = thing(range(30), 0, 60, (3, 0)), thing(range(120), 100, 40, size=(80, 60))
    (found,) = members(tracked(walker, lorry)[0])
    assert np.bincount(found.positions()["track"]).tolist() == [0, 120, 30]


def test_a_track_that_comes_out_again_was_in_the_other_s_region_meanwhile():
    walker, lorry = thing(range(60), 0, 60, (4, 0)), thing(range(60), 100, 40, size=(80, 60))
    (found,) = members(tracked(walker[abs(walker["x"] - 134) > 46], lorry)[0])
    own = found.positions()[1::2]
    assert own["frame"].tolist() == list(range(60)) and own["shared"].sum() == 24
    assert np.abs(own["x"] - walker["x"]).max() <= 12


def test_a_glint_that_jumps_once_does_not_travel():
    glint = [thing(t, x, 50, size=(5, 5), solid=False) for t, x in (([0], 50), (range(1, 9), 62))]
    assert events(tracked(*glint)[0]) == []


def test_what_enters_where_another_has_left_is_a_new_track():
    leaving, entering = thing(range(30), 87, 50, (-3, 0)), thing(range(35, 60), -105, 50, (3, 0))
    leaving["sliver"][-1] = entering["sliver"][0] = True
    assert tracked(leaving, entering)[1] == [{1}, {2}]


def test_a_first_detection_belongs_to_the_track_that_follows_a_few_frames_later():
    assert events(tracked(thing([10, *range(14, 40)], 0, 50, (3, 0)))[0]) == [(10, 40)]


def test_a_flash_in_many_pieces_is_one_detection():
    pieces = [thing([9], 50, 50, size=(40, 40))] + [
        thing([9], 92, y, size=(6, 6)) for y in (50, 70)
    ]
    assert events(tracked(*pieces)[0]) == []


def test_a_glint_that_hops_along_a_branch_does_not_travel():
    hops = [thing([3 * k, 3 * k + 1], 50 + 4 * k, 50, size=(5, 5), solid=False) for k in range(20)]
    tracking, _ = tracked(*hops)
    assert events(tracking) == [] and tracking.still_tracks == 1


def test_a_ghost_does_not_join_the_event_of_one_who_stands_by_it():
    ghost = thing(range(300), 100, 50, size=(20, 20), solid=False)
    coming, staying = thing(range(100, 110), -260, 50, (3, 0)), thing(range(110, 200), 85, 50)
    tracking, tracks = tracked(ghost, coming, staying)
    assert events(tracking) == [(100, 200)] and tracks == [{0}, {1}, {1}]


@kernel
def _matched(tracks, detections, costs):
    for t in range(len(tracks)):
        for d in range(len(detections)):
            costs[t, d] = association._cost(tracks[t], detections[d])
    association.match(tracks, detections)


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8))
def test_matching_takes_the_cheapest_pairs_first(seed, before, now):
    random = np.random.default_rng(seed)
    boxes = [thing([int(k >= before)], 0, 0) for k in range(before + now)]
    boxes = linking._detections(np.concatenate(boxes))
    boxes["centre"] = random.uniform(0, 120, len(boxes)) + 1j * random.uniform(0, 120, len(boxes))
    tracks, detections = np.zeros(before, track.TRACK), boxes[before:]
    for name in ("centre", "extent", "size", "area"):
        tracks[name] = boxes[name][:before]
    costs, expected = np.zeros((before, now)), [track.NONE] * before
    _matched(tracks, detections, costs)
    while np.isfinite(costs.min()):
        t, d = np.unravel_index(costs.argmin(), costs.shape)
        expected[t], costs[t], costs[:, d] = d, np.inf, np.inf
    assert tracks["match"].tolist() == expected
