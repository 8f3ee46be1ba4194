"""A cluster: a depth image by workers that run inside Dask's."""

import tempfile
from typing import Any

import matplotlib.pyplot as plt
from distributed import Client, LocalCluster

import redatum

model = {
    "velocity": 2400,
    "depths": [80, 220, 500],
    "densities": [1000, 2600, 1000, 1600],
    "survey": {"nx": 27, "ny": 27, "spacing": 32, "nt": 90, "dt": 0.008, "fmax": 44},
}
settings: dict[str, Any] = {"grid": [0, 0, (300, 560, 5)], "velocity": 2400, "wavelet": "ricker:16", "window_taper": 2}

if __name__ == "__main__":
    # Any other cluster of Dask serves, such as one of dask-jobqueue. All its machines must see the folder.
    dask = LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with (
        dask,
        Client(dask) as client,
        redatum.start_on_dask(client) as cluster,
        tempfile.TemporaryDirectory() as folder,
    ):
        kernel = redatum.synth(model, out=f"{folder}/kernel.zarr", scheduler=cluster)
        images = {
            "Single scattering": redatum.image(kernel, single_scattering=True, edge_taper=200, **settings).image,
            "Marchenko": redatum.image(kernel, edge_taper=200, **settings).image,
        }

    figure, axis = plt.subplots(figsize=(7, 3.5), layout="constrained")
    for name, image in images.items():
        image.sel(x=0, y=0).plot(ax=axis, label=name)
    axis.axvline(500, color="grey", linestyle=":", label="The only reflector")
    axis.set_title("The image below the middle of the survey")
    axis.legend()
    figure.savefig("on_a_cluster.png", dpi=80)
