"""Networks as ONNX files, against PyTorch on inputs that they were not exported for."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

import nfunroll as nf
from nfunroll.layers.exporting import onnx_graph
from tests.conftest import SMALL
from tests.dense import unimodular
from tests.layers.test_steered import TINY

pytestmark = [pytest.mark.torch_tools, pytest.mark.filterwarnings("ignore::nfunroll.DesignWarning")]
MANUAL = Path(__file__).parents[2] / "docs" / "tracking.md"


def run(path, **inputs):
    """Returns the outputs by name, with a complex waveform."""
    session = onnxruntime.InferenceSession(path)
    assert [each.name for each in session.get_inputs()] == list(inputs)
    real = {
        k: np.stack([v.real, v.imag], -1) if np.iscomplexobj(v) else v for k, v in inputs.items()
    }
    values = session.run(None, {name: np.float32(each) for name, each in real.items()})
    assert all(each.dtype == np.float32 for each in values)
    outputs = dict(zip([each.name for each in session.get_outputs()], values, strict=True))
    return outputs | {"waveform": outputs["waveform"] @ [1, 1j]}


def test_the_command_exports_a_tracker_that_the_manuals_loop_runs_without_pytorch(command):
    assert "ONNX Runtime is within" in command(
        "export checkpoint=track problem=track out=track.onnx"
    )
    (loop,) = re.findall(r"```py\n(.*?onnxruntime.*?)```", MANUAL.read_text("utf-8"), re.S)
    without_others = "import sys\nsys.modules.update(torch=None, nfunroll=None, onnx=None)\n"
    printed = subprocess.check_output([sys.executable, "-c", without_others + loop], text=True)
    levels = [float(level) for level in re.findall(r"(\S+) dB", printed)]
    assert len(levels) == 5 and max(levels) < -55

    foci = np.float32([[-48.5, 0.53, 0], [43.3, 2.58, 0]])  # whose delays are 55 samples apart
    problem = nf.load_problem("track").replace(target=[nf.Focus(*focus) for focus in foci.tolist()])
    result, outputs = (
        nf.solve(problem, "unrolled", checkpoint="track"),
        run("track.onnx", foci=foci),
    )
    np.testing.assert_allclose(outputs["waveform"], result.waveform, atol=1e-4)
    assert outputs["valid"] == 1 and result.metrics["requirements_met"]
    assert outputs["sidelobes_db"] == pytest.approx(result.metrics["focus_sidelobes_db"], abs=0.05)
    session = onnxruntime.InferenceSession("track.onnx")
    for wrong in (-foci, foci * np.float32([3, 1, 1]), foci + np.nan):
        assert session.run(["valid"], {"foci": wrong}) == [0]


@pytest.mark.parametrize("model", ["rho_gamma", "momentum", "general"])
def test_the_other_models_take_a_target_and_a_start(tmp_path, small, model):
    network, path = nf.UnrolledCyPMLI(2, model).eval(), tmp_path / "network.onnx"
    network.export(small, path)
    other, x0 = small.replace(target=[nf.Focus(-40, 0.05)]), unimodular((16, 24))
    outputs = run(path, target=other.target.numpy(), x0=x0)
    np.testing.assert_allclose(outputs["waveform"], network(other, x0).detach(), atol=1e-4)
    true_db = nf.measure(outputs["waveform"], other)["peak_weighted_over_main_lobe_db"]
    assert outputs["sidelobes_db"] == pytest.approx(true_db, abs=0.01) and outputs["valid"] == 1
    assert run(path, target=other.target.numpy(), x0=x0 * np.nan)["valid"] == 0


def test_a_links_data_are_inputs_in_both_formats(tmp_path):
    network = nf.UnrolledCyPMLI(2, loading="rms").eval()
    first, other = (nf.load_problem("isac", SMALL | {"link.seed": seed}) for seed in (0, 1))
    (link,), x0 = other.penalties, torch.tensor(unimodular((16, 24)), dtype=torch.complex64)
    inputs = {
        "target": other.target,
        "x0": x0,
        "link_channel": link.channel.cfloat(),
        "link_symbols": link.symbols.cfloat(),
    }
    for ending in ("onnx", "pt2"):
        network.export(first, tmp_path / f"network.{ending}")
    expected = network(other, x0).detach()
    found = run(
        tmp_path / "network.onnx", **{name: values.numpy() for name, values in inputs.items()}
    )
    np.testing.assert_allclose(found["waveform"], expected, atol=1e-4)
    program = torch.export.load(tmp_path / "network.pt2").module()
    torch.testing.assert_close(program(*inputs.values()), expected, atol=1e-4, rtol=0)


def test_a_quadratic_program_takes_its_matrix_and_gives_its_objective(tmp_path):
    network = nf.UnrolledCyPMLI(3, loading="eig").eval()
    first, other = (
        nf.load_problem("uqp", {"array.antennas": 12, "quadratic.seed": k}) for k in (0, 1)
    )
    network.export(first, tmp_path / "network.onnx")
    x0 = unimodular((12, 1))
    found = run(
        tmp_path / "network.onnx", x0=x0, quadratic_matrix=other.penalties[0].matrix.numpy()
    )
    expected = network(other, x0).detach()
    np.testing.assert_allclose(found["waveform"], expected, atol=1e-4)
    assert found["objective"] == pytest.approx(float(other.objective(expected)), rel=1e-4)


def test_a_file_that_disagrees_with_the_network_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(onnx_graph.Value, "conj", lambda value: value)
    monkeypatch.setattr(onnx_graph, "phasor", lambda angle: torch.exp(0.9j * angle))
    with pytest.raises(nf.InputError, match="differs by .* no file was written"):
        nf.UnrolledCyPMLI(1, "steered").eval().export(
            nf.load_problem("track", TINY), tmp_path / "a.onnx"
        )
    assert not list(tmp_path.iterdir())


def test_an_operator_with_no_onnx_form_is_refused_by_name(tmp_path, small):
    odd = nf.Penalty(lambda x: torch.special.i0(x.real).mean((1, 2)))
    with pytest.raises(nf.InputError, match="operator i0.*Export it as a .pt2"):
        nf.UnrolledCyPMLI(1, loading="rms").export(
            small.replace(penalties=[odd]), tmp_path / "a.onnx"
        )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("checkpoint=track problem=track out=a.txt", "ends in .onnx or .pt2"),
        ("checkpoint=track out=a.onnx", "Add problem="),
        ("checkpoint=track problem=track problem.array.antennas=8 out=a.onnx", "trained for 64"),
        ("checkpoint=track problem=track out=taken.onnx", "overwrite=true"),
    ],
)
def test_the_command_refuses_what_it_cannot_export(command, words, said):
    Path("taken.onnx").touch()
    assert said in command(f"export {words}", 2)
