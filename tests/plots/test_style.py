import io

import matplotlib
import pytest
from matplotlib import pyplot as plt

from copar_bayes.plots import style


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [r"$\bad{$", "US$ to A$", "_hidden", "Доход α", r"a\$b"])
def test_names_are_drawn_as_they_stand(name):
    panels = style.series_panels(None, [name])
    panels.label(name, name)
    axes = panels.finish(name, {name: panels.axes[0].plot([0, 1])[0]})
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        axes[0].figure.savefig(svg := io.StringIO(), format="svg")
    assert svg.getvalue().count(f">{name}</text>") == 5


@pytest.mark.filterwarnings("error")
def test_a_letter_that_the_usual_font_lacks_comes_from_another():
    axes = style.series_panels(None, ["\N{MATHEMATICAL SCRIPT CAPITAL A}"]).finish()  # in Matplotlib's STIX fonts
    axes[0].figure.canvas.draw()
    assert len(axes[0].title.get_fontfamily()) == 2


@pytest.mark.filterwarnings("error")
def test_long_names_stay_distinct_and_inside_the_figure():
    axes = style.lag_panels(None, ["x" * 500 + end for end in "abcde"], [0, 2], "tau").finish()
    axes[0].figure.canvas.draw()
    boxes = [one.title.get_window_extent() for one in axes]
    assert len({one.get_title() for one in axes}) == 25
    assert boxes[0].x1 < boxes[1].x0 and boxes[-1].x1 < axes[0].figure.bbox.x1


def test_given_axes_are_used_and_no_figure_is_made():
    figure, grid = plt.subplots(2, 2)
    assert list(style.series_panels(grid, "abcd").finish("heading")) == list(grid.flat)
    assert plt.get_fignums() == [figure.number] and not figure.texts
    assert style.series_panels(grid[0, 0], "a").finish().shape == (1,)


def test_wrong_axes_are_refused():
    figure, one = plt.subplots()
    with pytest.raises(ValueError, match="needs 2 Axes, one for each series, but ax has 1"):
        style.series_panels(one, "ab")
    with pytest.raises(TypeError, match="must be Matplotlib Axes"):
        style.series_panels(figure, "a")
    with pytest.raises(ValueError, match="Too many panels: 2,500"):
        style.lag_panels(None, range(50), [0, 1], "tau")
