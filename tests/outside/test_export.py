"""Exports as segyio opens them, and figures of the files that segyio writes."""

import struct

import numpy as np
import pytest
import segyio
import shots
import xarray
import zarr
from shots import UTM, F, open_store

IMAGE = ["image", "kernel", "--velocity", 2000, "--wavelet", "ricker:20", "--iterations", 1, "--overwrite"]


def turned(positions, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return UTM + positions @ np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])


def image_on(survey, grid, moved_to=None):
    """Makes the store `image`, perhaps moves its positions, and returns its `[position, depth]`."""
    survey.ok(*survey.prepare, "--out", "kernel")
    survey.ok(*IMAGE, "--grid", grid, "--out", "image")
    if moved_to is not None:
        for name, coordinates in zip(("position_x", "position_y"), moved_to.T, strict=False):
            zarr.open_array(survey.folder / "image" / name, mode="r+")[:] = coordinates
    return open_store(survey.folder / "image")["image"].transpose("position", "depth").values


def su_fields(path, trace, samples):
    """trid, d1, f1, d2 and f2."""
    header = path.read_bytes()[trace * (240 + 4 * samples) :]
    return struct.unpack_from("<h", header, 28) + struct.unpack_from("<4f", header, 180)


@pytest.mark.parametrize(("inlines", "degrees"), [(1, 0), (1, 30), (3, 0), (3, 30)])
def test_segyio_finds_the_geometry_of_an_image(survey, inlines, degrees):
    plan = turned(np.array([[10 + 12.5 * x, 15.0 * y, 0] for y in range(inlines) for x in range(4)]), degrees)
    image = image_on(survey, f"10:40:10,10:{10 * inlines}:10,150:175:12.5", plan)
    survey.ok("export", "image", "--out", "image.sgy")
    with segyio.open(survey.folder / "image.sgy") as file:
        assert (list(file.ilines), list(file.xlines)) == (list(range(1, inlines + 1)), [1, 2, 3, 4])
        np.testing.assert_array_equal(segyio.tools.cube(file), image.reshape(inlines, 4, 3))
        np.testing.assert_array_equal(file.samples, [150, 162.5, 175])
        np.testing.assert_array_equal(file.attributes(F.CDP)[:], 1 + np.arange(len(plan)))
        found = np.c_[file.attributes(F.CDP_X)[:], file.attributes(F.CDP_Y)[:]] / -file.header[0][F.SourceGroupScalar]
        np.testing.assert_allclose(found, plan[:, :2], atol=0.006, rtol=0)
    survey.ok("export", "image", "--out", "image.su")
    start = plan[-4, 0] if degrees == 0 else 0
    assert su_fields(survey.folder / "image.su", len(plan) - 1, 3) == pytest.approx((130, 12.5, 150, 12.5, start))


def test_the_cube_of_a_grid_is_x_by_y_by_depth(survey):
    image = image_on(survey, "60:20:-20,20:45:25,150:160:10")
    survey.ok("export", "image", "--out", "image.sgy")
    np.testing.assert_array_equal(segyio.tools.cube(str(survey.folder / "image.sgy")), image.reshape(3, 2, 2))


def test_positions_on_no_grid_are_one_line(survey):
    image = image_on(survey, "10:40:10,10,150.5", np.array([[10.0, 10], [10, 30], [30, 10], [45, 50]]))
    survey.ok("export", "image", "--out", "image.sgy")
    with segyio.open(survey.folder / "image.sgy") as file:
        np.testing.assert_array_equal(segyio.tools.cube(file), image[None])
        assert list(file.samples) == [150.5]


