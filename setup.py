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


def find_nvcc() -> str | None:
    home = os.environ.get('CUDA_HOME')
    return shutil.which('nvcc', path=f'{home}/bin' if home else None)


class BuildNative(build_ext):
    """Both libraries have a plain C interface, so neither needs torch to build."""

    def build_extension(self, ext: Extension) -> None:
        if not str(ext.sources[0]).endswith('.cu'):
            super().build_extension(ext)
            return
        target = Path(self.get_ext_fullpath(ext.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        flags = ['-O3', '-std=c++17', '-shared', '-Xcompiler=-fPIC', '-arch=all-major', '-t0']
        if subprocess.call([str(find_nvcc()), *flags, str(ext.sources[0]), '-o', str(target)]):
            raise CompileError('nvcc failed; GPUs will use the plain torch scan')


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
        Extension('mmseg_iaffinity.ops._spn_cuda', cuda, depends=HEADERS, optional=True)
    )

if sys.platform == 'win32':  # MSVC lacks the vector types that the kernels are written in
    extensions = []

setup(ext_modules=extensions, cmdclass={'build_ext': BuildNative, 'build_py': BuildWithData})
