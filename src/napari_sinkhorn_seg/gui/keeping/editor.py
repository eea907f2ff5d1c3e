"""The former name of the review screen."""

from napari_sinkhorn_seg.gui.review.screen import ReviewScreen

Editor = ReviewScreen