def test_a_zero_offset_section_is_a_cube_and_gathers_carry_their_point(survey):
    survey.ok(*survey.prepare, "--out", "kernel")
    survey.ok(*survey.solve, "--grid", "20:60:20,20:45:25,150", "--iterations", 1, "--out", "greens")
    survey.ok("mdd", "greens", "--iterations", 1, "--out", "local")
    survey.ok("export", "local", "--field", "zero_offset", "--out", "section.sgy")
    wanted = open_store(survey.folder / "local")["zero_offset"].values.reshape(3, 2, -1)
    np.testing.assert_array_equal(segyio.tools.cube(str(survey.folder / "section.sgy")), wanted)

    survey.ok("export", "greens", "--field", "g_total", "--gathers", "0,4", "--out", "total.sgy")
    greens = open_store(survey.folder / "greens")
    with segyio.open(survey.folder / "total.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[20:], (greens["g_minus"] + greens["g_plus"])[4])
        keys = (F.CDP, F.CDP_TRACE, F.INLINE_3D, F.CROSSLINE_3D, F.CDP_X, F.CDP_Y)
        assert [file.header[23][key] for key in keys] == [5, 4, 3, 1, 60_000, 20_000]
    survey.ok("export", "greens", "--out", "gathers.su")
    assert su_fields(survey.folder / "gathers.su", 23, 101) == pytest.approx((1, 0.004, 0, 25, 0))


def labels(survey, *words):
    survey.ok("plot", *words, "--out", "figure.svg")
    return (survey.folder / "figure.svg").read_text()


def test_shots_are_drawn_from_any_files(survey):
    def write(name, pairs, stations=survey.stations, **options):
        shots.write(survey.folder / name, survey.traces, stations, pairs, **options)

    for source in range(3):
        write(f"shots/{source}.su", [(source, receiver) for receiver in range(20)], endian="little")
    figure = labels(survey, "shots", "--gather", 2)
    assert all(text in figure for text in ("gather 2 of 0 to 2", "Gather at (0, 50, 0)", "x (m), at y = 50"))
    assert "sources" in labels(survey, "shots", "--kind", "map")
    assert "Gather at (0, 25, 0)" in labels(survey, "shots/1.su")

    write("stack.sgy", [(station, station) for station in range(0, 20, 4)])
    figure = labels(survey, "stack.sgy")
    assert "x (m)" in figure and "gather" not in figure

    write("bare.sgy", shots.every_pair(20), 0 * survey.stations, edit=lambda source, _: {F.FieldRecord: 101 + source})
    figure = labels(survey, "bare.sgy")
    assert "gather 10 of 0 to 19" in figure and ">trace<" in figure
    tables = ["--sources", "stations.npy", "--receivers", "stations.npy"]
    assert "Gather at (20, 75, 0)" in labels(survey, "bare.sgy", *tables, "--gather", 7)
    assert "no coordinates" in survey.run("plot", "bare.sgy", "--kind", "map", "--out", "map.png").stderr


def test_a_figure_honours_components_and_labels(survey):
    def component(source, receiver):
        return {F.TraceIdentificationCode: 11 + source % 2, F.SourceX: 0, F.SourceY: 0}

    shots.write(survey.folder / "pz.sgy", survey.traces, survey.stations, shots.every_pair(20)[:40], edit=component)
    assert "--select" in survey.run("plot", "pz.sgy", "--out", "figure.svg").stderr
    assert "x (m), at y = 0" in labels(survey, "pz.sgy", "--select", "trid=12")
    assert "keeps no" in survey.run("plot", "pz.sgy", "--select", "trid=13", "--out", "figure.svg").stderr

    coordinates = {"time": ("time", 0.004 * np.arange(101), {"units": "s"}), "source_x": ("source", [5.0, 15, 25])}
    traces = xarray.DataArray(survey.traces[:3].T, coordinates, ("time", "receiver", "source"))
    traces.to_dataset(name="R").to_zarr(survey.folder / "named.zarr", consolidated=False)
    figure = labels(survey, "named.zarr")
    assert all(text in figure for text in ("gather 1 of 0 to 2", "Gather at (15, 0, 0)", "time (s)"))
