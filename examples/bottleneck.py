"""A bottleneck in an adapting Wright-Fisher population: its size, its fluctuations and its diversity.

Every growth rate is lowered by 1.5% for 200 generations. Writes bottleneck.png and bottleneck_diversity.png.
"""

import numpy as np

import tunedwaves as tw

model = tw.Model(kernel=tw.Staircase(rate=1e-4, effect=0.01), offspring_variance=1)
speed = 6e-5
times = np.arange(0, 1201, 100)
# A time that stands twice in a table makes a jump.
control = ([0, 400, 400, 600, 600, 1200], [0, 0, -0.015, -0.015, 0, 0])

wave = tw.transient(model, speed=speed, control=control, times=times, order=2, rtol=1e-2)
lowest = wave.mean_size.argmin()
print(
    f"The mean size falls from {wave.mean_size[0]:.3g} to {wave.mean_size[lowest]:.3g} in generation "
    f"{times[lowest]}, and is {wave.mean_size[-1]:.3g} at the end."
)

labels = tw.diversity(model, speed=speed, control=control, times=times, rtol=1e-2)
undisturbed = tw.diversity(model, speed=speed, times=times, rtol=1e-2)
print(
    f"The heterozygosity of two equal labels falls from 0.25 to {labels.heterozygosity[-1]:.3g}; "
    f"in the steady wave it falls to {undisturbed.heterozygosity[-1]:.3g}."
)

wave.plot("bottleneck.png")
labels.plot("bottleneck_diversity.png")
