"""Every example operator under PyTorch and JAX, against its own result with NumPy."""

import os
import subprocess
import sys

import jax
import numpy as np
import pylops
import pytest
import torch

import opdemult as od
from opdemult.operators.base import bridges
from tests.helpers import snr
from tests.operators.test_contract import EXAMPLES
from tests.operators.test_devices import draw


@pytest.fixture(params=["kernels", "as on a GPU"])
def way(request, monkeypatch):
    if request.param == "as on a GPU":
        monkeypatch.setattr(bridges.Linear, "plain_way", lambda self, on_host: self.plain)


@pytest.mark.parametrize("name", EXAMPLES)
def test_pytorch_maps_a_batch_and_its_gradient_is_the_adjoint(name, way):
    op = EXAMPLES[name]("float64")
    models, weights = draw(op, 2), draw(op.H, 2)
    tensor = torch.tensor(models, requires_grad=True)
    result = op @ tensor
    assert snr(op @ models, result.numpy(force=True)) > 90
    result.backward(torch.tensor(weights))
    assert snr(op.H @ weights, tensor.grad.numpy(force=True)) > 90
    assert snr(op.H @ weights, torch.vmap(op.H.dot)(torch.tensor(weights)).numpy(force=True)) > 90


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_plain_operator_reads_no_value_of_a_tensor(name):
    op = EXAMPLES[name]("float32")
    for each in op, op.H:
        empty = torch.empty((3, *each.dims), device="meta")
        if op.is_plain:
            assert (result := each @ empty).is_meta and result.shape == (3, *each.dimsd)
        else:
            with pytest.raises((NotImplementedError, TypeError), match="meta"):
                each @ empty


@pytest.mark.parametrize("name", EXAMPLES)
def test_jax_compiles_a_mapped_gradient_of_the_plain_code(name, monkeypatch):
    monkeypatch.setattr(bridges.Linear, "plain_way", lambda self, on_host: self.plain)
    op = EXAMPLES[name]("float32")
    models, weights = draw(op, 2), draw(op.H, 2)

    def both(model, weight):
        result, transpose = jax.vjp(op.dot, model)
        return result, transpose(weight.conj())[0].conj()

    results, gradients = jax.jit(jax.vmap(both))(models, weights)
    assert isinstance(results, jax.Array) and results.dtype == op.dtype
    assert snr(op @ models, results) > 70 and snr(op.H @ weights, gradients) > 70
    # A table that the compilation left behind as a tracer would fail here.
    assert jax.eval_shape(op.H.dot, weights).shape == models.shape


@pytest.mark.parametrize("name", ["parabolic", "helix deconvolution", "product"])
def test_pytorch_has_second_and_forward_derivatives(name, way):
    op = EXAMPLES[name]("float64")
    model, step = torch.tensor(draw(op, 2))
    gradient = torch.func.grad(lambda model: (op @ model).square().sum() / 2)
    expected = op.H @ (op @ step.numpy())
    assert snr(expected, torch.func.jvp(gradient, (model,), (step,))[1]) > 90
    assert snr(expected, torch.func.vjp(gradient, model)[1](step)[0]) > 90


@pytest.mark.parametrize("name", ["parabolic", "helix deconvolution", "sum"])
def test_jax_has_them_too_with_and_without_jit(name):
    op = EXAMPLES[name]("float32")
    model, step = draw(op, 2)
    gradient = jax.grad(lambda model: ((op @ model) ** 2).sum() / 2)
    for curvature in lambda s: jax.jvp(gradient, (model,), (s,))[1], lambda s: jax.vjp(gradient, model)[1](s)[0]:
        for function in curvature, jax.jit(curvature):
            assert snr(op.H @ (op @ step), function(step)) > 90


def test_jax_calls_the_kernels_on_a_cpu_and_nothing_on_the_host_from_a_gpu():
    op = EXAMPLES["parabolic"]("float32")
    traced = jax.jit(op.dot).trace(draw(op))
    assert "callback" in traced.lower(lowering_platforms=("cpu",)).as_text()
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


ONE_CORE = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, opdemult as od
op = od.operators.FunctionOperator(np.flip, np.flip, (1000, 1000), (1000, 1000))
print(jax.jit(lambda x: jax.lax.fori_loop(0, 3, lambda _, x: x + op @ x, x))(np.ones(op.dims, "f4")).max())
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the cores cannot be chosen")
def test_a_compiled_call_of_the_kernels_ends_on_a_single_core():
    assert subprocess.check_output([sys.executable, "-c", ONE_CORE], text=True, timeout=120).strip() == "8.0"


@pytest.mark.parametrize("name", ["parabolic", "normal moveout", "helix deconvolution"])
def test_pytorch_compiles_around_an_operator(name):
    op = EXAMPLES[name]("float32")
    model = torch.tensor(draw(op), requires_grad=True)
    torch.compile(lambda model: (op @ model).square().sum() / 2, backend="aot_eager")(model).backward()
    assert snr(op.H @ (op @ draw(op)), model.grad) > 70


@pytest.mark.parametrize("make", [torch.tensor, jax.numpy.asarray])
def test_a_product_with_pylops_takes_tensors_and_weights_on_the_left_are_refused(make):
    radon = EXAMPLES["parabolic"]("float32")
    op, model = radon @ pylops.FirstDerivative(radon.dims, dtype="float32"), draw(radon)
    result = op @ make(model)
    assert type(result) is type(make(model)) and snr(op @ model, result) > 70
    with pytest.raises(TypeError, match="Diagonal"):
        make(draw(radon.H)) * radon
    assert snr(2 * (radon @ model), (make(2.0) * radon) @ make(model)) > 70


def test_a_table_first_used_for_inference_serves_training():
    op = od.operators.Diagonal(np.float32([1, 2, 3]))
    with torch.inference_mode():
        op @ torch.ones(3)
    model = torch.ones(3, requires_grad=True)
    (op @ model).sum().backward()
    assert model.grad.tolist() == [1, 2, 3]


def test_dividing_by_a_tensor_scales_or_names_the_solver():
    op = od.operators.Diagonal(np.arange(1.0, 4), (3,), dtype="float64")
    assert torch.allclose((op / torch.tensor(2.0)) @ torch.ones(3).double(), torch.tensor([0.5, 1, 1.5]).double())
    with pytest.raises(TypeError, match="least_squares"):
        op / torch.ones(3)
