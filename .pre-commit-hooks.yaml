- id: productdsl-fmt
  name: productdsl fmt
  description: Give product, basis and portfolio files one layout.
  entry: productdsl fmt
  language: python
  # pre-commit installs no extras, and soa() needs this one. Hooks with the same list share an environment.
  additional_dependencies: &extras [pymort>=2.0]
  files: \.(product|basis|portfolio)$

# These two take the whole folder, because a change to a table or a basis moves products that were not touched.
- id: productdsl-check
  name: productdsl check
  description: Find the errors and warnings in every product.
  entry: productdsl check
  args: [--strict, .]
  language: python
  additional_dependencies: *extras
  pass_filenames: false
  files: &sources (?i)\.(product|basis|portfolio|parquet|snapshot\.json|csv|tsv|txt|xls[xm]?|xml)$

- id: productdsl-test
  name: productdsl test
  description: Run every product's tests, and compare its snapshot.
  entry: productdsl test
  args: [.]
  language: python
  additional_dependencies: *extras
  pass_filenames: false
  files: *sources
