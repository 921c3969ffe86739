"""Model-labelled roofs: the network so far looks at each real site in three sizes, and the site's dates vote."""

from __future__ import annotations

import cv2
import numpy as np
import torch
from scipy.special import expit

from changescope.engine.methods.network.card import Normalisation
from changescope.engine.training.architectures import Lite

from .sites import SITE_SIDE, Sites

SIDES = (288, 352, 320)  # pixels, at which a site is seen after 0, 1 and 2 quarter turns
OWN_VOTE = 1.5
BOLDNESS = 0.3  # added to the log-odds: a network that learnt on generated roofs is shy of real ones


def find_roofs(sites: Sites, network: Lite) -> np.ndarray:
    """For each of the sites' images, the chance of a roof from 0 to 255."""
    flow, chances = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), []
    pixels = np.dstack(np.meshgrid(*[np.arange(SITE_SIDE, dtype=np.float32)] * 2))
    for dates in sites.dates:
        logits = [_logits(image, network) for image in dates]
        greys = [cv2.equalizeHist(cv2.cvtColor(image, cv2.COLOR_RGBA2GRAY)) for image in dates]
        for own, grey in enumerate(greys):
            votes = [logits[own]]
            for other in set(range(len(dates))) - {own}:  # roofs lean differently on each date
                places = pixels + cv2.GaussianBlur(flow.calc(grey, greys[other], None), (0, 0), 6)
                votes.append(cv2.remap(logits[other], places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))
            chances.append(255 * expit(np.average(votes, 0, [OWN_VOTE] + [1] * (len(votes) - 1)) + BOLDNESS))
    return np.array(chances).astype(np.uint8)


def _logits(image: np.ndarray, network: Lite) -> np.ndarray:
    low, high = np.percentile(image[::4, ::4, :3], (1, 99), axis=(0, 1))
    low, high = np.minimum(low, 45), np.maximum(high, 195)
    values, views = Normalisation()((image[..., :3] - low) * 255 / (high - low)), []
    for turns, side in enumerate(SIDES):
        view = np.rot90(cv2.resize(values, (side, side), interpolation=cv2.INTER_CUBIC), turns).copy()
        with torch.no_grad():
            features = network.features(torch.from_numpy(view)[None].permute(0, 3, 1, 2).to(network.head.bias.device))
            logits = np.rot90(network.roof(features[-1])[0, 0].cpu().numpy(), -turns).copy()
        views.append(cv2.resize(logits, (SITE_SIDE, SITE_SIDE), interpolation=cv2.INTER_AREA).clip(-5, 5))
    return np.mean(views, 0)
