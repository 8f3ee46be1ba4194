"""segyio writes what we read, and reads what we write."""

import gzip
import pickle
import shutil

import numpy as np
import pytest
import scipy.io
import segyio
from shots import UTM, F, error, every_pair, kernel_of, open_store, write

PAIRS = every_pair(20)
BY_RECEIVER = [(source, receiver) for receiver, source in PAIRS]


def prepare(survey, *words):
    answer = survey.ok("prepare", *words, "--fmax", 60, "--out", "kernel", "--overwrite")
    return answer, open_store(survey.folder / "kernel")


def positions(store, role):
    return np.stack([store[f"{role}_{axis}"] for axis in "xyz"], axis=1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ibm.sgy", {"code": 1}),
        ("ieee.segy", {"endian": "little"}),
        ("shots.su", {"endian": "little"}),
        ("big.su", {}),
        ("feet.sgy", {"feet": True, "scalar": -10000}),
        ("whole.sgy", {"scalar": 0}),
        ("fives.sgy", {"scalar": 5}),
        ("receivers.sgy", {"pairs": BY_RECEIVER}),
    ],
)
def test_every_encoding_gives_the_kernel_of_the_npy(survey, name, options):
    survey.ok(*survey.prepare, "--out", "npy")
    write(survey.folder / name, survey.traces, survey.stations, **options)
    answer, store = prepare(survey, name)
    assert error(store["kernel"], open_store(survey.folder / "npy")["kernel"]) < 3e-6
    np.testing.assert_allclose(positions(store, "source"), survey.stations, atol=1e-4)
    assert answer["coverage"] == 1


def test_a_file_for_each_shot_keeps_its_centimetres(survey):
    for shot in range(20):
        path = survey.folder / f"shots/shot{shot}.SGY"
        write(path, survey.traces, survey.stations + UTM, PAIRS[20 * shot :][:20], code=1 + shot % 2 * 4)
    (survey.folder / "shots/notes.txt").write_text("observer's log")
    for words in (["shots"], sorted(survey.folder.glob("shots/*.SGY"))):
        _, store = prepare(survey, *words)
        assert error(store["kernel"], kernel_of(survey.traces)) < 1e-6
        np.testing.assert_allclose(positions(store, "receiver"), survey.stations + UTM, atol=1e-6, rtol=0)


def test_shuffled_traces_and_sources_beside_their_receivers(survey):
    pairs = [PAIRS[index] for index in np.random.default_rng(2).permutation(400)]

    def beside(source, _):
        return {F.SourceX: round(100 * survey.stations[source, 0]) + 120}

    write(survey.folder / "a.sgy", survey.traces, survey.stations, pairs, edit=beside)
    _, store = prepare(survey, "a.sgy")
    order = list(dict.fromkeys(receiver for _, receiver in pairs))
    assert error(store["kernel"], kernel_of(survey.traces[order][:, order])) < 1e-6
    survey.ok(*survey.solve, "--grid", "0,0,200", "--out", "greens")
    _, store = prepare(survey, "a.sgy", "--stations", "stations.npy", "--keep-every", 3, "--weights", 500)
    assert error(store["kernel"], kernel_of(survey.traces[::3, ::3])) < 1e-6


def test_wandering_receivers_need_a_tolerance(survey):
    def wander(source, receiver):
        return {F.GroupY: round(100 * survey.stations[receiver, 1]) + 11 * source}

    write(survey.folder / "a.sgy", survey.traces, survey.stations, edit=wander)
    assert "--match-tolerance" in survey.run("prepare", "a.sgy", "--out", "kernel").stderr
    assert error(prepare(survey, "a.sgy", "--match-tolerance", 3)[1]["kernel"], kernel_of(survey.traces)) < 1e-6


