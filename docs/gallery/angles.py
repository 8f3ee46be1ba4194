"""An angle gather below a strong overburden. A density contrast reflects every angle alike."""

import matplotlib.pyplot as plt

import redatum

model = {
    "velocity": 2400,
    "depths": [80, 280, 640, 760],
    "densities": [1000, 2600, 1000, 1600, 1000],
    "survey": {"nx": 131, "ny": 1, "spacing": 20, "nt": 170, "dt": 0.008, "fmax": 58},
}
greens = redatum.marchenko(redatum.synth(model), grid="-600:600:20,440", velocity=2400, wavelet="ricker:20", tune=True)
local = redatum.mdd(greens, sources_at=[[0, 440]], tune=True)
# What the survey does not light up is NaN.
gather = redatum.angles(local, velocity=2400).angle_gather[0]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.set_facecolor("lightgrey")
gather.sel(depth=slice(500, 950)).plot(ax=left, x="angle", y="depth", yincrease=False, cmap="RdBu_r")
gather.sel(depth=640).plot(ax=right, marker="o", label="Found")
right.axhline((1600 - 1000) / (1600 + 1000), color="black", label="Exact")
left.set_title("The angle gather")
right.set(title="The reflector at 640 m", ylim=(0, 0.3))
right.legend()
figure.savefig("angles.png", dpi=80)
