"""The check that an exported model predicts as the model does."""

import numpy as np
import onnx
import onnxruntime


def assert_exported(model, x, folder):
    model.export(path := folder / "model.onnx")
    onnx.checker.check_model(path, full_check=True)
    session, expected = onnxruntime.InferenceSession(path), model.predict(x, mse=False, allow_outside=True)
    names = [output.name for output in session.get_outputs()]
    assert set(names) == {name for name in expected if name.endswith("prediction")}
    for name, found in zip(names, session.run(None, {"x": x}), strict=True):
        wanted = expected[name]
        spread = wanted.std([dim for dim in wanted.dims if dim != "output"]).values + 1e-9 * abs(wanted).max().item()
        np.testing.assert_allclose(found / spread, wanted / spread, rtol=0, atol=1e-5, strict=True)