def test_a_line_at_any_azimuth_has_lengths_for_weights(survey):
    line = UTM + np.arange(20)[:, None] * [7.5, -10, 0]
    write(survey.folder / "a.sgy", survey.traces, line)
    answer, store = prepare(survey, "a.sgy")
    assert answer["dimensions"] == 2 and error(store["kernel"], kernel_of(survey.traces, 12.5)) < 1e-6


def test_gaps_are_zeros_or_come_from_reciprocity(survey):
    traces = survey.traces.copy()
    traces[9, 2] = 0
    pairs = [pair for pair in PAIRS if pair[0] != 7 and pair != (0, 1)]
    dead = {(3, 4): {F.TraceIdentificationCode: 2}}
    write(survey.folder / "a.sgy", traces, survey.stations, pairs, edit=lambda *pair: dead.get(pair))
    traces[7] = traces[0, 1] = traces[3, 4] = 0
    filled = np.where(traces.any(axis=-1, keepdims=True), traces, traces.swapaxes(0, 1))
    for words, wanted, missing in (([], traces, 23), (["--fill-reciprocal"], filled, 1)):
        answer, store = prepare(survey, "a.sgy", *words)
        order = [survey.stations.tolist().index(station) for station in positions(store, "source").tolist()]
        assert error(store["kernel"], kernel_of(wanted[order][:, order])) < 1e-6
        assert (answer["traces_missing"], answer["coverage"]) == (missing, 1 - missing / 400)


@pytest.mark.parametrize("delays", [(40, 40), (-20, 8), (6, -1)])
def test_the_delay_puts_each_trace_at_its_time(survey, delays):
    def pulse(milliseconds):
        return np.exp(-(((milliseconds - 200) / 16) ** 2))

    traces = np.array([[pulse(delays[source % 2] + 4 * np.arange(101))] * 20 for source in range(20)])
    write(survey.folder / "a.sgy", traces, survey.stations, edit=lambda s, _: {F.DelayRecordingTime: delays[s % 2]})
    _, store = prepare(survey, "a.sgy", "--fft-length", 256)
    assert error(store["kernel"], kernel_of(np.tile(pulse(4 * np.arange(101)), (20, 20, 1)), length=256)) < 1e-4


def test_the_time_scalar_of_revision_0_is_applied_as_segyio_does(survey):
    times = {F.DelayRecordingTime: 400, F.ScalarTraceHeader: -10}
    write(survey.folder / "a.sgy", survey.traces, survey.stations, edit=lambda *_: times)
    with segyio.open(survey.folder / "a.sgy", ignore_geometry=True) as file:
        assert file.bin[segyio.BinField.SEGYRevision] == 0
        late = np.pad(survey.traces, [(0, 0), (0, 0), (round(file.samples[0] / 4), 0)])
    assert error(prepare(survey, "a.sgy", "--fft-length", 256)[1]["kernel"], kernel_of(late, length=256)) < 1e-6


@pytest.mark.parametrize("kind", ["noise", "wavelets", "spikes", "counts"])
def test_a_wrong_format_code_is_doubted_in_any_direction_and_a_true_one_never(survey, kind):
    phase = (np.pi * 25 * 0.004 * (np.arange(101) - 50 - 1e4 * survey.traces[..., :1])) ** 2
    traces = {
        "noise": survey.traces,
        "wavelets": (1 - 2 * phase) * np.exp(-phase),
        "spikes": np.where(np.arange(101) % 40 == 9, 0.15 + survey.traces, 0),
        "counts": np.round(1e6 * survey.traces),
    }[kind]
    names = {1: "ibm", 5: "ieee"} | ({2: "int32"} if kind == "counts" else {})
    for true, name in names.items():
        write(survey.folder / "a.sgy", traces, survey.stations, code=true)
        for claimed in [true] if kind == "spikes" else names:
            with open(survey.folder / "a.sgy", "r+b") as file:
                file.seek(3224)
                file.write(claimed.to_bytes(2, "big"))
            log = survey.run("info", "a.sgy", "--quick").stderr
            assert ("--format" not in log) if claimed == true else (f"--format {name}" in log), (true, claimed, log)


