"""Run a network's file, with LiteRT for TFLite and ONNX Runtime for ONNX."""

import os
import re
import threading
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from skwind._runtime.extras import MissingExtraError, require

_TFLITE_SIGNATURE = b"TFL3"  # at byte 4 of the file
# As Perch 2 and BirdNET 3 name it, in any case.
_EMBEDDING_NAME = re.compile(r"embeddings?(_out)?", re.IGNORECASE)
# The protobuf encoding of the key "location" in a tensor's external_data, and then the length of
# its value as a varint. ONNX Runtime does not list these files, and needs no parser installed.
_ONNX_LOCATION = re.compile(rb"\x0a\x08location\x12([\x80-\xff]?[\x00-\x7f])")


class Runtime(Protocol):
    """A loaded network that takes samples."""

    input_shape: tuple[int | None, ...]
    """None stands for a size that may vary."""
    output_names: list[str]

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """The output for one input, which is of the right shape."""


def is_tflite(content: bytes) -> bool:
    """Whether a file that starts with these bytes is a TFLite network."""
    return content[4:8] == _TFLITE_SIGNATURE


def tflite_model(content: bytes | bytearray) -> Any:
    """A TFLite file's flatbuffer, whose arrays are views of ``content``."""
    schema = require("ai_edge_litert.schema_py_generated", "A TFLite network", "birdnet")
    return schema.Model.GetRootAs(content, 0)


def external_weights(path: str) -> tuple[str, ...]:
    """The paths at which an ONNX network says that its weights lie, in its own order."""
    if not path.lower().endswith(".onnx"):
        return ()
    content = Path(path).read_bytes()
    files = []
    for entry in _ONNX_LOCATION.finditer(content):
        length = sum((byte & 0x7F) << (7 * place) for place, byte in enumerate(entry[1]))
        name = content[entry.end() : entry.end() + length].decode(errors="replace")
        files.append(os.path.join(os.path.dirname(path), name))
    return tuple(dict.fromkeys(files))


def load_runtime(path: str, content: bytes, output: int | str | None) -> Runtime:
    """Load the ``content`` of the file at ``path``, to give this ``output``."""
    if not is_tflite(content) and not path.lower().endswith(".onnx"):
        raise ValueError(
            f"{path} is neither a TFLite nor an ONNX network; give a .tflite or .onnx file."
        )
    try:
        return _TFLite(content, output) if is_tflite(content) else _Onnx(path, output)
    except MissingExtraError:
        raise
    except Exception as error:  # Each runtime has exceptions of its own.
        cause = str(error).strip().rstrip(".")
        raise ValueError(f"{path}: the network cannot be used: {cause}.") from error


class _TFLite:
    def __init__(self, content: bytes, output: int | str | None) -> None:
        litert = require("ai_edge_litert.interpreter", "A TFLite network", "birdnet")
        model = tflite_model(content)
        self.output_names = _tflite_output_names(model)
        tensor_names = _tensor_names(model)
        if output in tensor_names:
            content, number = _with_first_output(content, tensor_names.index(output)), 0
        else:
            number = _choose(self.output_names, output)
        self._interpreter = litert.Interpreter(model_content=content, num_threads=1)
        inputs = self._interpreter.get_input_details()
        if len(inputs) != 1 or inputs[0]["dtype"] != np.float32:
            raise ValueError("it must have one input, of float32 samples")
        self._input = inputs[0]["index"]
        self._output = self._interpreter.get_output_details()[number]["index"]
        self.input_shape = tuple(
            int(size) if size > 0 else None for size in inputs[0]["shape_signature"]
        )
        self._allocated: tuple[int, ...] | None = None
        self._lock = threading.Lock()  # An interpreter holds the state of one run.

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        with self._lock:
            if chunk.shape != self._allocated:
                self._interpreter.resize_tensor_input(self._input, chunk.shape)
                self._interpreter.allocate_tensors()
                self._allocated = chunk.shape
            self._interpreter.set_tensor(self._input, chunk)
            self._interpreter.invoke()
            return self._interpreter.get_tensor(self._output)


def _tensor_names(model: Any) -> list[str]:
    graph = model.Subgraphs(0)
    names = [graph.Tensors(index).Name() or b"" for index in range(graph.TensorsLength())]
    return [name.decode(errors="replace") for name in names]


def _tflite_output_names(model: Any) -> list[str]:
    """As a signature names them, since TensorFlow gives the tensors names of no meaning."""
    names = _tensor_names(model)
    for signature in map(model.SignatureDefs, range(model.SignatureDefsLength())):
        if signature.SubgraphIndex() == 0:  # the one that the interpreter runs
            for output in map(signature.Outputs, range(signature.OutputsLength())):
                names[output.TensorIndex()] = output.Name().decode(errors="replace")
    return [names[index] for index in model.Subgraphs(0).OutputsAsNumpy()]


def _with_first_output(content: bytes, tensor: int) -> bytes:
    """The same network, with this tensor as its first output.

    LiteRT discards inner tensors, unless it is told to keep them all, which is slower.
    """
    edited = bytearray(content)
    tflite_model(edited).Subgraphs(0).OutputsAsNumpy()[0] = tensor
    return bytes(edited)


class _Onnx:
    def __init__(self, path: str, output: int | str | None) -> None:
        runtime = require("onnxruntime", "An ONNX network", "onnx")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1  # Recordings are run in parallel instead.
        # Only given its path does it find the weights that lie beside the file.
        self._session = runtime.InferenceSession(path, options, ["CPUExecutionProvider"])
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or inputs[0].type != "tensor(float)":
            raise ValueError("it must have one input, of float32 samples")
        self._input = inputs[0].name
        self.output_names = [entry.name for entry in self._session.get_outputs()]
        self._output = self.output_names[_choose(self.output_names, output)]
        self.input_shape = tuple(
            size if isinstance(size, int) else None for size in inputs[0].shape
        )

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        return self._session.run([self._output], {self._input: chunk})[0]


def _choose(names: list[str], output: int | str | None) -> int:
    """The number of the output that is meant."""
    if isinstance(output, str):
        if output not in names:
            raise ValueError(f"it has no output named {output!r}, but only {names}")
        return names.index(output)
    if output is not None:
        if output >= len(names):
            raise ValueError(
                f"it has the outputs {names}, counted from 0, so output={output} is none of them"
            )
        return output
    likely = names if len(names) == 1 else list(filter(_EMBEDDING_NAME.fullmatch, names))
    if len(likely) != 1:
        raise ValueError(
            f"it has {len(names)} outputs, {names}, so choose the embedding with output=NAME"
        )
    return names.index(likely[0])
