criterion: BIC
method: forward
model_space_files: [space.tsv]
