"""Relative evidence: how badly each date predicts the other. It needs no common bands or sensor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....image import Image, clip_in_place, gaussian_radius, masked_gaussian
from ....lazy import cv2
from ....pointwise import by_rows, planes_by_rows
from ....statistics.thresholds import otsu, separability
from ...sampling import sample_pixels
from ..edges import EDGE_RADIUS, GuidedFilter, along_lines
from ..imagery import Imagery
from ..pair import BLUR, Pair
from ..regression import CrossRegression
from ..shadows import judged_by_lit_ground, moved_shadows, widest_shadow
from .protocol import CONTEXT, RATIO_WEIGHT, Evidence, Finding, around

RANGE = -40, 300  # on the 8-bit scale: glints and the ends of a tone curve lie beyond, and follow no rule
SAMPLE, LATTICE = 20_000, 120_000  # pixels to fit on, and to look at the fit on
PLAIN_DETAIL = 0.12  # of the busiest ground's: with less on both dates, ground is plain
PLAIN_SHARE = 0.15  # the most plain pixels in the sample, for each other one
CHANGE_RATIO = 2.7  # a change is this many times the error of typical unchanged ground
VISIBLE = 14.0  # and it is at least this error on the 8-bit scale, however well the rest agrees
CLOSE_AGREEMENT = 3.0, 9.0  # median errors on the 8-bit scale: from the same camera and light, to the usual
TELLING = 2.5  # log-odds that full agreement adds to a wide misfit
BRIGHT = 1.1  # times the usual light
USUAL_GRAIN = -3.0, -2.0  # the log-odds of a single unchanged pixel in a good pair, and of the line through it
PATCH, PATCHES = 40, 36  # pixels, and how many, on which that is measured
FLOORS = -8.0, -2.0  # by the agreement: or smoothing would let very calm ground eat into the change beside it
MARGINS = 32, 80  # pixels: without moved shadows, and with them
SHADOW_REACH = 17  # pixels, beyond the widest shadow
NEIGHBOURHOOD = 35  # pixels
TEXTURE_SIDE, TEXTURE_RATIO, CALM = 13, 1.65, 8.0  # pixels; the gain or loss of slope that counts; that of bare noise
TWO_CLASSES = 0.66, 0.74  # the share of variance that a cut explains: from one class (0.64 if Gaussian) to two
GAP_PULL, MAX_PULL = 0.6, 1.5
MIN_UNTOUCHED = 0.04  # of the ground: less is not enough to learn from
SAME_PATTERN = 0.7  # the least correlation of the dates on ground that is as it was
EVEN_SPLIT = 0.36  # with more of the ground marked, the rest might as well be the change
WHICH_SIDE = "so it is uncertain which part changed: check the result, and if you can, add unchanged ground around it."


@dataclass(frozen=True, eq=False)
class Prediction(Evidence):
    regression: CrossRegression
    gap: float = 0.0  # where errors fall into two clear classes, the limit moves towards the gap between them
    grain: float = 0.0  # log-odds by which single pixels misfit more than usual, from noise, blur or a slight offset
    usual_light: tuple[float, ...] = ()  # of each date, where both are optical: see `_light`
    shadow_width: int = 0
    agreement: float = 0.0  # from 0 to 1, where the dates agree so closely that a misfit is far more telling
    doubt: str = ""
    is_relative = True

    @property
    def margin(self) -> int:  # type: ignore[override]
        return MARGINS[bool(self.shadow_width)]

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return imagery.sensors in ("optical", "mixed", "index") or not imagery.is_comparable

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Prediction:
        step = max(int(np.sqrt(sum(pair.valid.size for pair in sample) / LATTICE)), 1)
        lattices = [_Lattice.of(pair, step) for pair in sample]
        pixels = _Lattice.joined(lattices)
        learnt, doubt = cls(pixels.fitted(pixels.usable)), ""
        marked = pixels.usable & (learnt._log_ratio(pixels.before, pixels.after) > 0)
        if (untouched := _untouched(pixels, marked)) is not None:
            learnt = cls(pixels.fitted(untouched))
            doubt = f"Most of the ground differs between the dates, and the rest is taken as unchanged, {WHICH_SIDE}"
        elif marked.sum() > EVEN_SPLIT * pixels.usable.sum():
            doubt = f"The ground falls into two large parts that changed differently, {WHICH_SIDE}"
        if imagery.sensors == "optical":
            learnt = replace(learnt, usual_light=tuple(np.median(sample_pixels(sample, _light, SAMPLE), 1).tolist()))
        error = np.median(learnt.regression.errors(pixels.before[:, ::7], pixels.after[:, ::7])[1])
        # Between clouds, the ground is lit by them and dimmed by their veils: the limit grows by their share.
        gap = learnt._gap(lattices, step) + RATIO_WEIGHT * float(np.log1p(imagery.cloud_share))
        grain = learnt._grain(sample, gap) if imagery.pixel_size else 0
        agreement = float(np.interp(error, CLOSE_AGREEMENT, (1, 0)))
        # Dates that agree closely had the same light, and so the same shadows.
        width = widest_shadow(imagery.pixel_size, 1 - agreement) if imagery.sensors == "optical" else 0
        return replace(learnt, gap=gap, grain=grain, shadow_width=width, agreement=agreement, doubt=doubt)

    def describe(self) -> str:
        return "how badly each date predicts the other" + ", moved shadows aside" * bool(self.shadow_width)

    def weigh(self, pair: Pair) -> Finding:
        point, fine = planes_by_rows(partial(self._misfits, pair), pair.valid.shape).values()
        if self.shadow_width:
            shadows = moved_shadows(*pair.greys(), self.shadow_width)
            point, fine = judged_by_lit_ground((point, fine), shadows)
        misfit = pair.guided(point)
        # Looking for shadows uses up the margin that these need. Fine images, which have them, gain nothing from them.
        room = MARGINS[1] - SHADOW_REACH - self.shadow_width
        wide = pair.guided(misfit, min(room // 2 - EDGE_RADIUS, EDGE_RADIUS))
        pair.forget(GuidedFilter)
        if self.agreement:
            wide += self.agreement * np.maximum(misfit - wide, 0)
        near = cv2.blur(around(point, pair), (min(2 * room - CONTEXT, NEIGHBOURHOOD),) * 2) + np.float32(
            TELLING * self.agreement
        )
        planes = {
            "misfit_wide": wide,
            "misfit_line": along_lines(fine),
            "misfit_around": near,
            "texture": by_rows(_texture, *(cv2.blur(slope, (TEXTURE_SIDE,) * 2) for slope in pair.slopes())),
        }
        return Finding(planes)

    def _misfits(self, pair: Pair, rows: slice) -> dict[str, np.ndarray]:
        """In those rows: of the blurred bands, and of the sharp ones."""
        core = pair.window.strip(rows)
        near = pair.around(core, gaussian_radius(BLUR))
        inner, dates = (..., *core.within(near.window)), [_scaled(image) for image in (near.before, near.after)]
        allowance = np.float32(self.gap)
        if self.usual_light:  # uneven light errs in proportion, so ground that is bright on both dates may err more
            glare = np.minimum(*(_light(pair, rows) / np.array(self.usual_light, np.float32)[:, None, None]))
            allowance = allowance + RATIO_WEIGHT * np.log(np.maximum(glare, BRIGHT) / BRIGHT)
        fine = self._log_ratio(*(date[inner] for date in dates)) - allowance
        point = self._log_ratio(*(_blurred(date, near.valid)[inner] for date in dates)) - allowance
        floor = np.float32(np.interp(self.agreement, (0, 1), FLOORS))
        return {"point": np.maximum(point, floor), "fine": fine - np.float32(self.grain)}

    def _log_ratio(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Log-odds from the error over the least that counts as change."""
        relative, absolute = self.regression.errors(*(date.reshape(len(date), -1) for date in (before, after)))
        ratio = np.minimum(relative * np.float32(1 / CHANGE_RATIO), absolute * np.float32(1 / VISIBLE))
        # Lifted, so that chance agreement counts little.
        return RATIO_WEIGHT * np.log(0.94 * ratio + 0.06).reshape(before.shape[1:])

    def _grain(self, sample: list[Pair], gap: float) -> float:
        """Also judged along lines: where resampling has smoothed the noise, a line does not even it out."""
        count, points, lines = -(-PATCHES // len(sample)), [], []
        for pair in sample:
            for patch in (pair.around(window, 0) for window in pair.window.spread(PATCH, count)):
                misfit = self._log_ratio(_scaled(patch.before), _scaled(patch.after))
                points.append(misfit[patch.valid])
                lines.append(along_lines(misfit)[patch.valid] - min(gap, 0))
        found = (np.concatenate(values) for values in (points, lines))
        return max([0, *(float(np.quantile(own, 0.35)) - usual for own, usual in zip(found, USUAL_GRAIN) if own.size)])

    def _gap(self, lattices: list[_Lattice], step: int) -> float:
        size = (max(round(1.5 * EDGE_RADIUS / step), 1),) * 2
        evened = [cv2.blur(self._log_ratio(piece.before, piece.after), size)[piece.valid] for piece in lattices]
        ratios = np.exp(np.concatenate(evened) / RATIO_WEIGHT)
        cut = otsu(ratios)
        pull = GAP_PULL * RATIO_WEIGHT * np.log(cut)
        if pull < -MAX_PULL:  # two kinds of unchanged ground, such as sea and land
            return 0.0
        return float(np.interp(separability(ratios, cut), TWO_CLASSES, (0, 1)) * min(pull, MAX_PULL))


@dataclass(frozen=True, eq=False)
class _Lattice:
    """Every so-manyth pixel of the sample."""

    before: np.ndarray  # blurred bands
    after: np.ndarray
    detail: np.ndarray
    valid: np.ndarray
    usable: np.ndarray  # valid, and unchanged for all that other evidence can tell
    difference: np.ndarray  # of the values as they are, on the 8-bit scale; NaN if the bands differ

    @classmethod
    def of(cls, pair: Pair, step: int) -> _Lattice:
        part = np.s_[..., ::step, ::step]
        dates = [_blurred(_scaled(image), pair.valid)[part] for image in (pair.before, pair.after)]
        detail = np.maximum(*(cv2.blur(np.abs(cv2.Laplacian(grey, -1)), (9, 9))[part] for grey in pair.greys()))
        difference = np.full(detail.shape, np.nan, np.float32)
        if len(dates[0]) == len(dates[1]):
            first, second = pair.before.stretch, pair.after.stretch
            gain, offset = np.array([second.high - second.low, 255 * (second.low - first.low)]) / (
                first.high - first.low
            )
            difference = np.abs(dates[1] * gain[:, None, None] + offset[:, None, None] - dates[0]).mean(0)
        return cls(dates[0], dates[1], detail, pair.valid[part], pair.unchanged[part], difference)

    @classmethod
    def joined(cls, lattices: list[_Lattice]) -> _Lattice:
        """Their valid pixels in a row."""
        parts = [
            [plane.reshape(*plane.shape[:-2], -1).compress(piece.valid.ravel(), -1) for plane in vars(piece).values()]
            for piece in lattices
        ]
        return cls(*(np.concatenate(planes, -1) for planes in zip(*parts)))

    def fitted(self, chosen: np.ndarray) -> CrossRegression:
        """With plain ground thinned: sea agrees so easily that all land would look changed."""
        picks = np.flatnonzero(chosen if chosen.sum() > 50 else self.valid)
        picks = picks[:: len(picks) // SAMPLE | 1]
        plain = self.detail[picks] < PLAIN_DETAIL * np.quantile(self.detail[picks], 0.97)
        step = max(int(np.ceil(plain.sum() / (PLAIN_SHARE * (~plain).sum()))), 1)
        picks = np.concatenate([picks[~plain], picks[plain][::step]])
        return CrossRegression.fit(self.before[:, picks], self.after[:, picks])


def _untouched(pixels: _Lattice, marked: np.ndarray) -> np.ndarray | None:
    """Where a change fills most of the scene, the fit marks the rest, though its values are as they were: that rest."""
    rest = pixels.usable & ~marked
    if marked.sum() < MIN_UNTOUCHED * pixels.usable.sum() or not rest.any():
        return None
    if _correlation(pixels.before[:, marked].mean(0), pixels.after[:, marked].mean(0)) < SAME_PATTERN:
        return None  # such as shade, which is equally dark on any date
    own, others = np.median(pixels.difference[marked]), np.median(pixels.difference[rest])
    return pixels.usable & (pixels.difference < (own + others) / 2) if 3 * own < others else None


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.mean((a - a.mean()) * (b - b.mean())) / max(a.std() * b.std(), 1e-6))


def _scaled(image: Image) -> np.ndarray:
    return clip_in_place(image.scaled(), *RANGE)


def _texture(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """From each date's mean slope."""
    return RATIO_WEIGHT * (np.abs(np.log((later + CALM) / (earlier + CALM))) - np.float32(np.log(TEXTURE_RATIO)))


def _light(pair: Pair, rows: slice = slice(None)) -> np.ndarray:
    """Each date's grey, counted from true black."""
    stretches = pair.before.stretch, pair.after.stretch
    blacks = [float(np.mean(255 * each.low.clip(0) / (each.high - each.low))) for each in stretches]
    return np.stack([np.maximum(grey[rows] + black, 1) for grey, black in zip(pair.greys(), blacks)])


def _blurred(bands: np.ndarray, valid: np.ndarray) -> np.ndarray:
    return np.stack([masked_gaussian(band, valid, BLUR) for band in bands])
