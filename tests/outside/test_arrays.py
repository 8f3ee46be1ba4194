"""Arrays as NumPy and zarr-python save them, and what is done to their traces."""

import numcodecs
import numpy as np
import pytest
import zarr
from shots import error, kernel_of, open_store

TABLES = ["--dt", 0.004, "--sources", "stations.npy", "--receivers", "stations.npy"]


def kernel(survey, *words):
    survey.ok("prepare", *words, *TABLES, "--fmax", 60, "--out", "kernel", "--overwrite")
    return open_store(survey.folder / "kernel")["kernel"].values


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_archives(survey, save):
    save(survey.folder / "a.npz", t=np.arange(101), R=survey.traces.astype(">f4", order="F"), note="text")
    assert error(kernel(survey, "a.npz"), kernel_of(survey.traces)) < 1e-6
    save(survey.folder / "b.npz", R=survey.traces, other=2 * survey.traces)
    assert "--array" in survey.run("prepare", "b.npz", *TABLES, "--out", "kernel").stderr
    assert error(kernel(survey, "b.npz", "--array", "other"), kernel_of(2 * survey.traces)) < 1e-6
    (survey.folder / "cut.npz").write_bytes((survey.folder / "b.npz").read_bytes()[:-999])
    done = survey.run("info", "cut.npz")
    assert done.returncode == 2 and "cut or damaged" in done.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2, "chunks": (1, 20, 101), "dtype": "<f4"},
        {"zarr_format": 2, "chunks": (7, 9, 40), "dtype": ">f8", "order": "F", "compressors": numcodecs.Zlib()},
        {"zarr_format": 2, "chunks": (7, 9, 40), "dtype": "<f4", "compressors": None, "fill_value": None},
        {"zarr_format": 3, "chunks": (20, 3, 101), "dtype": "f8"},
        {"zarr_format": 3, "chunks": (2, 5, 101), "shards": (6, 10, 101), "dtype": "f4"},
    ],
)
def test_zarr_in_time(survey, options):
    survey.traces[:7] = 0
    group = zarr.open_group(survey.folder / "a.zarr", zarr_format=options.pop("zarr_format"))
    group.create_array("R", shape=survey.traces.shape, **options)[:] = survey.traces
    group.create_array("t", data=np.arange(101.0))
    assert error(kernel(survey, "a.zarr"), kernel_of(survey.traces)) < 1e-6
    swapped = kernel(survey, "a.zarr/R", "--axes", "receiver,source,time", "--keep-every", 3, "--weights", 500)
    assert error(swapped, kernel_of(survey.traces.swapaxes(0, 1)[::3, ::3])) < 1e-6
    assert survey.ok("info", "a.zarr")["max"] == pytest.approx(survey.traces.max())


@pytest.mark.parametrize("chunks", [(4, 20, 20), (60, 3, 7)])
def test_a_spectrum_of_two_sided_traces(survey, chunks):
    two_sided = np.pad(survey.traces, ((0, 0), (0, 0), (100, 0)))
    spectra = np.moveaxis(np.fft.rfft(two_sided, norm="ortho")[..., :60], -1, 0).astype("c8")
    zarr.create_array(survey.folder / "a", data=spectra, chunks=chunks, zarr_format=2, compressors=numcodecs.Blosc())
    assert "--fft-length" in survey.run("prepare", "a", *TABLES, "--out", "kernel").stderr
    found = kernel(survey, "a", "--fft-length", 201, "--zero-time-sample", 100, "--scale", 201**0.5)
    assert error(found, kernel_of(survey.traces, length=201)) < 1e-6
    assert open_store(survey.folder / "kernel").attrs["nt"] == 101


@pytest.mark.parametrize(
    ("kind", "order", "name"), [("<c8", "C", "a.npy"), (">c16", "F", "a.npy"), ("<c8", "F", "a.npz")]
)
def test_a_spectrum_that_numpy_saved(survey, kind, order, name):
    spectra = np.moveaxis(np.fft.rfft(survey.traces, 210)[..., :60], -1, 0).astype(kind, order=order)
    (np.save if name == "a.npy" else np.savez_compressed)(survey.folder / name, spectra)
    assert error(kernel(survey, name, "--fft-length", 210), kernel_of(survey.traces)) < 1e-6


