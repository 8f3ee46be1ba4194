"""NumPy writes what we read, and xarray reads what we write, without a warning."""

import numpy as np
import pytest
import xarray

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("consolidated", [None, False])
@pytest.mark.parametrize(("order", "dtype", "length"), [("C", "<f4", 211), ("F", ">f8", 256)])
def test_the_kernel_is_the_weighted_dft(survey, consolidated, order, dtype, length):
    np.save(survey.folder / "traces.npy", survey.traces.astype(dtype, order=order))
    survey.ok(*survey.prepare, "--out", "kernel", "--fft-length", length, "--scale", -2)
    store = xarray.open_zarr(survey.folder / "kernel", consolidated=consolidated, chunks=None)
    frequencies = np.fft.rfftfreq(length, survey.dt)
    wanted = np.fft.rfft(survey.traces, length)[..., frequencies <= 60] * survey.dt * 500 * -2
    np.testing.assert_allclose(store["kernel"].transpose("source", "receiver", "frequency"), wanted, atol=1e-6)
    np.testing.assert_array_equal(store["frequency"], frequencies[frequencies <= 60])
    np.testing.assert_array_equal(store["kernel"]["receiver_y"], survey.stations[:, 1])
    np.testing.assert_allclose(store["weight"], 500)
    assert (store.attrs["format_version"], store.attrs["complete"], store.attrs["settings"]["scale"]) == (1, True, -2)


def test_greens_have_named_dimensions_and_coordinates(survey):
    survey.ok(*survey.prepare, "--out", "kernel")
    survey.ok(*survey.solve, "--out", "greens", "--grid", "0:10:10,0:5:5,200", "--save", "g_minus,direct,f_plus")
    store = xarray.open_zarr(survey.folder / "greens", chunks=None)
    assert store["g_minus"].sizes == {"point": 4, "station": 20, "time": 101}
    assert list(store["g_minus"]["point_y"]) == [0, 5, 0, 5]
    # The derivative of a Ricker wavelet changes sign at the traveltime.
    assert store["direct"][0, 0].sel(time=0.1, method="nearest") == pytest.approx(0, abs=1e-7)
    assert store["f_plus"][0, 0].sel(two_sided_time=-0.092, method="nearest") == store["direct"][0, 0, 23]
    assert (store["residual"][:, -1] <= 0.01).all() and (store["iterations"] >= 1).all()