def test_other_formats_are_named_with_a_way_to_convert_them(survey):
    folder, traces = survey.folder, survey.traces.astype("f4")
    write(folder / "shots/a.sgy", traces, survey.stations)
    (folder / "a.sgy.gz").write_bytes(gzip.compress((folder / "shots/a.sgy").read_bytes()))
    for kind in ("tar", "zip"):
        shutil.make_archive(folder / "a", kind, folder / "shots")
    (folder / "a.pkl").write_bytes(pickle.dumps(traces))
    with scipy.io.netcdf_file(folder / "a.nc", "w") as file:
        file.createDimension("sample", traces.size)
        file.createVariable("traces", "f", ("sample",))[:] = traces.ravel()
    np.savetxt(folder / "a.txt", traces[0])
    traces.tofile(folder / "a.bin")
    traces.astype(">f4").tofile(folder / "bare.su")
    np.full((50, 60), 1500, "f4").tofile(folder / "water.dat")
    for name, words in {
        "a.sgy.gz": ["gzip", "gunzip"],
        "a.tar": ["tar archive", "tar xf"],
        "a.zip": ["zip archive", "unzip"],
        "a.pkl": ["pickle", "numpy.save"],
        "a.nc": ["netCDF", "to_zarr"],
        "a.txt": ["text file", "loadtxt"],
        "a.bin": ["raw floats", "fromfile"],
        "bare.su": ["raw floats", "suaddhead"],
        "water.dat": ["raw floats"],
    }.items():
        done = survey.run("prepare", name, "--out", "kernel")
        assert done.returncode == 2 and all(word in done.stderr for word in [name, *words]), done.stderr


def test_tables_and_flags_stand_in_for_headers(survey):
    def elsewhere(source, receiver):
        (sx, sy, _), (gx, gy, _) = survey.stations[[source, receiver]].astype(int)
        return {F.CDP_X: sx, F.CDP_Y: sy, F.INLINE_3D: gx, F.CROSSLINE_3D: gy}

    write(survey.folder / "a.sgy", survey.traces, 0 * survey.stations, BY_RECEIVER, dt=1000, edit=elsewhere)
    tables = ["--sources", "stations.npy", "--receivers", "stations.npy", "--axes", "receiver,source,time"]
    for words in (tables, ["--header", "sx=181,sy=185,gx=189,gy=193", "--coordinate-scalar", 1]):
        assert error(prepare(survey, "a.sgy", "--dt", 0.004, *words)[1]["kernel"], kernel_of(survey.traces)) < 1e-6


def test_bad_files_are_refused_with_the_file_the_trace_and_the_flag(survey):
    def save(name, **options):
        write(survey.folder / name, survey.traces, options.pop("stations", survey.stations), **options)
        return bytearray((survey.folder / name).read_bytes())

    whole = save("a.sgy")
    (survey.folder / "cut.sgy").write_bytes(whole[:-100])
    whole[3500], whole[3268:3272], whole[3220:3222], whole[3714:3716] = 2, b"\x7f\xff\xff\xff", b"\xff\xff", b"\xff\xff"
    (survey.folder / "absurd.sgy").write_bytes(whole)
    save("slow.sgy", dt=8000)
    save("zeros.sgy", stations=0 * survey.stations)
    save("twice.sgy", pairs=[*PAIRS, PAIRS[11]])
    save("degrees.sgy", edit=lambda *_: {F.CoordinateUnits: 3})
    survey.traces[1, 2, 50] = np.nan
    save("nan.sgy")
    for files, words in [
        (["cut.sgy"], ["trace 400", "--samples"]),
        (["absurd.sgy"], ["trace 1 ", "--samples"]),
        (["a.sgy", "slow.sgy"], ["trace 1 of slow.sgy", "0.008", "--dt"]),
        (["zeros.sgy"], ["trace 2 ", "zero", "--header", "--sources"]),
        (["twice.sgy"], ["trace 12 of twice.sgy and trace 401 of twice.sgy"]),
        (["degrees.sgy"], ["trace 1 ", "--units"]),
        (["nan.sgy"], ["trace 23 of nan.sgy", "sample 50"]),
    ]:
        done = survey.run("prepare", *files, "--out", "kernel", through=["prlimit", f"--data={256 << 20}"])
        assert done.returncode == 2 and all(word in done.stderr for word in files + words), done.stderr
        assert not (survey.folder / "kernel").exists()