def test_other_axes_do_not_resume_a_kernel(survey):
    survey.ok(*survey.prepare, "--out", "kernel")
    assert "other traces" in survey.run(*survey.prepare, "--out", "kernel", "--axes", "receiver,source,time").stderr


def test_the_wavelet_is_removed_at_true_amplitude(survey):
    squares = (np.pi * 20 * 0.004 * np.arange(-20, 21)) ** 2
    ricker = (1 - 2 * squares) * np.exp(-squares)
    survey.traces[..., :20] = survey.traces[..., -20:] = 0
    band = (np.fft.rfftfreq(210, 0.004) > 8) & (np.fft.rfftfreq(210, 0.004) < 40)
    lopsided = ricker + 0.3 * np.roll(ricker, 2)
    np.savetxt(survey.folder / "wavelet.txt", lopsided)
    for wavelet, flag in ((ricker, "ricker:20"), (lopsided, "wavelet.txt")):
        recorded = np.apply_along_axis(np.convolve, -1, survey.traces, wavelet, "same") * 0.004
        np.save(survey.folder / "a.npy", recorded)
        found = kernel(survey, "a.npy", "--wavelet", flag, "--stabilisation", 1e-3)
        assert error(found[band[:51]], kernel_of(survey.traces)[band[:51]]) < 1e-4
        assert np.abs(found[0]).max() < 0.1 * np.abs(found).mean()


def test_the_mute_the_record_and_the_band_edge(survey):
    def ramp(share):
        return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2

    offsets = np.linalg.norm(survey.stations[:, None] - survey.stations, axis=-1)
    muted = survey.traces * ramp((0.004 * np.arange(101) - offsets[..., None] / 1500 - 0.03) / 0.02)
    wanted = kernel_of(muted[..., :76], length=154)
    wanted *= ramp(np.arange(len(wanted), 0, -1) / (154 * 0.004) / 10)[:, None, None]
    found = kernel(
        survey, "traces.npy", "--mute-velocity", 1500, "--mute-delay", 0.03, "--tmax", 0.3, "--band-taper", 10
    )
    assert error(found, wanted) < 1e-6


def test_traveltimes_and_velocity_models(survey):
    def solve(*words):
        survey.ok(
            "marchenko", "kernel", "--wavelet", "ricker:20", "--grid", "10:35:25,5,200", *words, "--out", "greens"
        )
        fields = open_store(survey.folder / "greens")[["direct", "g_minus"]].to_array().values
        (survey.folder / "greens").rename(survey.folder / f"greens{len(list(survey.folder.iterdir()))}")
        return fields

    survey.ok(*survey.prepare, "--out", "kernel")
    distances = np.linalg.norm(survey.stations - np.array([[10, 5, 200], [35, 5, 200]])[:, None], axis=-1)
    np.save(survey.folder / "times.npy", distances.T / 2000)
    assert error(solve("--traveltimes", "times.npy"), solve("--velocity", 2000)) < 1e-6

    np.save(survey.folder / "times.npy", np.arccosh(1 + 2**2 * distances**2 / (2 * 1500 * 1900)) / 2)
    np.save(survey.folder / "model.npy", np.tile(1500 + 2 * 10.0 * np.arange(26), (9, 7, 1)).T)
    grid = ["--model-spacing", "20,20,10", "--model-origin", "-40,-20,0", "--model-axes", "z,y,x"]
    # Half a sample would be an error of 0.3.
    assert error(solve("--velocity-model", "model.npy", *grid)[0], solve("--traveltimes", "times.npy")[0]) < 0.01
    done = survey.run(
        *survey.solve[:2], *survey.solve[4:], "--grid", "0,0,300", "--velocity-model", "model.npy", *grid, "--out", "no"
    )
    assert done.returncode == 2 and "focal point 0" in done.stderr
