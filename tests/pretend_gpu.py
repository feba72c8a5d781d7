"""`python pretend_gpu.py COMMANDS_AS_JSON` runs commands on an accelerator that is not there.

Its tensors keep their values on the CPU, but are as strict as CUDA's: they do not mix with CPU
tensors, and have no `.numpy()`. Branches on `is_cuda`, fused optimisers and NCCL are not reached.
Registering a device cannot be undone, so this needs a process of its own.
"""

import json
import sys

import torch
from torch.utils import _pytree as tree
from torch.utils import backend_registration

backend_registration._setup_privateuseone_for_python_backend('pretend')
DEVICE, CPU, aten = torch.device('pretend:0'), torch.device('cpu'), torch.ops.aten
TAKE_CPU_INDICES = aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_


def tensors_in(*values):
    return [leaf for leaf in tree.tree_leaves(values) if isinstance(leaf, torch.Tensor)]


def check_devices(op, args, kwargs):
    if op.overloadpacket is aten.copy_:
        return
    if op.overloadpacket in TAKE_CPU_INDICES:
        strays = [] if isinstance(args[0], Pretend) else [args[0]]
        args = args[2:]
    else:
        strays = []
    strays += [t for t in tensors_in(args, kwargs) if t.ndim and not isinstance(t, Pretend)]
    if strays:
        raise RuntimeError(f'{op} got tensors on both {DEVICE} and the CPU')


class Pretend(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl
    convolutions = 0

    def __new__(cls, held):
        layout = dict(strides=held.stride(), storage_offset=held.storage_offset())
        made = cls._make_wrapper_subclass(
            cls, held.shape, dtype=held.dtype, device=DEVICE, **layout
        )
        made.held = held
        return made

    def __repr__(self):
        return f'Pretend({self.held})'

    def tolist(self):
        return self.held.tolist()

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        check_devices(op, args, kwargs)
        cls.convolutions += 'convolution' in op.__name__
        plain_args, plain_kwargs = tree.tree_map_only(cls, lambda t: t.held, (args, kwargs))
        target = plain_kwargs.get('device')
        result = op(*plain_args, **(plain_kwargs | {'device': CPU} if target else plain_kwargs))
        if target == CPU:
            return result
        # What was changed in place must come back as the tensor that was given.
        given = tensors_in(args, kwargs) if op._schema.is_mutable else []
        changed = {id(getattr(tensor, 'held', tensor)): tensor for tensor in given}
        return tree.tree_map_only(
            torch.Tensor, lambda t: changed[id(t)] if id(t) in changed else cls(t), result
        )


def on_cpu(factory):
    return lambda *args, **kwargs: Pretend(factory(*args, **(kwargs | {'device': CPU})))


library = torch.library.Library('aten', 'IMPL')
for factory in aten.empty.memory_format, aten.empty_strided.default:
    library.impl(factory, on_cpu(factory), 'PrivateUse1')
for overload in 'default', 'start', 'start_step':
    factory = getattr(aten.arange, overload)
    library.impl(factory, on_cpu(factory), 'PrivateUse1')


def is_refused(action):
    try:
        action()
    except (RuntimeError, TypeError):
        return True
    return False


if __name__ == '__main__':
    from mmseg_iaffinity.cli import main

    torch.autograd.set_multithreading_enabled(False)
    ones = torch.ones(2).to(DEVICE)
    assert is_refused(ones.numpy) and is_refused(lambda: ones + torch.ones(2))
    for words in json.loads(sys.argv[1]):
        before = Pretend.convolutions
        assert main([*words, '--device', str(DEVICE)]) == 0, words
        assert Pretend.convolutions > before, f'{words} did not use the device'
