"""Builds the native op, and copies the configs into the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py
from setuptools.errors import CompileError

CSRC = Path('mmseg_iaffinity/ops/csrc')
HEADERS = [str(path) for path in sorted(CSRC.glob('*h'))]
# With this, pip fetches CUDA's compiler for the build alone. PyPI has no nvcc before CUDA 13.
FETCH_NVCC = os.environ.get('IAFFINITY_FETCH_NVCC') == '1'


def find_nvcc() -> str | None:
    """PyPI's if it is there, then that of CUDA_HOME, then the first on the PATH."""
    homes = [f'{folder}/nvidia/cu13' for folder in sys.path] + [os.environ.get('CUDA_HOME')]
    folders = [f'{home}/bin' for home in homes if home] + os.get_exec_path()
    return shutil.which('nvcc', path=os.pathsep.join(folders))


class BuildNative(build_ext):
    """Both libraries have a plain C interface, so neither needs torch to build."""

    def build_extension(self, ext: Extension) -> None:
        if not str(ext.sources[0]).endswith('.cu'):
            super().build_extension(ext)
            return
        target = Path(self.get_ext_fullpath(ext.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        flags = ['-O3', '-std=c++17', '-shared', '-Xcompiler=-fPIC', '-arch=all-major', '-t0']
        nvcc = Path(str(find_nvcc()))
        flags.append(f'-L{nvcc.parents[1] / "lib"}')  # PyPI's nvcc looks in lib64 alone
        if subprocess.call([str(nvcc), *flags, str(ext.sources[0]), '-o', str(target)]):
            raise CompileError('nvcc could not build the CUDA kernel')


class BuildWithData(build_py):
    """`.mim` is where OpenMMLab packages keep their configs."""

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            for name in ('configs', 'benchmarks'):
                target = Path(self.build_lib, 'mmseg_iaffinity', '.mim', name)
                shutil.rmtree(target, ignore_errors=True)
                # from_counts.json has what the tables need of the counts.
                ignore = shutil.ignore_patterns('__pycache__', 'counts.npz')
                shutil.copytree(name, target, ignore=ignore)


extensions = [
    Extension(
        'mmseg_iaffinity.ops._spn_cpu',
        [str(CSRC / 'spn_cpu.cpp')],
        depends=HEADERS,
        extra_compile_args=['-O3', '-std=c++17', '-ffp-contract=fast', '-pthread', '-Wno-psabi'],
        extra_link_args=['-pthread'],
        libraries=['dl'] if sys.platform == 'linux' else [],
        optional=True,  # without a compiler, the scan falls back to torch
    )
]
if find_nvcc():
    cuda = [str(CSRC / 'spn_cuda.cu')]
    extensions.append(
        Extension('mmseg_iaffinity.ops._spn_cuda', cuda, depends=HEADERS, optional=not FETCH_NVCC)
    )

if sys.platform == 'win32':  # MSVC lacks the vector types that the kernels are written in
    extensions = []

setup(
    ext_modules=extensions,
    cmdclass={'build_ext': BuildNative, 'build_py': BuildWithData},
    setup_requires=['cuda-toolkit[nvcc,cudart,cccl,nvvm,crt]==13.0.*'] if FETCH_NVCC else [],
)
