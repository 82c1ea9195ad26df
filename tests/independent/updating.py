"""examples/wind.sel, frequencies.sel, proof-load.sel and partial-factors.sel, on grids and with SciPy."""

import numpy as np
from scipy import integrate, optimize, stats
from vibration import Array

GUSTS = np.array(
    [
        *(27.1, 24.6, 31.9, 26.3, 29.4, 23.8, 25.7, 35.2, 28.0, 26.9, 24.1, 30.6, 27.7),
        *(25.2, 33.0, 28.8, 22.9, 26.0, 29.9, 24.9, 27.4, 38.1, 25.5, 31.1, 28.3),
    ]
)


def lognormal_at(score: Array | float, mean: float, cov: float) -> Array:
    variance = np.log1p(cov**2)
    return np.asarray(mean * np.exp(np.sqrt(variance) * score - variance / 2))


def gumbel_of(mean: float, cov: float) -> tuple[float, float]:
    """The location and the scale."""
    scale = mean * cov * np.sqrt(6) / np.pi
    return mean - np.euler_gamma * scale, scale


def wind() -> None:
    print("fitted 50-year wind", stats.gumbel_r.ppf(0.98, *stats.gumbel_r.fit(GUSTS)))
    location, scale = np.meshgrid(np.linspace(15, 40, 1500), np.linspace(0.5, 10, 1500))
    weights = np.exp(sum(stats.gumbel_r.logpdf(gust, location, scale) for gust in GUSTS))
    exceeds = -np.expm1(50 * stats.gumbel_r.logcdf(55, location, scale))
    print("above 55 in 50 years", np.average(exceeds, weights=weights))
    levels = stats.gumbel_r.ppf(0.98, location, scale)
    print("5% and 95%", np.quantile(levels, [0.05, 0.95], weights=weights, method="inverted_cdf"))


def frequencies() -> None:
    """Damping in proportion to stiffness leaves the undamped frequencies as they are."""
    u1, u2 = np.meshgrid(np.linspace(-5, 5, 3000), np.linspace(-5, 5, 3000))
    k1, k2 = lognormal_at(u1, 6e7, 0.4), lognormal_at(u2, 4e7, 0.4)
    half_trace, determinant = ((k1 + k2) / 5e4 + k2 / 4e4) / 2, k1 * k2 / (5e4 * 4e4)
    weights = np.exp(-(u1**2 + u2**2) / 2)
    for sign, measured in [(-1, 3.2), (1, 9.0)]:
        frequency = np.sqrt(half_trace + sign * np.sqrt(half_trace**2 - determinant)) / (2 * np.pi)
        weights *= stats.norm.pdf(measured, frequency, 0.01 * frequency)
    print("the lower storey is the stiffer", np.average(k1 > k2, weights=weights))


def proof_load() -> None:
    location, scale = gumbel_of(950, 0.1)
    strength = stats.lognorm(np.sqrt(np.log1p(0.04)), scale=2400 / np.sqrt(1.04))

    def after(proof: float) -> float:
        grid = np.linspace(proof, 6000, 200_001)
        fails = strength.pdf(grid) * stats.gumbel_r.sf(grid, location + scale * np.log(30), scale)
        return float(integrate.simpson(fails, x=grid) / strength.sf(proof))

    needed = optimize.brentq(lambda proof: after(proof) - stats.norm.sf(3.8), 1200, 2600)
    print("before, after, and the load for 3.8", after(1), after(1800), needed)


def partial_factors() -> None:
    location, scale = gumbel_of(1, 0.25)
    size = 1.425 / lognormal_at(stats.norm.ppf(0.05), 1, 0.08)

    def margin(u: Array) -> list[float]:
        live = stats.gumbel_r.isf(stats.norm.sf(u[2]), location, scale)
        load = 0.5 * (1 + 0.1 * u[1]) + 0.5 * live / stats.gumbel_r.ppf(0.9, location, scale)
        return [float(size * lognormal_at(u[0], 1, 0.08) - load)]

    def square(u: Array) -> float:
        return float(u @ u)

    on_surface = optimize.NonlinearConstraint(margin, 0, 0)
    point = optimize.minimize(square, np.zeros(3), method="SLSQP", constraints=on_surface, tol=1e-13).x
    print("alpha of R, G and Q", -point / np.linalg.norm(point))


if __name__ == "__main__":
    wind()
    frequencies()
    proof_load()
    partial_factors()
