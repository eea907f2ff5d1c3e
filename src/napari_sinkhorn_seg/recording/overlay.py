"""Where the stack's nuclei lie in the recording, for a person who checks the pairs."""

import numpy as np

from napari_sinkhorn_seg.naming.result import SURE
from napari_sinkhorn_seg.pipeline.recordings import Recording, Track
from napari_sinkhorn_seg.recording.matching import FEWEST_POINTS
from napari_sinkhorn_seg.recording.names import NamedNuclei
from napari_sinkhorn_seg.recording.shape import straightened, warp_covariance
from napari_sinkhorn_seg.recording.tracks import Tracks

# A pair counts as if it scattered this much, in µm. It is more than pairs do, so that the warp
# does not hide a wrong one.
_SCATTER_UM = 2.0
_BEND_UM = 100.0  # The length in which a worm may turn by about a right angle.


def nuclei_in_recording(
    recording: Recording, nuclei: NamedNuclei, tracks: Tracks, time: int
) -> np.ndarray:
    """(K, 3) µm, warped onto their tracks at the row `time`; NaN if too few are paired then."""
    span, column_of = tracks.at(time), {label: k for k, label in enumerate(nuclei.labels)}
    columns = np.array(
        [column_of.get(recording.tracks[row].label, -1) for row in tracks.track[span]]
    )
    targets, columns = tracks.xyz_um[span][columns >= 0], columns[columns >= 0]
    if len(columns) < FEWEST_POINTS - 1:
        return np.full(nuclei.xyz_um.shape, np.nan)
    body = straightened(nuclei.xyz_um, np.isin(range(len(nuclei.labels)), columns) + 1e-3)
    along = body[:, :1] / _BEND_UM
    pose = np.hstack([np.full_like(along, _BEND_UM), body, body * along, body * along**2])
    covariance = warp_covariance(body, body[columns]) + pose @ pose[columns].T
    centre, noise = targets.mean(axis=0), np.full(len(columns), _SCATTER_UM**2)
    for _ in range(3):
        placed = centre + covariance @ np.linalg.solve(
            covariance[columns] + np.diag(noise), targets - centre
        )
        noise = _SCATTER_UM**2 + ((placed[columns] - targets) ** 2).sum(axis=1)
    return placed


def certainty(track: Track) -> float:
    """The probability that the track has the right nucleus, or rightly has none."""
    return track.chance if track.label else 1 - sum(chance for _, chance in track.candidates)


def unsure_rows(recording: Recording) -> list[int]:
    """The tracks that a person should look at, least sure first."""
    chances = [certainty(track) for track in recording.tracks]
    # In a match that is not trusted, even a track with no candidate may have a nucleus.
    bar = np.inf if recording.warnings else SURE
    rows = (row for row, track in enumerate(recording.tracks) if not track.pinned)
    return sorted((row for row in rows if chances[row] < bar), key=chances.__getitem__)
