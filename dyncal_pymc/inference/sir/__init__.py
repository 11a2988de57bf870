"""The paper's sampling importance resampling, which checks the samplers."""