def test_info_tells_what_was_detected_and_what_it_would_make(survey):
    write(survey.folder / "a.sgy", survey.traces, survey.stations, code=1, endian="little")
    info = survey.ok("info", "a.sgy", "--fmax", 60, "--map", "map.png")
    assert (info["format"], info["byte_order"], info["traces"], info["dt"]) == ("ibm", "little", 400, 0.004)
    assert info["rms"] == pytest.approx(np.sqrt(np.mean(survey.traces**2)), rel=1e-5)
    assert info["kernel"]["bytes"] == prepare(survey, "a.sgy")[1]["kernel"].nbytes
    assert (survey.folder / "map.png").read_bytes().startswith(b"\x89PNG")
    write(survey.folder / "a.sgy", survey.traces, survey.stations)
    assert "--format ieee" not in survey.run("info", "a.sgy").stderr
    with segyio.open(survey.folder / "a.sgy", "r+", ignore_geometry=True) as file:
        file.bin.update(format=1)
    assert "--format ieee" in survey.run("info", "a.sgy").stderr


@pytest.mark.parametrize(("field", "start"), [("g_minus", 0), ("f_plus", -400)])
def test_exports_have_the_samples_and_the_headers(survey, field, start):
    np.save(survey.folder / "stations.npy", survey.stations + UTM)
    np.save(survey.folder / "points.npy", points := UTM + [[10, 5, 200], [20.25, 5, 210]] * np.ones((2, 1)))
    survey.ok(*survey.prepare, "--out", "kernel")
    survey.ok(*survey.solve, "--out", "greens", "--points", "points.npy", "--save", "g_minus,f_plus")
    wanted = open_store(survey.folder / "greens")[field].values
    for name in ("a.npy", "a.sgy", "a.su"):
        survey.ok("export", "greens", "--field", field, "--out", name)
        assert "--overwrite" in survey.run("export", "greens", "--out", name).stderr
    np.testing.assert_array_equal(np.load(survey.folder / "a.npy"), wanted)
    for name, opener, endian in (("a.sgy", segyio.open, "big"), ("a.su", segyio.su.open, "little")):
        with opener(survey.folder / name, ignore_geometry=True, endian=endian) as file:
            np.testing.assert_array_equal(file.trace.raw[:].reshape(wanted.shape), wanted)
            np.testing.assert_allclose(file.samples, start + 4 * np.arange(wanted.shape[-1]))
            last = file.header[39]
            assert (last[F.FieldRecord], last[F.TraceNumber], last[F.offset]) == (2, 20, 92)
            assert last[F.SourceGroupScalar] == last[F.ElevationScalar] == -100
            found = [last[key] / 100 for key in (F.SourceX, F.SourceY, F.SourceDepth, F.GroupX, F.GroupY)]
            np.testing.assert_allclose(found, [*points[1], *(UTM + survey.stations[19])[:2]], atol=1e-3, rtol=0)
            assert name == "a.su" or field.upper().encode() in bytes(file.text[0])


def test_an_exported_kernel_gives_its_traces_again(survey):
    survey.ok(*survey.prepare[:4], *survey.prepare[6:], "--fmax", 125, "--out", "whole")
    survey.ok("export", "whole", "--out", "again.sgy")
    assert error(prepare(survey, "again.sgy")[1]["kernel"], kernel_of(survey.traces)) < 1e-6
