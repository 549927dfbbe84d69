format_version: 1
parameter_file: parameters.tsv
problems:
- observable_files:
  - observables.tsv
  condition_files:
  - conditions.tsv
  measurement_files:
  - measurements.tsv
  sbml_files:
  - model.xml
