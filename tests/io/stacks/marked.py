"""A small stack with bright spots at known voxels, and NeuroPAL_ID's file of them."""

from unittest import mock

import numpy as np
import pytest
from scipy.io import savemat

from napari_sinkhorn_seg.imaging.stack import Channels, Stack

SIZE = (1.5, 0.5, 0.5)
NAMES = ("AVAL", "RID", "ALA", "RIS", "RIH", "AQR", "M1", "M4", "M5", "I3", "I5", "VB2")
XYZ = np.random.default_rng(1).integers(2, (38, 38, 12), (len(NAMES), 3))


def marked_stack():
    data = np.random.default_rng(0).integers(90, 110, (4, 12, 40, 40), "u2")
    data[:, *XYZ.T[::-1]] = 2000
    return Stack(data, SIZE, Channels(0, 1, 2, 3))


def save_id_mat(path, version, names=NAMES, confidence=None):
    """`version` is the container of MATLAB objects, or "struct" for the form before those."""
    count = len(names)
    fields = {
        "position": XYZ[:count, [1, 0, 2]] + 1.0,
        "annotation": np.array(names, object).reshape(-1, 1),
        "annotation_confidence": np.reshape(confidence or [1.0] * count, (-1, 1)).astype(float),
        "color_readout": np.arange(4.0 * count).reshape(-1, 4),
    }
    if version == "struct":
        fields["positions"] = fields.pop("position")
        savemat(path, {"version": 1.0, "sp": fields})
        return path
    matio = pytest.importorskip("matio")
    classes = pytest.importorskip("matio.utils.matclass", reason="mat-io 0.4 writes no objects")
    neurons = np.empty((count, 1), object)
    for row, name in enumerate(names):
        properties = {key: column[row : row + 1] for key, column in fields.items()}
        properties["annotation"] = np.array([name]) if name else np.empty((0, 0))
        neurons[row, 0] = classes.MatlabOpaque(properties, "Neurons.Neuron")
    held = classes.MatlabOpaqueArray(neurons, "Neurons.Neuron") if count else np.empty((0, 0))
    properties = {"neurons": neurons[0, 0] if count == 1 else held, "scale": np.array([SIZE[::-1]])}
    variables = {"version": 1.8, "neurons": classes.MatlabOpaque(properties, "Neurons.Image")}
    writer = matio.subsystem.MatSubsystem
    usual = writer.serialize_nested_props

    def serialize(self, value):
        """mat-io's writer takes an array of objects inside an object for a cell array."""
        is_array = isinstance(value, classes.MatlabOpaqueArray)
        return self.set_object_metadata(value) if is_array else usual(self, value)

    with mock.patch.object(writer, "serialize_nested_props", serialize):
        matio.save_to_mat(str(path), variables, version=version)
    return path
