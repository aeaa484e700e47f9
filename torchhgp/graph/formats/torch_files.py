"""Recognise saved models and tensors, to say how to pass them. They are pickles, and are never opened."""

from pathlib import Path

from torchhgp.errors import InputError
from torchhgp.graph.formats import numpy_files, streams

MODEL_EXTENSIONS = (".pt", ".pth", ".ckpt", ".pkl", ".pickle", ".safetensors", ".onnx")

_LEGACY_MAGIC = b"\x80\x02\x8a\x0al\xfc\x9cF\xf9 j\xa8P\x19"  # `torch.save` began so before it used zip.
_NEVER_LOADED = "which torchhgp never loads, since a pickle can run any code"


def is_torch_file(path: Path) -> bool:
    """Whether `torch.save` or TorchScript wrote the file, whatever it is called."""
    start = streams.first_bytes(path)
    if start.startswith(numpy_files.ZIP_MAGIC):
        return any(name.endswith("/data.pkl") for name in numpy_files.zip_members(path))
    return start.startswith(_LEGACY_MAGIC)


def model_refusal(path: Path) -> InputError:
    """The error for a saved model that was given as a network."""
    return InputError(
        f"Cannot read {path}: it seems to be a saved model, {_NEVER_LOADED}. In Python, build the nn.Module, "
        "load its weights, and call torchhgp.partition(model, example_inputs=x). For the command line, save "
        'its graph first: torchhgp.from_module(model, x).save("net.npz"). Or export the model to NIR.'
    )


def refuse_tensor(path: Path) -> None:
    """Refuse a saved tensor that was given as an array of rates, spikes or parts."""
    if is_torch_file(path):
        raise InputError(
            f"Cannot read {path}: it is a PyTorch file, {_NEVER_LOADED}. Save the tensor with "
            'numpy.save("values.npy", tensor.numpy(force=True)).'
        )
