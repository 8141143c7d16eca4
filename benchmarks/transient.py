"""A pulse of the control: the cost of each order and tolerance, and the estimated and true errors."""

import time

import numpy as np

import tunedwaves as tw

MODEL = tw.Model(kernel=tw.Diffusion(1))


def _timed(order: int, rtol: float) -> tuple[tw.Transient, float]:
    start = time.process_time()
    wave = tw.transient(
        MODEL,
        speed=4,
        control=lambda t: np.sin(np.pi * t / 4) ** 2,
        times=[0, 2, 4],
        order=order,
        rtol=rtol,
        progress=False,
    )
    return wave, time.process_time() - start


def main() -> None:
    _timed(1, 1e-2)
    print("Diffusion at v = 4 under γ = sin²(πt/4). Errors are of ln N, against each order's tightest run.")
    print("order    rtol  unknowns  steps  CPU s  estimate  true error")
    for order, tolerances in ((1, (1e-2, 1e-4, 1e-6, 1e-9)), (2, (1e-2, 1e-4, 1e-6))):
        runs = [_timed(order, rtol) for rtol in tolerances]
        for rtol, (wave, seconds) in zip(tolerances, runs, strict=True):
            true = np.abs(wave.log_mean_size - runs[-1][0].log_mean_size).max()
            print(
                f"{order:5}  {rtol:6.0e}  {wave.unknowns:8}  {wave.steps:5}  {seconds:5.1f}  "
                f"{wave.errors['log_mean_size'].max():8.0e}  {f'{true:10.0e}' if true else ''}"
            )
