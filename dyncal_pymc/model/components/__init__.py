"""The parts of the model, one file each: its equation, parameters, priors, states and checks.

The paper's model is ``ConstantNoise`` and ``RandomWalk``. ``Spec.components`` lists those that a spec switches on.
``base/component.py`` says what a component can do, and docs/reference/development.md walks through writing one.
"""
