"""Every use of a private interface of PyMC, PyTensor, numba, nutpie, ArviZ or openpyxl, and all generated source.

Through the public interfaces, a small fit spends seconds on importing PyMC and ArviZ and on compiling its model, and
a fraction of a second on sampling. So a model is compiled once, kept on disk as machine code, and handed straight to
nutpie. That takes parts of these libraries which their makers may change without notice. They are all used here and
nowhere else, so if an upgrade breaks something, look here first.

What each module relies on, and what happens without it:

- ``c_callbacks`` (generated source, ``CFunc``, an intrinsic), ``pytensor_graph`` (PyTensor's numba dispatcher, and
  PyMC's ``rewrite_pregrad`` and ``local_check_parameter_to_ninf_switch``) and
  ``nutpie_library`` (``nutpie._lib``): these are the fast route. ``inference/sampler_choice.py`` falls back from it.
- ``lanes`` (a numba type, and intrinsics in LLVM), ``separate_kernels`` (numba's calling convention, and the address
  of compiled code), ``starting_values`` (``make_initial_point_expression``) and the option ``_nrt`` in
  ``numba_kernels``: these serve the fast route of the other models, and have the same fall-back.
- ``tape_from_graph``: the names of PyTensor's Ops, and their ``perform``. A model with an Op that it does not know is
  compiled by ``pytensor_graph``.
- ``numba_cache``: a compiled function's ``_cache``, and how its code is pickled. Each run compiles again.
- ``numba_kernels``: intrinsics written with ``numba.core.cgutils``. Plain arrays serve, more slowly.
- ``step_compiler``: numba's compiler and code library, subclassed. Steps compile as usual, which takes longer.
- ``kernel_op``: the cache keys of PyTensor's numba dispatcher. Graphs are not kept.
- ``compile_events``: ``numba.core.event``. Nothing is said of compiling.
- ``pareto_smoothing``: the sign that ArviZ's ``psislw`` takes. It is found by trial.
- ``worksheet_xml``: openpyxl's ``_worksheet_path``. The workbook's own list of parts is read.

``random_variables``, ``random_nodes`` and ``data_assertion`` use the documented ways to extend PyMC and PyTensor.
``tape`` and ``tape_recorder`` use nothing private. ``second_process`` has one line of generated source.
Nothing here knows what a model is about.
"""
