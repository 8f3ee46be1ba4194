"""Double focusing of data that is 30% too weak: the plain form leaves multiples, and the adaptive one removes them."""

import warnings

import matplotlib.pyplot as plt

import redatum

model = {
    "velocity": 2400,
    "depths": [80, 280, 640, 760],
    "densities": [1000, 2600, 1000, 1600, 1000],
    "survey": {"nx": 101, "ny": 1, "spacing": 20, "nt": 300, "dt": 0.004, "fmax": 58},
}
kernel = redatum.synth(model)

# Each step warns of the wrong scale, which is meant here.
warnings.simplefilter("ignore", redatum.RedatumWarning)
fields = "g_minus,g_plus,g0_minus,direct,f_plus"
greens = redatum.marchenko(
    kernel, grid="-400:400:20,440", velocity=2400, wavelet="ricker:20", scale=0.7, save=fields, tune=True
)

figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
for axis, title, adaptive in zip(axes, ["Plain", "Adaptive"], [False, True], strict=True):
    local = redatum.mdd(greens, double_focusing=True, adaptive=adaptive, sources_at=[[0, 440]])
    gather = local.reflectivity[0].sel(time=slice(0, 0.6))
    clip = 0.6 * float(abs(gather).max())
    gather.plot(ax=axis, x="point_x", y="time", yincrease=False, vmax=clip, cmap="RdBu_r", add_colorbar=False)
    axis.set_title(title)
figure.savefig("double_focusing.png", dpi=80)
