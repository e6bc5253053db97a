"""The refusal of a new store under a name that promises a file of another format."""

from pathlib import PurePosixPath

from tmsk_dist.errors import InputError
from tmsk_dist.terms import by_caller

_REMEDIES = {  # in Python, and in the command
    "pkl pickle joblib dill sav skops": ("For one file, give the model to pickle.dump or joblib.dump.", ""),
    "nc nc4 netcdf cdf h5 hdf hdf5": ("open_study(path).data.to_netcdf(file) then writes it as one file.", ""),
    "csv tsv txt parquet pq feather xlsx xls": (
        "open_study(path).runs() then gives its runs as a table.",
        "`tmsk export` then writes its runs as a table.",
    ),
    "html htm pdf": ("The command `tmsk report` then writes a page about it.",) * 2,
    "zip tar gz tgz bz2 xz 7z": ("You can then pack that folder.",) * 2,
    "onnx": ("model.export(file) writes the emulator as ONNX.", "`tmsk export` then writes the emulator as ONNX."),
    "pmml fmu pt pth pb keras tflite mlmodel safetensors npy npz mat rds json yaml yml toml xml py": ("", ""),
}


def refuse_other_formats(name: str) -> None:
    suffix = PurePosixPath(name).suffix
    for suffixes, remedy in _REMEDIES.items():
        if suffix[1:].lower() in suffixes.split():
            raise InputError(
                f"A model or a study is kept as a Zarr folder, and cannot be written as {suffix}; got {name}. "
                f"End the name in .zarr. {by_caller(*remedy)}".strip()
            )
