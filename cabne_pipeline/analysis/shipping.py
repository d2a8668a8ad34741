"""Sending users' code to other processes in its current state."""

import sys
import threading
from contextlib import ExitStack, suppress

import cloudpickle

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fingerprint import is_users_module
from cabne_pipeline.registry import describe

# cloudpickle's list of the modules to copy is shared by all threads.
_LOCK = threading.Lock()


def packed(thing: object) -> bytes:
    """Pickles an object with copies of the user's own functions and the constants that they read.

    A worker that imported the user's modules afresh would miss any change made since their import.
    That is the fallback only where a module holds something uncopyable, such as an open file.
    """
    with suppress(Exception), _LOCK, ExitStack() as stack:
        copied = cloudpickle.list_registry_pickle_by_value()
        for name, module in sys.modules.copy().items():
            if is_users_module(name) and module.__name__ == name and name not in copied:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(thing))
    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:
        raise InputError(f"the work cannot be sent to a worker: {describe(error)}") from None
