"""Every use of a private interface of PyMC, PyTensor, numba or nutpie, and all generated source.

Through the public interfaces, a small fit spends seconds on importing PyMC and ArviZ and on compiling its model, and
a fraction of a second on sampling. So a model is compiled once, kept on disk as machine code, and handed straight to
nutpie. That takes parts of these libraries which their makers may change without notice. They are all used here and
nowhere else, so if an upgrade breaks something, look here first.

What each module relies on:

- ``numba_kernels``: intrinsics written with ``numba.core.cgutils``, the compiler's wrapper and inlining options, and
  that cache files are named after a function's ``__qualname__``.
- ``compile_events``: ``numba.core.event``.
- ``c_callbacks``: generated source, an intrinsic, and that a cached ``cfunc`` loads without the globals that it calls.
- ``kernel_op``: PyTensor's numba dispatcher, ``pytensor.link.numba.dispatch``, and its cache keys.
- ``pytensor_graph``: the same dispatcher, and PyMC's ``make_initial_point_expression``, ``rewrite_pregrad`` and
  ``local_check_parameter_to_ninf_switch``.
- ``data_assertion``: that a subclass of PyTensor's ``Assert`` keeps its class in a model's log density.
- ``random_variables``: PyMC's ``_print_name``, ``_default_transform``, ``normalize_rng_param``, ``support_point`` and
  ``dist_math``.
- ``random_nodes``: PyTensor's ``RNGConsumerOp``.
- ``nutpie_library``: ``nutpie._lib``, the signatures and status codes of its callbacks, and the columns of its trace.
- ``second_process``: one line of generated source.

``compiled_density`` and ``disk_cache`` rely on nothing private. Nothing here knows what a model is about.
"""
