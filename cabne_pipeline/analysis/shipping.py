"""Sending users' code to other processes, as it is now."""

import sys
import threading
from contextlib import ExitStack, suppress

import cloudpickle

from cabne_pipeline.records.errors import InputError
from cabne_pipeline.records.fingerprint import is_users_module
from cabne_pipeline.registry import describe

# The modules that cloudpickle copies are one list for all threads.
_LOCK = threading.Lock()


def packed(thing: object) -> bytes:
    """A pickle that holds copies of the user's own functions, with the constants that they read.

    A worker that imported their modules afresh would miss every change made since. It has to only
    where a module holds something that cannot be copied, such as an open file.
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
