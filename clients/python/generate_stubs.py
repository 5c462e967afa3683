"""Writes src/dmalab/v1 from the service definition. Run it after every change to proto/.

Needs `pip install grpcio-tools mypy-protobuf`.
"""

import subprocess
import sys
import sysconfig
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROTO = HERE.parents[1] / "proto"
OUT = HERE / "src"


def protoc(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTO}", *arguments], check=True)


def main() -> None:
    files = sorted(str(path) for path in PROTO.glob("dmalab/v1/*.proto"))
    protoc(f"--python_out={OUT}", f"--pyi_out={OUT}", *files)
    plugin = next(Path(sysconfig.get_path("scripts")).glob("protoc-gen-mypy_grpc*"))
    protoc(
        f"--plugin=protoc-gen-mypy_grpc={plugin}",
        f"--grpc_python_out={OUT}",
        f"--mypy_grpc_out=quiet,only_sync:{OUT}",
        str(PROTO / "dmalab/v1/lab.proto"),
    )


if __name__ == "__main__":
    main()
