"""Networks with several outputs, with weights in other files, or that expect scaled input."""

import hashlib
import json

import numpy as np
import pytest
import soundfile

from skwind import EmbeddingTransformer
from skwind.io import load_model, save_model

SOUND = np.random.default_rng(0).normal(0.01, 0.002, 800).astype(np.float32)
WEIGHTS = np.random.default_rng(1).normal(size=(800, 5))
PERCH = {"names": ("spatial_embedding", "embedding"), "outputs": ("spatial_embedding", "embedding")}


def features(path, **parameters):
    return EmbeddingTransformer(path, sample_rate=8000, **parameters).fit_transform([SOUND])[0]


def write_tflite(path, output_names):
    """Outputs of -x and |x|, which only the signature names, as TensorFlow's converter has it."""
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    import flatbuffers

    def table(kind, **fields):
        item = getattr(schema, f"{kind}T")()
        for name, value in fields.items():
            setattr(item, name, value)
        return item

    operators = (schema.BuiltinOperator.NEG, schema.BuiltinOperator.ABS)
    graph = table("SubGraph", inputs=[0], outputs=[1, 2])
    graph.tensors = [table("Tensor", name=f"Call:{n}", shape=[1, 800]) for n in range(3)]
    graph.operators = [
        table("Operator", opcodeIndex=n, inputs=[0], outputs=[n + 1]) for n in (0, 1)
    ]
    signature = table("SignatureDef", signatureKey="serving_default")
    signature.inputs = [table("TensorMap", name="inputs", tensorIndex=0)]
    named = [table("TensorMap", name=name, tensorIndex=n) for n, name in enumerate(output_names, 1)]
    signature.outputs = named[::-1]  # Its order need not be the graph's.
    model = table("Model", version=3, subgraphs=[graph], signatureDefs=[signature])
    model.buffers = [table("Buffer")]
    model.operatorCodes = [
        table("OperatorCode", builtinCode=code, deprecatedBuiltinCode=code) for code in operators
    ]
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    path.write_bytes(builder.Output())
    return path


def test_a_tflite_output_is_chosen_by_signature_tensor_or_number(tmp_path):
    path = write_tflite(tmp_path / "net.tflite", ["label", "embedding"])
    for output in (None, "embedding", "Call:2", 1):
        assert features(path, output=output).tolist() == np.abs(SOUND).tolist()
    assert features(path, output="label").tolist() == (-SOUND).tolist()
    with pytest.raises(ValueError, match=r"no output named 'mean'.*\['label', 'embedding'\]"):
        features(path, output="mean")


def test_perch_takes_centred_chunks_with_a_peak_of_a_quarter(tmp_path, write_onnx):
    path = write_onnx(tmp_path / "perch.onnx", WEIGHTS, **PERCH)
    centred = SOUND - SOUND.mean()
    scaled = 0.25 * centred / np.abs(centred).max()
    assert features(path) == pytest.approx(np.abs(scaled @ WEIGHTS), rel=1e-3)
    assert features(path, peak=0.5) == pytest.approx(2 * np.abs(scaled @ WEIGHTS), rel=1e-3)
    assert features(path, peak=None) == pytest.approx(np.abs(SOUND @ WEIGHTS), rel=1e-3)
    silence = EmbeddingTransformer(path, sample_rate=8000).fit_transform([np.zeros(800)])
    assert not silence.any()
    with pytest.raises(ValueError, match="peak='loud'"):
        features(path, peak="loud")


def test_weights_beside_the_file_are_loaded_and_checked(tmp_path, write_onnx):
    data = tmp_path / ("ō" * 70 + ".data")  # Its length takes two bytes in the file.
    external = {"save_as_external_data": True, "location": data.name}
    path = write_onnx(tmp_path / "net.onnx", WEIGHTS, **external)
    step = EmbeddingTransformer(path, sample_rate=8000).fit([SOUND])
    assert step.transform([SOUND])[0] == pytest.approx(np.abs(SOUND @ WEIGHTS), rel=1e-3)
    assert step.checksum_ == hashlib.sha256(path.read_bytes() + data.read_bytes()).hexdigest()

    data.write_bytes(np.float32(2 * WEIGHTS).tobytes())
    with pytest.raises(ValueError, match="not the network that the model was fitted with"):
        step.transform([SOUND])
    data.unlink()
    with pytest.raises(ValueError, match=r"net\.onnx: the network cannot be used.*\.data"):
        step.transform([SOUND])


def test_a_model_of_skwind_0_2_gives_the_features_that_it_was_fitted_on(tmp_path, write_onnx):
    external = {"save_as_external_data": True, "location": "net.data"}
    path = write_onnx(tmp_path / "net.onnx", WEIGHTS, **PERCH, **external)
    step = EmbeddingTransformer(path, sample_rate=8000, output="embedding").fit([SOUND])
    save_model(step, tmp_path / "model.json")
    document = json.loads((tmp_path / "model.json").read_text())
    del document["model"]["parameters"]["peak"], document["model"]["fitted"]["peak_"]
    document["model"]["fitted"]["checksum_"] = hashlib.sha256(path.read_bytes()).hexdigest()
    (tmp_path / "model.json").write_text(json.dumps(document))
    found = load_model(tmp_path / "model.json").transform([SOUND])[0]
    assert found == pytest.approx(np.abs(SOUND @ WEIGHTS), rel=1e-3)


def test_the_command_names_its_own_options(skwind, tmp_path, write_onnx):
    path = write_onnx(tmp_path / "net.onnx", WEIGHTS, outputs=("sum", "size"))
    soundfile.write(tmp_path / "a.wav", SOUND, 8000)
    train = "train", tmp_path / "a.wav", "-o", tmp_path / "model.json", "--embedding", path
    assert "--embedding-rate" in skwind(*train, status=2)
    train += "--embedding-rate", 8000
    assert "['sum', 'size'], so choose the embedding with --embedding-output NAME" in skwind(
        *train, status=2
    )
    assert "--embedding-output 2 is none" in skwind(*train, "--embedding-output", 2, status=2)
    for output in (1, "size"):  # With these it gets as far as the labels, of which there are none.
        assert "annotations" in skwind(*train, "--embedding-output", output, status=2)
