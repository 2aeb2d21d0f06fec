"""One episode as a GIF, or its last step as a PNG."""

from pathlib import Path

import numpy as np
from PIL import Image

from d2d_env import Allocation, InputError, Network
from d2d_env.render.picture import Viewer
from d2d_train.evaluation.arena import Arena
from d2d_train.evaluation.specs import is_bound
from d2d_train.scenario import Scenario
from d2d_train.terminal import printable, progress_bar

_MOST_FRAMES = 48
_FRAME_MS, _LAST_FRAME_MS = 250, 2000
Frame = tuple[Network, Allocation, str]


def _same(first: Frame, second: Frame) -> bool:
    pairs = (first[1].power_w, second[1].power_w), (first[1].receiver, second[1].receiver)
    return first[0] is second[0] and all(np.array_equal(np.asarray(one), np.asarray(other)) for one, other in pairs)


def _frames(arena: Arena, spec: str, episode: int) -> list[Frame]:
    """The steps at which something changed, evenly thinned, and always the last."""
    policy, env = arena.enter(spec)
    if is_bound(policy):
        raise InputError(f"{spec!r} is a bound: it has no allocation to draw.")
    kept: list[Frame] = []
    latest: list[Frame] = []
    changes, stride = 0, 1

    def watch() -> None:
        nonlocal changes, stride
        title = f"{printable(spec)}\nstep {env.simulator.time}, {env.task.score_name}: {env.score:.4g}"
        frame = env.network, env.allocation, title
        if latest and _same(latest[0], frame):
            return
        latest[:] = [frame]
        if changes % stride == 0:
            kept.append(frame)
        changes += 1
        if len(kept) == _MOST_FRAMES:
            kept[:], stride = kept[::2], 2 * stride

    arena.play(spec, episode, watch=watch)
    return kept if kept[-1] is latest[0] else kept + latest


def render_episode(scenario: Scenario, spec: str | None, episode: int, path: Path) -> None:
    """Without a `spec` it draws the reference policy, which a GIF shows round by round."""
    still = path.suffix.lower() == ".png"
    if not still and path.suffix.lower() != ".gif":
        raise InputError(f"The name {path.name!r} must end in .gif or .png.")
    arena = Arena(next(iter(scenario.points().values())))
    if spec is None:
        spec = arena.task.reference_policy + ("" if still or arena.task.speed_mps > 0 else ":online=true")
    frames = _frames(arena, spec, episode)[-1 if still else 0 :]
    path.parent.mkdir(parents=True, exist_ok=True)
    viewer, images = Viewer("rgb_array", 1000 / _FRAME_MS), []
    with progress_bar("frames", len(frames), shown=not still) as advance:
        for frame in frames:
            images.append(Image.fromarray(np.asarray(viewer.show(*frame))))
            advance()
    if still:
        images[0].save(path)
    else:
        durations_ms = [_FRAME_MS] * (len(images) - 1) + [_LAST_FRAME_MS]
        images[0].save(path, save_all=True, append_images=images[1:], duration=durations_ms, loop=0)
