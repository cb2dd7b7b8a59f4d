"""What the two Monte Carlo studies share: the command line, the runs and the figure."""

import argparse
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np

import arivc
import systems


def arguments(description, figure):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few small sizes and runs, in seconds")
    parser.add_argument("--runs", type=int, help="runs at each size (default: 300 as in the paper, or 10 if quick)")
    parser.add_argument("--figure", default=figure, help="where to save the figure (default: %(default)s)")
    given = parser.parse_args()
    given.runs = given.runs or (10 if given.quick else 300)
    return given


def mean_square_errors(record, truth, estimators, sizes, runs):
    """For each estimator, the MSE of each parameter as (sizes, parameters). Starts lie within 5 % of the truth."""
    warnings.simplefilter("ignore", arivc.ConvergenceWarning)
    rng, seconds = np.random.default_rng(0), dict.fromkeys(estimators, 0.0)
    errors = {name: np.full((len(sizes), runs, len(truth)), np.nan) for name in estimators}
    for row, run in np.ndindex(len(sizes), runs):
        data, start = record(rng, sizes[row]), systems.perturbed(rng, truth, 0.05)
        for name, estimator in estimators.items():
            started = time.perf_counter()
            result = estimator(data, start)
            seconds[name] += time.perf_counter() - started
            if result.converged:
                errors[name][row, run] = systems.factored_beta(result.model) - truth
    for name, own in errors.items():
        scaled = np.array2string(sizes[-1] * np.nanmean(own[-1] ** 2, axis=0), precision=3, max_line_width=200)
        print(f"{name}: {own[..., 0].size} fits in {seconds[name]:.1f} s, {np.isnan(own[..., 0]).sum()} failed")
        print(f"  N x MSE at N = {sizes[-1]}: {scaled}")
    return {name: np.nanmean(own**2, axis=1) for name, own in errors.items()}


def draw(panels, sizes, errors, labels):
    """One panel for each parameter; `labels` names them by their place in beta."""
    for axes, (index, label) in zip(panels, labels.items(), strict=True):
        for name, own in errors.items():
            axes.loglog(sizes, own[:, index], label=name)
        axes.set(xlabel="samples", ylabel=f"MSE of {label}")
        axes.grid(alpha=0.3)
    panels[0].legend()


def save(figure, path):
    figure.savefig(path, dpi=90)
    plt.close(figure)
    print(f"saved {path}")
