"""On awkward spectra and limits, every route to a ratio gives the same one."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import direct_ratio
from typer.testing import CliRunner

import pbhinfer as pbh
from pbhinfer.cli import app

SOLVER = pbh.PeaksTheory()
KINDS = {
    "bump": lambda x, width: np.exp(-0.5 * (x / width) ** 2),
    "plateau": lambda x, width: 0.6 / (1 + np.exp(-4 * x)) / (1 + np.exp(4 * (x - 3 * width))),
    "edge": lambda x, width: np.exp(3 * np.minimum(x, 0)) * (x < width / 2),
    "oscillation": lambda x, width: np.exp(-0.5 * (x / width) ** 2) * (1 + 0.8 * np.cos(25 * x / width)),
}


def awkward(seed):
    """One to three tables, far enough apart not to touch, and a limit on each one's tail or bulk."""
    random = np.random.default_rng(seed)
    slots = random.permutation([(3, 4.5), (10, 12), (18, 20)])[: 1 + seed % 3]
    parts, limits = [], []
    for number, slot in enumerate(slots):
        x, width = np.linspace(-4, 5, 1500), random.uniform(0.25, 0.8)
        power = KINDS[random.choice(list(KINDS))](x, width) * 10 ** random.uniform(-1.75, -1.1)
        parts.append(
            pbh.Tabulated(10 ** random.uniform(*slot) * np.exp(x), np.where(np.abs(x - 0.5) < 4.4, power, 0))
        )
        alone = SOLVER.solve(parts[-1])
        mass = alone.peak_mass * np.geomspace(1e-8, 1e4, 600)
        seen = mass[alone.mass_function(mass) > 1e-11]
        for side, start in (
            ("a", random.choice(seen) if seen.size else mass[300]),
            ("b", seen[-1] if seen.size else mass[400]),
        ):
            masses = start * np.cumprod([1, *10 ** random.uniform(0.02, 1, 2)])
            limits.append(pbh.Constraint(masses, 10 ** random.uniform(-11, -1, 3), f"limit{number}{side}"))
    return parts, limits


def joined(parts):
    k = np.sort(np.concatenate([part.rows for part in parts]))
    return pbh.Tabulated(k, sum(part(k) for part in parts))


def close(expected, limit, rel):
    """Nothing is promised of an f below 1e-15."""
    return pytest.approx(expected, rel=rel, abs=max(3e-15 / limit.f_max.min(), 1e-6))


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 36))]
)
@pytest.mark.cautions(
    "is above 1",
    "PBHs between",
    "come to dominate",
    "FIRAS",
    "untested",
    "of f_tot lies below",
    "too far apart",
)
def test_every_route_to_a_ratio_agrees(seed, tmp_path, monkeypatch, here):
    parts, limits = awkward(seed)
    table = joined(parts)
    solver, result = pbh.PeaksTheory(family=table), SOLVER.solve(table)
    ratios = {limit.name: limit.ratio(result) for limit in limits}
    for limit in limits:
        assert ratios[limit.name] == close(direct_ratio(result, limit), limit, 0.02)
        assert ratios[limit.name] == close(
            sum(limit.ratio(SOLVER.solve(part)) for part in parts), limit, 0.03
        )

    monkeypatch.chdir(tmp_path)
    np.savetxt("pk.txt", np.column_stack([table.rows, table(table.rows)]), header="k[1/Mpc] P_R")
    for limit in limits:
        np.savetxt(f"{limit.name}.txt", np.column_stack([limit.mass, limit.f_max]), header="mass[Msun] f_max")
    flags = [f"--constraint={limit.name}.txt" for limit in limits]
    data = json.loads(
        CliRunner().invoke(app, ["abundance", "--json", "--no-firas", "--spectrum=pk.txt", *flags]).stdout
    )
    scanned = pbh.scan(solver, limits, firas=False, amplitude=table.amplitude)
    for limit in limits:
        assert data["ratios"][limit.name] == close(ratios[limit.name], limit, 0.01)
        assert scanned.ratios[limit.name] == close(ratios[limit.name], limit, 0.01)
    assert data["excluded"] == scanned.excluded == (max(result.f_today, *ratios.values()) > 1)

    curve = pbh.exclude(solver, limits, k_star=[table.k_star], executor=here)
    assert (curve.amplitude[0], curve.binding[0]) == (
        pytest.approx(data["max_amplitude"], rel=1e-3),
        data["binding"],
    )
    edge = SOLVER.solve(table.with_amplitude(curve.amplitude[0]))
    text = (
        '[spectrum]\ntable = "pk.txt"\n[model]\nexact = true\n[priors]\namplitude = { uniform = [1e-3, 1] }\n'
    )
    text += "".join(f'[[constraints]]\nfile = "{limit.name}.txt"\n' for limit in limits)
    (tmp_path / "run.toml").write_text(text)
    ln_l = pbh.Analysis.read("run.toml").log_likelihood([curve.amplitude[0] * (1 - 1e-5)])
    expected = -(1.959964**2) / 2 * sum(direct_ratio(edge, limit) ** 2 for limit in limits)
    assert ln_l == pytest.approx(expected, rel=0.05, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 124))
@pytest.mark.cautions(
    "is above 1",
    "come to dominate",
    "FIRAS",
    "untested",
    "of f_tot lies below",
    "too far apart",
    "no limit is reached",
)
def test_emulator_gives_the_solvers_ratios_on_awkward_spectra(seed):
    parts, limits = awkward(seed)
    table, physics = joined(parts), pbh.Physics(qcd=seed % 5 == 0)
    with ThreadPoolExecutor(1) as executor:
        box, solver = (
            {"amplitude": [table.amplitude / 10, table.amplitude * 1.5]},
            pbh.PeaksTheory(physics=physics),
        )
        try:
            emulator = pbh.emulate(solver, table, box, accuracy={"validation_points": 30}, executor=executor)
        except pbh.InputError as error:  # f_tot has a kink where one bump overtakes another
            assert len(parts) > 1 and "cannot be learned" in str(error)
            return
        amplitude = table.amplitude * np.array([0.55, 0.8, 1.0, 1.3])
        found, exact = (
            pbh.scan(m, limits, amplitude=amplitude, executor=executor) for m in (emulator, emulator.solver)
        )
        curves = [
            pbh.exclude(m, limits, k_star=[table.k_star], executor=executor)
            for m in (emulator, emulator.solver)
        ]
    result = emulator.predict(amplitude=amplitude[2])
    for limit in limits:
        assert found.ratios[limit.name] == close(exact.ratios[limit.name], limit, 0.12)
        assert limit.ratio(result) == close(direct_ratio(result, limit), limit, 0.12)
    if curves[1].amplitude[0] < box["amplitude"][1]:
        assert curves[0].amplitude == pytest.approx(curves[1].amplitude, rel=0.003)
