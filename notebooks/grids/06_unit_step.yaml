# Unit steps and doublings, for two values of sigma and three multiples of the paper's weights.
# tvlib sweep 06_unit_step.ipynb grids/06_unit_step.yaml --out results/steps
sigma: [0.1, 0.5]
scale: [0.1, 1, 2]
